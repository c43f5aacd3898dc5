"""A corpus as training reads it: features and segments by utterance, in one folder."""

import json
import logging
from collections.abc import Mapping, Sequence
from functools import cached_property
from hashlib import blake2b
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cascade.data.audio import Audio, Clip, read_audio
from cascade.data.config import AcousticsConfig
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located, require_readable
from cascade.files import PathLike
from cascade.formats.archive import Archive, write_archive
from cascade.formats.lexicon import Lexicon, read_stored_lexicon
from cascade.formats.text import read_text

logger = logging.getLogger(__name__)

VERSION = 1
INDEX, LEXICON, FLAT_START_CTM = "corpus.json", "lexicon.txt", "phones.ctm"
OTHER_WORDS = "other_words.txt"
ARCHIVES = ("features", "segments", "audio")


class SkippedReference(NamedTuple):
    """What an utterance that could not be used says, or None as far as that is unknown."""

    phones: Sequence[str] | None  # as they are scored
    words: Sequence[str] | None


def archive_path(folder: Path, kind: str) -> Path:
    return folder / f"{kind}.arrays"


def replace_segments(folder: Path, segments: Mapping[str, np.ndarray]) -> None:
    with write_archive(archive_path(folder, "segments"), "segments", VERSION, {}) as archive:
        for key, rows in segments.items():
            archive.add(key, {"segments": rows.astype(np.int32)})


class Corpus:
    """Reads the folder that `ingest` wrote, from any number of threads."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        try:
            index = json.loads(read_text(self.folder / INDEX))
            with located(folder):
                require_readable(index["version"], VERSION)
            self.labels = LabelSet.from_json(index["labels"])
            self.acoustics = AcousticsConfig(**index["acoustics"])
            self.skipped: dict[str, str] = index["skipped"]  # the reason, by utterance
            self._skipped_references = index.get("skipped_references", {})
            self._splits: dict[str, list[str]] = index["splits"]
            self._utterances: dict[str, dict[str, Any]] = index["utterances"]
            # This goes on past `labels`, with those that only dev or test has.
            self.every_label = LabelSet.from_json(index["every_label"])
            # What the flat start read, if there was one. The first release did not record this.
            aligned_here = "words" if (self.folder / FLAT_START_CTM).is_file() else None
            self.transcripts: str | None = index.get("transcripts", aligned_here)
            columns = index["posterior_labels"]
        except (json.JSONDecodeError, KeyError, TypeError):
            raise CascadeError(f"{self.folder / INDEX} is corrupt; redo its stage") from None
        self.posterior_labels: tuple[str, ...] | None = columns and tuple(columns)
        # This is set only if the posteriors are a CTC model's, and have all the labels.
        self.posterior_blank: int | None = index.get("posterior_blank")
        self.frame_shift, self.lm_vocabulary = self.acoustics.frame_shift, self.labels.names
        self.has_posteriors = self.acoustics.posteriors is not None
        self.splits = tuple(self._splits)
        self._features, self._segments, self._audio = (
            Archive(archive_path(self.folder, kind), kind, VERSION) for kind in ARCHIVES
        )

    def ids(self, split: str) -> list[str]:
        return list(self._splits[split])

    def every_id(self) -> list[str]:
        """Each once, even if it is in two splits."""
        return list(self._utterances)

    def skipped_references(self, split: str) -> dict[str, Sequence[str] | None]:
        """The scored tokens of each utterance that the split lost, or None if they are unknown."""
        return {key: each.phones for key, each in self._skipped_in(split).items()}

    def _skipped_in(self, split: str) -> dict[str, SkippedReference]:
        stored = self._skipped_references.get(split, {})
        return {key: SkippedReference(*fields) for key, fields in stored.items()}

    def summary(self) -> dict[str, dict[str, Any]]:
        """Describe dev and test: their sizes, what they lost, and how much of them is in train.

        An utterance is also in train if it has the same features, whatever it is called there.
        """

        def fingerprint(key: str) -> bytes:
            return blake2b(self.features(key).tobytes()).digest()

        trained_on = set(map(fingerprint, self.ids("train")))
        return {
            split: {
                "utterances": len(ids) + len(self._skipped_in(split)),
                "skipped": sorted(self._skipped_in(split)),
                "without_reference": list(self.skipped_references(split).values()).count(None),
                "also_in_train": sum(fingerprint(key) in trained_on for key in ids),
            }
            for split, ids in self._splits.items()
            if split != "train"
        }

    @cached_property
    def lexicon(self) -> Lexicon | None:
        """In training labels, with the guesses for the training set's words."""
        return self._read_lexicon(LEXICON)

    @cached_property
    def other_words(self) -> Lexicon:
        """The transcripts' words that `lexicon` lacks: dev's and test's, and unknown speech."""
        return self._read_lexicon(OTHER_WORDS) or {}

    def _read_lexicon(self, name: str) -> Lexicon | None:
        path = self.folder / name
        return read_stored_lexicon(path) if path.is_file() else None

    def speaker(self, id: str) -> str:
        return str(self._utterances[id]["speaker"])

    def num_frames(self, id: str) -> int:
        return int(self._utterances[id]["frames"])

    def words(self, id: str) -> list[str] | None:
        words = self._utterances[id]["words"]
        return None if words is None else list(words)

    def features(self, id: str) -> np.ndarray:
        """(T, D) float32. With outside posteriors, these are the features."""
        return self._features[id]["features"]

    def segments(self, id: str) -> np.ndarray:
        """(N, 3) int32 rows of start, end and label, which tile the frames.

        Silence, or else label 0, stands in for a label that training never saw.
        """
        segments = self._segments[id]["segments"]
        segments[segments[:, 2] >= len(self.labels), 2] = (*self.labels.silence, 0)[0]
        return segments

    def training_segments(self) -> np.ndarray:
        """The `segments` of the whole training set, end to end."""
        return np.concatenate([self.segments(key) for key in self.ids("train")])

    def reference(self, id: str) -> list[str]:
        """The scored tokens, among them any that training never saw."""
        return self.every_label.tokens(self._segments[id]["segments"][:, 2])

    def sentence(self, id: str) -> list[str]:
        """What an n-gram model learns from: the labels, in which a pause is one word."""
        label = self.segments(id)[:, 2]
        return [self.labels.names[y] for y in label[self.labels.openings(label)]]

    def audio(self, id: str) -> Audio | None:
        """None if the data had no audio, or if its file has since gone."""
        if id in self._audio:
            stored = self._audio[id]
            return stored["samples"].astype(np.float32) / 32768, int(stored["rate"][0])
        if (source := self._utterances[id]["audio"]) is None:
            return None
        try:
            return read_audio(source[0], Clip(*source[1:]))
        except CascadeError as error:
            logger.warning("%s has no audio: %s", id, error)
            return None
