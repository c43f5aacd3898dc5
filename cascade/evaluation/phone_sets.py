"""The classes of ARPAbet, TIMIT and IPA phones, and how TIMIT's labels become CMUdict's."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from cascade.errors import CascadeError
from cascade.evaluation.boundaries import SHORTEST_PAUSE, Timed
from cascade.files import PathLike
from cascade.formats.text import read_lines

# With TIMIT's additions.
_ARPABET = {
    "vowel": "aa ae ah ao aw ax ax-h axr ay eh er ey ih ix iy ow oy uh uw ux",
    "glide": "w y",
    "liquid": "l r el",
    "nasal": "m n ng em en eng nx",
    "stop": "b d g p t k q",
    "closure": "bcl dcl gcl pcl tcl kcl",
    "flap": "dx",
    "affricate": "ch jh",
    "fricative": "f v th dh s z sh zh hh hv wh",
}
_IPA = {
    "vowel": "iyɨʉɯuɪʏʊeøɘɵɤoəɛœɜɞʌɔæɐaɶɑɒɚɝᵻ",  # noqa: RUF001
    "glide": "jwɥɰʋʍ",  # noqa: RUF001
    "liquid": "lɫɭʎʟɹɻrʀ",
    "nasal": "mɱnɳɲŋɴ",
    "stop": "pbtdʈɖcɟkgɡqɢʔɓɗʄɠ",  # noqa: RUF001
    "flap": "ɾɽɺⱱ",
    "affricate": "ʦʣʧʤʨʥ",
    "fricative": "ɸβfvθðszʃʒʂʐɕʑçʝxɣχʁħʕhɦɬɮ",  # noqa: RUF001
}
_ARPABET_CLASS = {phone: name for name, phones in _ARPABET.items() for phone in phones.split()}
_IPA_CLASS = {letter: name for name, letters in _IPA.items() for letter in letters}

# The last pair is in CMUdict, but many speakers do not tell its two vowels apart.
_FROM_TIMIT = {
    "ax": "ah", "ax-h": "ah", "ix": "ih", "axr": "er", "ux": "uw", "hv": "hh", "el": "l",
    "em": "m", "en": "n", "nx": "n", "eng": "ng", "ao": "aa",
}  # fmt: skip
_TIMIT_GAPS = ("epi", "q")
_STRESS = re.compile(r"^[ˈˌ]|(?<=^[AEIOUaeiou][A-Za-z])[012]$")


def without_stress(phone: str) -> str:
    """Drop ARPAbet's stress digit, or the IPA's stress mark."""
    return _STRESS.sub("", phone)


def built_in_classes(phones: Collection[str]) -> dict[str, str]:
    """Give the class of each of these phones that has one, as ARPAbet or else as IPA.

    The whole set decides which, since `y` is a glide in one and a vowel in the other.
    """
    arpabet = {p: _ARPABET_CLASS[p.lower()] for p in phones if p.lower() in _ARPABET_CLASS}
    ipa = {phone: name for phone in phones if (name := _ipa_class(phone))}
    vowels = [list(classes.values()).count("vowel") for classes in (arpabet, ipa)]
    # As IPA, `aa` is a vowel too, so ARPAbet is known by having most of the vowels.
    return arpabet if 2 * vowels[0] >= vowels[1] and 2 * len(arpabet) > len(ipa) else ipa


def _ipa_class(phone: str) -> str | None:
    """Its first letter decides, but a stop with a fricative is an affricate."""
    bare = (c if c in _IPA_CLASS else unicodedata.normalize("NFD", c)[0] for c in phone)
    # Modifier letters, such as those for length and aspiration, are of the category Lm.
    names = [_IPA_CLASS.get(c) for c in bare if c.isalpha() and unicodedata.category(c) != "Lm"]
    if not 0 < len(names) <= 3 or None in names:
        return None
    return "affricate" if names[:2] == ["stop", "fricative"] else names[0]


def read_classes(path: PathLike) -> dict[str, str]:
    """Read lines of a class and then its phones, and give each phone's class."""
    classes: dict[str, str] = {}
    for number, line in read_lines(path):
        if line.startswith(("#", ";;")) or not (fields := re.findall(r"[^\s,;]+", line)):
            continue
        name, phones = fields[0].removesuffix(":"), fields[1:]
        if not phones:
            raise CascadeError(f"{path}:{number}: there is no phone; write 'class phone phone ...'")
        for phone in phones:
            if classes.setdefault(phone, name) != name:
                raise CascadeError(
                    f"{path}:{number}: '{phone}' is in the class '{classes[phone]}' too; "
                    "write 'class phone phone ...', with each phone once"
                )
    if not classes:
        raise CascadeError(f"{path}: there is no class; write lines of 'class phone phone ...'")
    return classes


def is_closure(phone: str) -> bool:
    """Tell whether this is TIMIT's label for the silent part of a stop."""
    return _ARPABET_CLASS.get(phone.lower()) == "closure"


def fold_timit(phones: Iterable[Timed]) -> list[Timed]:
    """Put TIMIT's or CMUdict's phones into the set that both have, in lower case.

    A closure and its release become one stop. Glottal stops and epenthetic silences become gaps.
    """
    folded: list[Timed] = []
    before = ""
    for start, end, written in phones:
        phone = written.lower()
        releases = is_closure(before) and before[0] == {"ch": "t", "jh": "d"}.get(phone, phone)
        if releases and start - folded[-1][1] < SHORTEST_PAUSE:
            start = folded.pop()[0]
        if phone not in _TIMIT_GAPS:
            common = phone[0] if is_closure(phone) else _FROM_TIMIT.get(phone, phone)
            folded.append((start, end, common))
        before = phone
    return folded
