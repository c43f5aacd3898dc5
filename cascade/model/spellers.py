"""Spells the transcripts that a trained model is to align."""

from collections.abc import Sequence

from cascade.data.columns import Columns
from cascade.data.config import DataConfig, as_paths
from cascade.data.spelling import Speller
from cascade.data.unknown_words import Completed, add_lexicons, complete
from cascade.data.utterance import Utterance
from cascade.model.cascade import Cascade
from cascade.text.pieces import Pieces


def spelling_of(cascade: Cascade, asked: DataConfig) -> DataConfig:
    """Have words spelt in letters, if those are the model's units."""
    by_letters = cascade.spelling.by_letters and asked.transcripts == "words"
    return asked.model_copy(update={"transcripts": "letters"}) if by_letters else asked


def complete_for_model(
    cascade: Cascade, known: Speller, utterances: Sequence[Utterance], spelling: DataConfig
) -> Completed:
    """Give the words that `known` lacks their pronunciations, in the model's own units."""
    return complete(known, utterances, spelling, cascade.labels, _ctc_units(cascade))


def _ctc_units(cascade: Cascade) -> Pieces | None:
    """A model on another's CTC posteriors spells new words as it did its training data's."""
    network = cascade.encoders["network"]
    outside = cascade.front_end.config.posteriors or network._pretrained
    if not outside or "frame" not in network.streams:
        return None
    stream = network.streams["frame"]
    return Columns([name or "<deleted>" for name in stream.labels or ()], stream.blank).guesser


def model_speller(cascade: Cascade, spelling: DataConfig) -> Speller:
    """Join the model's lexicon with the user's. With neither, transcripts are of phones."""
    own, rules = cascade.spelling.lexicon, cascade.label_rules()
    has_words = own or spelling.lexicon or spelling.transcripts == "letters"
    if spelling.transcripts == "phones" or not has_words:
        return Speller(None, rules, None)
    source = ", ".join(map(str, as_paths(spelling.lexicon))) or "the model's lexicon"
    numbers = spelling.numbers or cascade.spelling.numbers
    speller = Speller({}, rules, source, numbers, cascade.spelling.g2p)
    return add_lexicons(speller.extended(own or {}), spelling, rules)
