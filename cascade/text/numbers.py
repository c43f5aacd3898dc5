"""The ways in which English speakers read numbers aloud.

Whole numbers are spelt by Unicode's CLDR rules. Years, money and times are built on those.
"""

import re
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import product
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from unicode_rbnf import RbnfEngine

_LONGEST_TOKEN = 40  # characters
_MOST_DIGITS = 15  # a longer number is read digit by digit
_MOST_READINGS = 16

_WHOLE = r"(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)"
_AMOUNT = rf"(?:{_WHOLE}(?:\.\d+)?|\.\d+)"
# One, several, and then one and several of its hundredths.
_CURRENCIES = {
    "$": ("dollar", "dollars", "cent", "cents"),
    "£": ("pound", "pounds", "penny", "pence"),
    "€": ("euro", "euros", "cent", "cents"),
}
_SCALES = {"k": "thousand", "m": "million", "b": "billion", "bn": "billion"}
_PARTS = {2: ["half", "halves"], 4: ["quarter", "quarters"]}


def spoken_forms(token: str) -> list[tuple[str, ...]]:
    """List the usual English readings of a token that is written with digits.

    Args:
        token: Such as 21, 1,200, -3.5, 1984, 2nd, 1990s, $5, 10:30, 50%, 3/4 or 10-12.

    Returns:
        Each reading's words in lower case. There are none if the token is no such number.

    Example:
        >>> spoken_forms("$5")
        [('five', 'dollars'), ('five', 'dollar'), ('five',)]
    """
    if token.isalpha() or len(token) > _LONGEST_TOKEN:
        return []
    readings = dict.fromkeys(_read(token.lower()))
    return [tuple(reading.split()) for reading in readings][:_MOST_READINGS]


@lru_cache(maxsize=4096)
def _read(token: str) -> list[str]:
    for pattern, read in _KINDS:
        if match := re.fullmatch(pattern, token, re.ASCII):
            return read(*match.groups(""))
    return []


def _joined(*parts: list[str]) -> list[str]:
    """Every way to say one alternative of each part in turn."""
    return [" ".join(filter(None, words)) for words in product(*parts)]


@cache
def _engine() -> "RbnfEngine":
    from unicode_rbnf import RbnfEngine

    return RbnfEngine.for_language("en")


def _spell(number: int, kind: str = "cardinal") -> list[str]:
    """Spell a whole number without and with "and", and with "a" for the "one" of "one hundred"."""
    rules = f"spellout-{kind}", f"spellout-{kind}-verbose"
    texts = (_engine().format_number(number, ruleset_names=[rule]).text for rule in rules)
    plain = [" ".join(re.findall("[a-z]+", text)) for text in texts]
    return list(dict.fromkeys(plain + [re.sub("^one ", "a ", text) for text in plain]))


def _digits(digits: str) -> list[str]:
    plain = " ".join(_spell(int(digit))[0] for digit in digits)
    return list(dict.fromkeys([plain, plain.replace("zero", "oh")]))


def _in_pairs(high: int, low: int) -> list[str]:
    """As years and times are read: nineteen eighty-four, nineteen oh five, nineteen hundred."""
    return _joined(
        _spell(high), ["oh" if 0 < low < 10 else ""], _spell(low) if low else ["hundred"]
    )


def _quantity(text: str) -> list[str]:
    """A number of things, which unlike a year or a code is not read in pairs or by its digits."""
    whole, _, decimals = text.replace(",", "").partition(".")
    if decimals:
        before = _quantity(whole) if whole.strip("0") else ["", "zero", "oh", "naught"]
        after = _digits(decimals)
        after += _spell(int(decimals)) if len(decimals) == 2 and decimals[0] != "0" else []
        half = _joined(before, ["and a half"]) if decimals == "5" and whole.strip("0") else []
        return _joined(before if whole else ["", "zero"], ["point"], after) + half
    if len(whole) > _MOST_DIGITS:
        return _digits(whole)
    hundreds, rest = divmod(int(whole), 100)
    if not (10 < hundreds < 100 and hundreds % 10):
        return _spell(int(whole))
    ending = _joined(["", "and"], _spell(rest)) if rest else [""]
    return _spell(int(whole)) + _joined(_spell(hundreds), ["hundred"], ending)


def _number(text: str) -> list[str]:
    """A number on its own, which may be a quantity, a year or a code."""
    if not text.isdecimal():
        return _quantity(text)
    if text == "0":
        return ["zero", "oh", "naught"]
    if text.startswith("0"):
        return _digits(text) + _quantity(text)
    in_pairs = len(text) in (3, 4) and not text.endswith("000")
    pairs = _in_pairs(*divmod(int(text), 100)) if in_pairs else []
    return pairs + _quantity(text) + (_digits(text) if len(text) > 1 else [])


def _ordinal(text: str) -> list[str]:
    digits = text.replace(",", "")
    readings = _spell(int(digits), "ordinal") if len(digits) <= _MOST_DIGITS else []
    return readings + [each[4:] for each in readings if re.fullmatch(r"one \w+th", each)]


def _plural(text: str) -> list[str]:
    """The 1990s, the 80s, 747s, and 100s of things."""
    number = int(text)
    in_pairs = len(text) in (3, 4) and number >= 100 and number % 1000
    readings = _in_pairs(*divmod(number, 100)) if in_pairs else _spell(number)[:1]
    readings += [each[4:] for each in readings if each in ("one hundred", "one thousand")]
    return [re.sub("y$", "ie", re.sub("x$", "xe", each)) + "s" for each in readings]


def _money(sign: str, amount: str, scale: str = "") -> list[str]:
    one, several, small_one, small_several = _CURRENCIES[sign]
    # The singular is for "a $5 bill", and the bare number for "$5 million".
    units = [several, one, ""]
    whole, _, decimals = amount.replace(",", "").partition(".")
    if scale or len(decimals) not in (0, 2):
        return _joined(_quantity(amount), [_SCALES.get(scale, "")], units)
    large, small = int(whole or 0), int(decimals or 0)
    if large == 1 and not small:
        return [f"one {one}", f"a {one}", "one"]
    if not small:
        return [each for unit in units for each in _joined(_quantity(str(large)), [unit])]
    change = _joined(_spell(small), [small_one if small == 1 else small_several])
    if not large:
        return change + _quantity(amount)[:1]
    bare = _quantity(str(large))[:2]
    notes = [f"one {one}", f"a {one}"] if large == 1 else _joined(bare, [several])
    return [
        *_joined(notes, ["and", ""], change),
        *_joined(notes + bare, _spell(small)),
        *_joined(bare, ["oh"] if small < 10 else [], _spell(small)),
        _quantity(amount)[0],
    ]


def _time(hours: str, minutes: str, half_of_day: str) -> list[str]:
    hour, minute = int(hours), int(minutes or 0)
    this, following = _spell((hour - 1) % 12 + 1), _spell(hour % 12 + 1)
    if minute == 0:
        readings = _joined(this, ["o'clock", ""]) + ([] if half_of_day else _in_pairs(hour, 0))
    else:
        readings = _in_pairs(hour, minute) + _in_pairs((hour - 1) % 12 + 1, minute)
        apart = min(minute, 60 - minute)
        gap = {15: ["quarter", "a quarter"], 30: ["half"]}.get(apart, _spell(apart))
        if minute % 5 == 0:
            readings += _joined(gap, *([["past"], this] if minute <= 30 else [["to"], following]))
    return _joined(readings, [f"{half_of_day} m" if half_of_day else ""])


def _fraction(above: str, below: str) -> list[str]:
    """Or else a date or a score, as in 9/11 and 24/7."""
    count, parts = int(above), int(below)
    names = [name + "s" * (count != 1) for name in _spell(parts, "ordinal")[:1] if parts > 2]
    names = _PARTS.get(parts, [])[count != 1 :][:1] + names
    as_parts = _joined(_spell(count) + ["a"] * (count == 1), names)
    return as_parts + _joined(_spell(count)[:1], ["", "over", "out of"], _spell(parts)[:1])


def _range(first: str, last: str, percent: str) -> list[str]:
    """Or else a score or a telephone number."""
    ends = [_number(each)[:2] if len(each) > 2 else _number(each)[:1] for each in (first, last)]
    readings = _joined(ends[0], ["to", ""], ends[1])
    readings += _digits(first + last) if (first + last).isdecimal() and not percent else []
    return _joined(readings, ["percent" if percent else ""])


# Each pattern's groups are the arguments of the function that reads it.
_KINDS: list[tuple[str, Callable[..., list[str]]]] = [
    (f"({_AMOUNT})", _number),
    (f"({_WHOLE})(?:st|nd|rd|th)", _ordinal),
    (r"(\d{1,4})['\u2019]?s", _plural),
    (f"([$£€])({_AMOUNT})(k|m|bn?)?", _money),
    (f"({_AMOUNT})([$£€])", lambda amount, sign: _money(sign, amount)),
    (f"({_AMOUNT})?%", lambda amount: _joined(_quantity(amount) if amount else [""], ["percent"])),
    (r"([01]?\d|2[0-4]):([0-5]\d)(?:([ap])\.?m)?", _time),
    (r"(0?[1-9]|1[0-2])(?:\.([0-5]\d))?([ap])\.?m", _time),
    (r"(\d{1,3})/(\d{1,3})", _fraction),
    (f"({_AMOUNT})[-–]({_AMOUNT})(%?)", _range),
    # A hyphen may also be a dash, which is not said.
    (f"[-−]([$£€]?{_AMOUNT}%?)", lambda rest: _joined(["minus", "negative", ""], _read(rest)[:4])),
]
