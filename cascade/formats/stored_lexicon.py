"""Lexicons of a known layout, whose words are parsed only when they are looked up.

One sentence needs a dozen of a dictionary's 130,000 words, and parsing all takes longer than
aligning it.
"""

import sys
from collections.abc import Callable, Iterator, Mapping

from cascade.files import PathLike
from cascade.formats.text import read_text
from cascade.graphs.pronunciation import Pronunciation

Pronunciations = list[tuple[str, ...]]
Respelling = Callable[[Pronunciations], Pronunciations]


class LazyLexicon(Mapping[str, Pronunciations]):
    """Each word's pronunciations. `|` joins it with a dict, as it would two dicts.

    Args:
        entries: For each word, its pronunciations, or else its lines without the word itself.
        respell: Changes the phones of those that are parsed from lines, one phone at a time.
    """

    def __init__(
        self, entries: dict[str, str | Pronunciations], respell: Respelling | None = None
    ) -> None:
        self._entries, self._respell = entries, respell

    @classmethod
    def of_text(cls, text: str, respell: Respelling | None = None) -> "LazyLexicon":
        """Index lines of `WORD phone ...`, or of `WORD<tab>probability<tab>phone ...`."""
        entries: dict[str, str | Pronunciations] = {}
        for line in filter(None, text.replace("\t", " \t").split("\n")):
            word, _, rest = line.partition(" ")
            entries[word] = f"{entries[word]}\n{rest}" if word in entries else rest
        return cls(entries, respell)

    def __getitem__(self, word: str) -> Pronunciations:
        ways = self._entries[word]
        if isinstance(ways, str):
            ways = self._entries[word] = self._parse(ways)
        return ways

    def _parse(self, lines: str) -> Pronunciations:
        ways = list(map(_parse_line, lines.split("\n"))) if "\n" in lines else [_parse_line(lines)]
        return self._respell(ways) if self._respell else ways

    def __contains__(self, word: object) -> bool:
        return word in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __or__(self, later: Mapping[str, Pronunciations]) -> "LazyLexicon":
        return LazyLexicon({**self._entries, **later}, self._respell)

    def __ror__(self, earlier: Mapping[str, Pronunciations]) -> "LazyLexicon":
        return LazyLexicon({**earlier, **self._entries}, self._respell)

    def phones(self) -> set[str]:
        """Gather the phones of all words, without parsing each."""
        entries = list(self._entries.values())
        lines = "\n".join([each for each in entries if isinstance(each, str)]).split("\n")
        distinct = set(" ".join([line.rpartition("\t")[2] for line in lines]).split(" "))
        parsed = [each for each in entries if not isinstance(each, str)]
        parsed.append(self._parse(" ".join(distinct)))
        return {phone for ways in parsed for way in ways for phone in way}


def _parse_line(line: str) -> tuple[str, ...]:
    number, tab, phones = line.rpartition("\t")
    # Shared names, and plain tuples where they will do, take a third of the memory.
    way = tuple(map(sys.intern, filter(None, phones.split(" "))))
    return Pronunciation(way, float(number)) if tab and float(number) != 1 else way


def open_stored_lexicon(path: PathLike) -> LazyLexicon:
    """Read back exactly what `format_lexicon` wrote into an experiment or a model.

    Nothing is taken for a comment, a variant's mark or a column by its looks, and a pronunciation
    may be empty, as the label rules can delete all its phones.
    """
    return LazyLexicon.of_text(read_text(path))
