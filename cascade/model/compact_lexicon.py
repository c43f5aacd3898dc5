"""The words of a compact model, which takes most of its pronunciations from CMUdict."""

from functools import partial

from cascade.data.labels import LabelRules
from cascade.data.spelling import Pronunciations, Speller, apply_rules
from cascade.formats.stored_lexicon import LazyLexicon
from cascade.graphs.ngram import NgramModel
from cascade.model.cascade import Cascade
from cascade.text.cmudict import read_cmudict
from cascade.text.tokeniser import is_word


def cmudict_in_labels(cascade: Cascade) -> LazyLexicon:
    """Read CMUdict. Any of its phones that is not the model's goes through the label rules."""
    labels = frozenset(cascade.labels.names)
    return read_cmudict(partial(_in_labels, labels, cascade.label_rules()))


def _in_labels(labels: frozenset[str], rules: LabelRules, ways: Pronunciations) -> Pronunciations:
    if all(map(labels.issuperset, ways)):
        return ways
    return apply_rules({"": ways}, rules, settled=labels)[""]


def speller_of_ngram(lm: NgramModel, known: Speller, cascade: Cascade) -> Speller:
    """Keep only the words of `lm`, and guess any that this release of the dictionary lacks."""
    lexicon = known.lexicon or {}
    entries = {word: lexicon[word] for word in lm.vocabulary if word in lexicon}
    if others := [word for word in lm.vocabulary if word not in lexicon and is_word(word)]:
        known, _ = known.completed([others], cascade.spelling.g2p, cascade.labels)
        for entry in filter(None, map(known.entry, others)):
            if not known.is_unknown_speech(entry):
                entries[entry] = known.pronunciations(entry)
    return Speller(entries, None, "the model's lexicon")
