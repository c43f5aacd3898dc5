"""Trains a small model from nothing, whose job is to align the corpus that it learns from."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from cascade.data.config import AcousticsConfig, DataConfig, LabelConfig
from cascade.data.inputs import utterance_features
from cascade.data.labels import LabelRules
from cascade.data.segmentation import GAP, Segmentation
from cascade.data.splits import settle_acoustics
from cascade.data.unknown_words import complete, read_speller
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.model.attempts import Attempts, utterance_words
from cascade.model.cascade import Cascade, Spelling
from cascade.model.config import LevelConfig
from cascade.model.encoding import FrontEnd
from cascade.networks.config import HmmConfig
from cascade.parallel import Executor
from cascade.settings import validated
from cascade.training.adaptation import MOST_SECONDS, shuffled, with_gaussians
from cascade.training.aligner import train_aligner
from cascade.training.checkpoints import Checkpoint
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run

_LONGEST_UTTERANCE = 60  # seconds. From evenly spaced phones, longer ones are seldom put right.
_LONGEST_PHONE = 0.3
_PAUSE = "sil"
_FLAT_START = HmmConfig(densities=4, passes=10, scale=0.2)
_NETWORK = {"planes": 16, "more_targets": ["states", "neighbours"]}
_SECONDS_HEARD, _LEAST_EPOCHS, _MOST_EPOCHS = 14_400, 4, 30  # by the network, in all its epochs
_CHECKED = 20  # utterances that choose its epoch
_LEVEL = {
    "features": [
        {"kind": "posterior", "weight": 0.4},
        {"kind": "states", "weight": 0.6},
        {"kind": "length", "prior": 1},
    ]
}


def train_on_corpus(
    utterances: Sequence[Utterance], spelling: DataConfig, jobs: int, say: Callable[[str], None]
) -> Cascade:
    """Run a flat start, and train a frame network and Gaussians on its segments.

    Args:
        utterances: With their words. Faulty ones are passed over, for aligning to report.
        spelling: Says what the units are. Words with no lexicon are spelt in letters.
        jobs: The number of threads.
        say: Is told how much speech is learned from.
    """
    if spelling.transcripts == "words" and not spelling.lexicon:
        spelling = spelling.model_copy(update={"transcripts": "letters"})
    rules = LabelRules(LabelConfig())
    known = read_speller(spelling, rules)
    completed = complete(known, utterances, spelling)
    speller = completed.speller
    acoustics = settle_acoustics(list(utterances), spelling, AcousticsConfig())

    def read(utterance: Utterance) -> tuple[np.ndarray, list[str], Segmentation]:
        words = speller.tokens(utterance_words(utterance))
        if (utterance.measure_seconds() or 0) > _LONGEST_UTTERANCE:
            raise CascadeError(
                f"{utterance.place}: training needs utterances of at most {_LONGEST_UTTERANCE} s; "
                "put some of the transcript into a TextGrid's intervals, or cut some recordings"
            )
        features = utterance_features(utterance, acoustics)
        return features, words, speller.evenly_spaced(utterance, len(features))

    held, seconds = {}, 0.0
    for key, found in Attempts(shuffled(utterances), jobs).map(read):
        held[key], seconds = found, seconds + len(found[0]) * acoustics.frame_shift
        if seconds >= MOST_SECONDS:
            break
    say(f"training on {len(held):,} of {len(utterances):,} utterances, {seconds / 60:.1f} minutes")
    said = (word for each in utterances for word in speller.tokens(each.words or ()))
    labels = rules.label_set(sorted({_PAUSE, *speller.phones(said)}))
    front_end = FrontEnd.estimate(acoustics, (features for features, *_ in held.values()))
    kept = Spelling(
        known.lexicon or None, rules.for_model(), completed.by_letters, spelling.numbers
    )
    cascade, examples = Cascade(labels, front_end, kept), {}
    for key, (features, words, (bounds, phones, _)) in held.items():
        numbers = [labels.numbers[_PAUSE if phone == GAP else phone] for phone in phones]
        rows = np.column_stack([bounds[:-1], bounds[1:], numbers])
        transcript = speller.transcript(words, labels)
        examples[key] = Example(front_end.inputs(features), rows, (), transcript=transcript)
    speech = Examples(list(examples), examples.__getitem__, Executor(jobs))
    aligner = train_aligner(_FLAT_START, speech, labels, acoustics.spectral, Checkpoint())

    def aligned(example: Example) -> Example:
        assert example.transcript is not None
        start, end, token = aligner.align(example.frames, example.transcript)
        return example._replace(segments=np.stack([start, end, example.transcript.label[token]], 1))

    examples |= dict(zip(speech.ids, list(speech.map(aligned)), strict=True))
    return _with_network(with_gaussians(cascade, speech, seconds), speech, seconds, jobs)


def _with_network(cascade: Cascade, speech: Examples, seconds: float, jobs: int) -> Cascade:
    """Add a trained frame network, and a first level so that the model can also decode phones."""
    epochs = int(np.clip(_SECONDS_HEARD // seconds, _LEAST_EPOCHS, _MOST_EPOCHS))
    torch.manual_seed(0)
    cascade = cascade.with_encoder("network", "frame_network", _NETWORK | {"epochs": epochs})
    checked = speech._replace(ids=speech.ids[:_CHECKED])
    cascade.encoders["network"].fit(speech, checked, Run(jobs=jobs))
    longest = max(round(_LONGEST_PHONE / cascade.frame_shift), 1)
    cascade = cascade.with_level("level1", validated(LevelConfig, _LEVEL), None, longest)
    cascade.levels["level1"].start_from(speech.training_set())
    return cascade
