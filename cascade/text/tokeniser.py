"""Splits text as people type it into words, for training, aligning and language models."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache, cached_property

MAX_LETTERS = 100  # in a word that is spelt by guessing

_TAG_OPENERS = "[<{［【"  # noqa: RUF001
_TAG = re.compile(
    "|".join(
        f"{re.escape(opener)}[^{re.escape(opener + closer)}]+{re.escape(closer)}"
        for opener, closer in zip(_TAG_OPENERS, "]>}］】", strict=True)  # noqa: RUF001
    )
    + r"|\+\+\w+\+\+"  # Sphinx's fillers
)
_MAX_TAG_WORDS = 12  # so that a stray bracket cannot swallow a paragraph
_MAX_ENTRY_PIECES = 16  # the most runs of letters and marks that are tried as one lexicon word

_APOSTROPHES = "'\u2019\u2018\u201b\u02bc\u2032\u00b4`\uff07"
_PLAIN = str.maketrans(dict.fromkeys(_APOSTROPHES, "'") | dict.fromkeys("\u2010\u2011", "-"))
_INSIDE_WORDS = _APOSTROPHES + "\u00b7\u05f3\u05f4"  # with Catalan's dot, and Hebrew's two marks
_INSIDE_NUMBERS = ".,:/"
_OPENERS = '("\u201c'
_SPOKEN_SIGNS = "%‰&@#§+=×÷°"
_ZERO_WIDTH_SPACE = "\u200b"
_JOINERS = "\u200c\u200d"  # part of the spelling in Persian and in Indic scripts

# Over the classes that `_classify` gives: a word with the marks inside it, or any one character.
_PIECE = re.compile(r"[wd](?:[wdm]|j+(?=[wdm])|'(?=[wd])|(?<=d)\.(?=d))*|.")


class Tokeniser:
    """Splits transcripts so that the spellings in `vocabulary` always win.

    Args:
        vocabulary: The known words.
        is_number: Tells which other tokens can be read aloud, and so keep their signs, as 50% does.

    Example:
        >>> Tokeniser(["a.m.", "x-ray"]).split(["“X-ray—at", "9", "a.m.,”", "[door", "slams]"])
        ['X-ray', 'at', '9', 'a.m.', '[door_slams]']
    """

    def __init__(
        self, vocabulary: Collection[str] = (), is_number: Callable[[str], object] | None = None
    ) -> None:
        self._vocabulary, self._is_number = vocabulary, is_number

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for word in self._vocabulary:
            index.setdefault(lookup_key(word), []).append(word)
        return index

    @cached_property
    def _all_are_keys(self) -> bool:
        """Whether each word is its own `lookup_key`, as in CMUdict, so that no index is needed."""
        text = " ".join(self._vocabulary)
        return text.isascii() and lookup_key(text) == text

    @cached_property
    def _in_capitals(self) -> bool:
        return 2 * sum(map(str.isupper, self._vocabulary)) > len(self._vocabulary)

    def entries(self, token: str) -> list[str]:
        """Find the vocabulary's words for a token.

        Returns:
            The token itself; or else the words that differ from it only in case and in how
            accents are encoded; or else those with its `lookup_key`. Empty for an unknown token.
        """
        if token in self._vocabulary:
            return [token]
        key = lookup_key(token)
        if self._all_are_keys:
            return [key] if key in self._vocabulary else []
        similar = self._by_key.get(key, [])
        return [word for word in similar if fold_case(word) == fold_case(token)] or similar

    def same_word(self, word: str) -> str:
        """Find the vocabulary's word that differs at most in its encoding, or else keep `word`."""
        alike = (each for each in self.entries(word) if _fold_shapes(each) == _fold_shapes(word))
        return next(alike, word)

    def spelling(self, token: str) -> str:
        """Write a token as the vocabulary does, or as it would: in lower case or in capitals."""
        if entries := self.entries(token):
            return entries[0]
        if is_tag(token):
            return token
        plain = token.translate(_PLAIN) if "\u02bc" not in token else token  # that one is a letter
        cased = unicodedata.normalize("NFC", plain.upper() if self._in_capitals else plain.lower())
        return cased if lookup_key(cased) == lookup_key(token) else token

    def split(self, raw_words: Iterable[str]) -> list[str]:
        """Split a transcript into tokens. Splitting the result again changes nothing.

        Args:
            raw_words: The transcript, split at plain spaces or not at all.

        Returns:
            Its words in NFC and in the case they were typed in, without the punctuation that the
            vocabulary does not spell them with. A tag in brackets is one token, with underscores
            for its spaces.
        """
        chunks = [
            chunk for raw in raw_words for chunk in ([raw] if self.entries(raw) else raw.split())
        ]
        tokens: list[str] = []
        for chunk in self._join_tags(chunks):
            if chunk in self._vocabulary or (chunk.isascii() and chunk.isalpha()):
                tokens.append(chunk)
            else:
                tokens += self._split_chunk(chunk)
        return tokens

    def _join_tags(self, chunks: list[str]) -> Iterator[str]:
        """Yield the chunks, with those that a tag runs across joined by spaces."""
        start = 0
        while start < len(chunks):
            chunk, start = chunks[start], start + 1
            while not (chunk.isalpha() or self.entries(chunk)):
                ahead = " ".join([chunk, *chunks[start : start + _MAX_TAG_WORDS]])
                tags = (tag for tag in _TAG.finditer(ahead) if tag.start() < len(chunk) < tag.end())
                if (tag := next(tags, None)) is None:
                    break
                while len(chunk) < tag.end():
                    chunk, start = f"{chunk} {chunks[start]}", start + 1
            yield chunk

    def _split_chunk(self, chunk: str) -> Iterator[str]:
        chunk = unicodedata.normalize("NFC", "".join(c for c in chunk if _classify(c) != "x"))
        if self.entries(chunk):
            yield chunk.replace(_ZERO_WIDTH_SPACE, "")
            return
        done = 0
        for tag in _TAG.finditer(chunk):
            yield from self._split_words(chunk[done : tag.start()])
            text, done = tag[0], tag.end()
            if inside := "_".join(text[1:-1].split()):
                yield text[0] + inside + text[-1]
        yield from self._split_words(chunk[done:])

    def _split_words(self, text: str) -> Iterator[str]:
        """Take, from the left, the longest run of pieces that is a known word, or else one word."""
        classes = "".join(map(_classify, text))
        bounds = [piece.start() for piece in _PIECE.finditer(classes)] + [len(text)]
        piece = 0
        while piece < len(bounds) - 1:
            start, after = bounds[piece], piece + 1
            # The hyphen of COVID-19 is no minus sign.
            may_open_number = classes[start] in "wd" or not text[:start].strip(_OPENERS)
            is_number = self._is_number if may_open_number else None
            for end in range(min(piece + _MAX_ENTRY_PIECES, len(bounds) - 1), piece, -1):
                word = text[start : bounds[end]].replace(_ZERO_WIDTH_SPACE, "")
                # A lexicon may spell a comma, but one that clings to a word is not spoken.
                spoken = not set(classes[start : bounds[end]]).isdisjoint("wds")
                if spoken and (self.entries(word) or (is_number and is_number(word))):
                    yield unicodedata.normalize("NFC", word)
                    after = end
                    break
            else:
                if classes[start] in "wd":
                    yield from self._split_elision(text[start : bounds[after]])
            piece = after

    def _split_elision(self, word: str) -> list[str]:
        """Split an unknown word such as l'eau if both parts are known. James's and O'Dea stay."""
        cut = word.translate(_PLAIN).find("'") + 1
        head, rest = word[:cut], word[cut:]
        elided = cut and lookup_key(head) != "o'" and lookup_key(rest) != "s"
        return [head, rest] if elided and self.entries(head) and self.entries(rest) else [word]


def is_tag(token: str) -> bool:
    """Whether a token is a noise tag, such as [laughter], <noise> or {cough}."""
    return _TAG.fullmatch(token) is not None


def is_word(token: str) -> bool:
    """Whether a token could be pronounced from its letters: it has some, and is no tag."""
    return len(token) <= MAX_LETTERS and any(map(str.isalpha, token)) and not is_tag(token)


def fold_case(word: str) -> str:
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", word).casefold())


def lookup_key(word: str) -> str:
    """Set aside case, width, invisible characters, and the shapes of apostrophes and hyphens."""
    return word.lower().replace("`", "'") if word.isascii() else fold_case(_fold_shapes(word))


def _fold_shapes(word: str) -> str:
    visible = "".join(c for c in word.translate(_PLAIN) if _classify(c) not in "xjz")
    return unicodedata.normalize("NFKC", visible)


@cache
def _classify(character: str) -> str:
    """Name a character's part in a word.

    w: a letter or a currency sign; d: a digit; m: a combining mark; j: a joiner; ': a mark that
    may stand inside a word; .: one that may stand inside a number; s: a sign that may be spoken;
    z: a zero-width space; x: any other invisible character; p: other punctuation, symbol or space.
    """
    category = unicodedata.category(character)
    if character == _ZERO_WIDTH_SPACE:
        return "z"
    if character in _JOINERS:
        return "j"
    # Cs is half of a character, as JSON holds it where a text was cut inside an emoji.
    if category in ("Cf", "Cc", "Cs") or "VARIATION SELECTOR" in unicodedata.name(character, ""):
        return "x"
    if category[0] in "LC" or category == "Sc":
        return "w"
    for members, name in ((_INSIDE_WORDS, "'"), (_INSIDE_NUMBERS, "."), (_SPOKEN_SIGNS, "s")):
        if character in members:
            return name
    return {"N": "d", "M": "m"}.get(category[0], "p")
