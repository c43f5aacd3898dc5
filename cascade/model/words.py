"""The vocabulary, the base of the steps from phones to words, and another system's lattice."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np

from cascade.caches import OnDemand
from cascade.data.labels import LabelSet
from cascade.data.spelling import Pronunciations, Speller, are_pauses
from cascade.errors import CascadeError
from cascade.features.dictionaries import UnitDictionary
from cascade.formats.detectors import BASELINE_STREAM, PHONE_STREAM
from cascade.formats.lattice_record import SENTENCE_MARKERS, LatticeRecord
from cascade.formats.lexicon import VARIANT
from cascade.graphs.compose import compose
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import UNKNOWN_WORDS, NgramModel
from cascade.graphs.path import Path as BestPath
from cascade.graphs.scales import score_parts
from cascade.graphs.words import PAUSE
from cascade.model.config import WORDS, LevelConfig, WordsConfig
from cascade.model.steps import DetectorFiles, Given, Space, SpaceType, Step
from cascade.networks.streams import Frames

PAUSE_NAME = "<sil>"
_FILLER = re.compile(r"<.*>|\[.*\]|\+\+.*\+\+|!.+|sil|sp", re.IGNORECASE)
_OVERRUN = 50  # frames by which another system's times may pass the end of ours


def word_labels(speller: Speller, phones: LabelSet, known: Sequence[str] = ()) -> LabelSet:
    """Number the pause and the lexicon's words. Those `known` keep their numbers."""
    numbered, lexicon = dict.fromkeys([PAUSE_NAME, *known]), speller.lexicon or {}
    silence = {phones.names[label] for label in phones.silence}
    new = (word for word in lexicon if word not in numbered)
    names = (*numbered, *sorted(word for word in new if not are_pauses(lexicon[word], silence)))
    return LabelSet(names, (PAUSE,), (None, *names[1:]))


def in_lexicon_spelling(lm: NgramModel, speller: Speller) -> NgramModel:
    """Rename the model's words that the lexicon writes in another case, or with other marks."""
    lacking = filterfalse((speller.lexicon or {}).__contains__, reversed(lm.vocabulary))
    marks = {*SENTENCE_MARKERS, *UNKNOWN_WORDS}
    spelt = {speller.entry(word): word for word in lacking if word not in marks}
    return lm._renamed({old: new for new, old in spelt.items() if new and new not in lm})


class Vocabulary(NamedTuple):
    """What a cascade knows of words.

    Two detector streams are there even if they are not `outside`. `phones` is the best path of the
    phone lattice, with the lexicon as its dictionary, and `baseline` is that of the word lattice.
    """

    speller: Speller
    labels: LabelSet
    lm: NgramModel
    outside: Sequence[str] = ()  # the detector streams that come from files
    units: Mapping[str, Sequence[str]] = {}  # by detector stream
    dictionaries: Mapping[str, Mapping[str, Pronunciations]] = {}  # likewise


class WordStep(Step):
    """Takes a space of phones, and gives a word lattice and the detector streams."""

    name = f"lattices/{WORDS}"

    def __init__(self, config: WordsConfig, before: Step, vocabulary: Vocabulary) -> None:
        self.config, self.source, self.vocabulary = config, before.name, vocabulary
        self.speller, self.labels, self.lm, self.outside, units, dictionaries = vocabulary
        self.phones = before.gives.labels
        for name in dictionaries.keys() - {*units, PHONE_STREAM}:
            raise CascadeError(f"there is no stream '{name}' for its dictionary; give it one")
        known = {PHONE_STREAM: self.phones.names, **units, BASELINE_STREAM: self.labels.names}
        entries = {PHONE_STREAM: self.speller.lexicon or {}, **dictionaries}
        # Each takes a pass over the vocabulary, and few features read them.
        spelt = OnDemand(
            {
                name: partial(UnitDictionary, each, self.labels.names, entries.get(name, {}))
                for name, each in known.items()
            }
        )
        self.gives = SpaceType("lattice", self.labels, before.gives.max_length, "words", {}, spelt)

    def shares_lm(self, level: LevelConfig) -> bool:
        """Tell whether a level of words has this step's n-gram model, which is then stored once."""
        return self.config.lm == level.lm

    def run(
        self, frames: Frames, space: Space, given: Given, lm: NgramModel | None = None
    ) -> tuple[Frames, Lattice]:
        """`lm` replaces its own model."""
        words = self._word_lattice(space, given, lm or self.lm)
        # Each of our own streams takes a search, and few features read them.
        streams: dict[str, Callable[[], np.ndarray]] = {
            PHONE_STREAM: lambda: _midpoints(space.best_path(), self.phones.silence),
            BASELINE_STREAM: lambda: _midpoints(self.best_path(words, lm), (PAUSE,)),
        }
        for name in self.outside:
            streams[name] = self._outside_stream(name, given.detectors or {}, words.num_frames).view
        return frames.with_detections(OnDemand(streams)), words

    def _word_lattice(self, phones: Any, given: Given, lm: NgramModel) -> Lattice:
        raise NotImplementedError

    def best_path(self, lattice: Lattice, lm: NgramModel | None = None) -> BestPath:
        """Find the best path of a word lattice under the search's weights."""
        composed = compose(lattice, lm or self.lm, self.labels.scored, history=0)
        gain = self.config.lm_weight * composed.attributes["lm"]
        gain += self.config.insertion * (composed.label != PAUSE)
        return composed.with_scores(composed.score + gain).best_path()

    def _word(self, name: str, token: str | None) -> int:
        """Number another system's word. Its fillers and sentence marks become pauses."""
        entry = self.speller.entry(VARIANT.sub("", name))
        if token is not None and entry in self.labels.numbers:
            return self.labels.numbers[entry]
        if token is None or entry or name in SENTENCE_MARKERS or _FILLER.fullmatch(name):
            return PAUSE
        raise CascadeError(f"the lexicon lacks the word '{name}'; add it")

    def _outside_stream(self, name: str, files: DetectorFiles, frames: int) -> np.ndarray:
        """Return a stream from a file as rows of a frame and a unit's number."""
        if name not in files:
            raise CascadeError(
                f"the stream '{name}' is missing; give a file UTTERANCE.SUFFIX that holds it"
            )
        file, detections = files[name]
        time = np.array([detection.frame for detection in detections], np.int32)
        _check_overrun(int(time.max(initial=0)), frames, str(file))
        units = [detection.unit for detection in detections]
        if name == BASELINE_STREAM:
            number = np.array([self._word(unit, unit) for unit in units], np.int32)
            time, number = time[number != PAUSE], number[number != PAUSE]
        else:
            number = self.gives.dictionaries[name].numbers(units)
        return np.stack([time.clip(max=frames - 1), number], 1)


class ImportedLattice(WordStep):
    """Gives another system's lattice, which must have been through `convert`."""

    def _word_lattice(self, phones: Lattice, given: Given, lm: NgramModel) -> Lattice:
        if given.lattice is None:
            raise CascadeError(
                "this model rescores another system's lattices, and there is none; "
                "give one with `cascade decode --rescore`"
            )
        return given.lattice

    def convert(self, record: LatticeRecord, frames: int, frame_shift: float) -> Lattice:
        """Put a lattice into our labels and frames, and keep only its acoustic scores."""
        lattice = record.lattice.without_transitions()
        if lattice.time is None:
            raise CascadeError("the lattice has no times; export it with them")
        time = np.round(lattice.time * (record.frame_shift / frame_shift)).astype(np.int32)
        _check_overrun(int(time[-1]), frames, "the lattice")
        time = time.clip(max=frames)
        time[0], time[-1] = 0, frames
        word_of = np.full(len(record.labels) + 1, PAUSE, np.int32)  # the last is for ε
        for label in np.unique(lattice.label[lattice.label >= 0]):
            word_of[label] = self._word(record.labels[label], record.scored[label])
        score = self.config.acoustic_scale * score_parts(lattice)["acoustic"]
        return Lattice._trusted(
            lattice.tail, lattice.head, word_of[lattice.label], score, time, {}, None
        )


def _midpoints(path: BestPath, silence: Sequence[int]) -> np.ndarray:
    rows = np.stack([(path.start + path.end - 1) // 2, path.label], 1).astype(np.int32)
    return rows[~np.isin(path.label, silence)]


def _check_overrun(last: int, frames: int, what: str) -> None:
    if last > frames + _OVERRUN:
        raise CascadeError(
            f"{what} reaches frame {last}, but the utterance has {frames}; "
            "check that it is this utterance's, and the unit of its times"
        )
