import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cascade.data.spelling import Speller
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.text.letters import Letters
from cascade.text.numbers import spoken_forms

READINGS = {
    "21": ["twenty one"],
    "1,200": ["one thousand two hundred", "twelve hundred"],
    "101": ["one hundred one", "one hundred and one", "a hundred and one", "one oh one"],
    "3.5": ["three point five", "three and a half"],
    "0.25": ["zero point two five", "point twenty five"],
    "1984": ["nineteen eighty four", "one thousand nine hundred and eighty four"],
    "2005": ["two thousand five", "two thousand and five", "twenty oh five"],
    "007": ["zero zero seven", "oh oh seven"],
    "2nd": ["second"],
    "121ST": ["one hundred and twenty first"],
    "1990s": ["nineteen nineties"],
    "80\u2019s": ["eighties"],
    "$5": ["five dollars"],
    "$1": ["one dollar", "a dollar"],
    "£1.05": ["one pound and five pence", "one oh five"],
    "2.5€": ["two point five euros"],
    "$3bn": ["three billion dollars"],
    "10:30": ["ten thirty", "half past ten"],
    "12:45": ["twelve forty five", "quarter to one"],
    "9:00am": ["nine a m", "nine o'clock a m"],
    "50%": ["fifty percent"],
    "-4": ["minus four"],
    "3/4": ["three quarters"],
    "1914–18": ["nineteen fourteen to eighteen"],
}


@pytest.mark.parametrize("token", READINGS)
def test_the_usual_readings_are_there(token):
    assert set(READINGS[token]) <= set(map(" ".join, spoken_forms(token)))


@pytest.mark.parametrize("token", ["", "five", "B12", "1.2.3", "1,2", "$", "25:61", "٣", "9" * 99])
def test_other_tokens_have_none(token):
    assert spoken_forms(token) == []


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.from_regex(r"[-$]?[0-9]{1,18}([.,:/-][0-9]{1,3})?(%|th|s|m|pm)?", fullmatch=True))
def test_a_reading_is_always_words(token):
    forms = spoken_forms(token)
    assert len(set(forms)) == len(forms) <= 16
    assert all(form and "".join(form).replace("'", "").isalpha() for form in forms)


def speller(numbers="english"):
    lexicon = {word: [(word[0],), (word[:2],)] for word in ("FIFTY", "PERCENT", "TEN", "COVID")}
    return Speller(lexicon | {"10": [("own",)]}, None, "the lexicon", numbers)


def test_a_number_is_one_token_with_its_signs():
    text = ["“50%,”", "(-3.5)", "COVID-19", "10-12.", "so...5", "10:30a.m.", "$5."]
    tokens = ["50%", "-3.5", "COVID", "19", "10-12", "so", "5", "10:30a.m", "$5"]
    assert speller().tokens(text) == speller().tokens(tokens) == tokens
    assert speller(None).tokens(text)[:2] == ["50", "3.5"]


def test_a_number_has_its_words_pronunciations_unless_the_lexicon_has_it():
    assert speller().pronunciations("50%") == [("F", "P"), ("F", "PE"), ("FI", "P"), ("FI", "PE")]
    assert speller().pronunciations("10") == [("own",)]
    assert speller(None).pronunciations("50") == []
    speller().require_words([Utterance("u", "s", "here", words=("50",))])
    with pytest.raises(CascadeError, match="add 51 "):
        speller().require_words([Utterance("u", "s", "here", words=("51",))])


def test_a_long_number_keeps_every_reading_and_gives_up_variants():
    readings = spoken_forms("1984")
    lexicon = {word: [tuple(word), tuple(word.upper())] for each in readings for word in each}
    ways = Speller(lexicon, None, "", "english").pronunciations("1984")
    assert ways == [tuple("".join(reading)) for reading in readings]


def test_its_missing_words_are_guessed_or_else_it_is_unknown_speech():
    completed, guesses = speller().completed([["2nd"]], Letters())
    assert list(guesses) == ["SECOND"] and completed.pronunciations("2nd") == [tuple("second")]
    completed, _ = speller().completed([["6%"]])  # no word of the lexicon has an x
    assert completed.pronunciations("6%") == [("spn",)]
