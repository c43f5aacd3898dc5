"""A corpus as training reads it: features and segments by utterance, in one folder."""

import json
import logging
import sys
from collections.abc import Sequence
from hashlib import blake2b
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cascade.data.audio import Audio, Clip, read_audio
from cascade.data.config import AcousticsConfig
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located, require_readable
from cascade.files import PathLike
from cascade.formats.archive import Archive
from cascade.formats.lazy_file import LazyFile
from cascade.formats.lexicon import Lexicon, read_stored_lexicon
from cascade.formats.text import read_text

logger = logging.getLogger(__name__)

VERSION = 2  # the first in which the training set's features may be in half precision
INDEX, LEXICON, FLAT_START_CTM = "corpus.json", "lexicon.txt", "phones.ctm"
OTHER_WORDS = "other_words.txt"
ARCHIVES = ("features", "segments", "audio")


class SkippedReference(NamedTuple):
    """What an utterance that could not be used says, or None as far as that is unknown."""

    phones: Sequence[str] | None  # as they are scored
    words: Sequence[str] | None


def archive_path(folder: Path, kind: str) -> Path:
    return folder / f"{kind}.arrays"


class Entry(NamedTuple):
    """What the index holds on one utterance."""

    speaker: str
    frames: int
    words: Sequence[str] | None
    audio: Sequence[Any] | None  # the file's path, and then the fields of its `Clip`
    half: bool = False  # whether its features are stored in half precision


def _read_index(path: Path) -> dict[str, Any]:
    def compacted(fields: dict[str, Any]) -> Any:
        """Each word is kept once, as they would otherwise be most of a large corpus's memory."""
        if not isinstance(fields.get("frames"), int):
            return fields
        fields["words"] = fields["words"] and tuple(map(sys.intern, fields["words"]))
        return Entry(**fields)

    index: dict[str, Any] = json.loads(read_text(path), object_hook=compacted)
    with located(path.parent):
        require_readable(index["version"], VERSION)
    others = (ids for split, ids in index["splits"].items() if split != "train")
    return index | {"reported": set().union(*others)}


class Corpus:
    """Reads the folder that `ingest` wrote, from any number of threads.

    A copy that is sent to a worker holds nothing on any utterance. The worker reads the index.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self._index = LazyFile(_read_index, self.folder / INDEX)
        try:
            index = self._index()
            self.labels = LabelSet.from_json(index["labels"])
            self.acoustics = AcousticsConfig(**index["acoustics"])
            self.splits = tuple(index["splits"])
            # This goes on past `labels`, with those that only dev or test has.
            self.every_label = LabelSet.from_json(index["every_label"])
            # What the flat start read, if there was one. The first release did not record this.
            aligned_here = "words" if (self.folder / FLAT_START_CTM).is_file() else None
            self.transcripts: str | None = index.get("transcripts", aligned_here)
            columns, _, _ = (index[key] for key in ("posterior_labels", "skipped", "utterances"))
        except (json.JSONDecodeError, KeyError, TypeError, AttributeError):
            raise CascadeError(f"{self.folder / INDEX} is corrupt; redo its stage") from None
        self.posterior_labels: tuple[str, ...] | None = columns and tuple(columns)
        # This is set only if the posteriors are a CTC model's, and have all the labels.
        self.posterior_blank: int | None = index.get("posterior_blank")
        self.frame_shift, self.lm_vocabulary = self.acoustics.frame_shift, self.labels.names
        self.has_posteriors = self.acoustics.posteriors is not None
        self._features, self._segments, self._audio = (
            LazyFile(Archive, archive_path(self.folder, kind), kind, VERSION) for kind in ARCHIVES
        )
        self._lexicons = {
            name: LazyFile(read_stored_lexicon, self.folder / name)
            for name in (LEXICON, OTHER_WORDS)
            if (self.folder / name).is_file()
        }

    def ids(self, split: str) -> list[str]:
        return list(self._index()["splits"][split])

    def every_id(self) -> list[str]:
        """Each once, even if it is in two splits."""
        return list(self._index()["utterances"])

    def only_in_train(self, id: str) -> bool:
        """Tell whether the utterance is in neither dev nor test."""
        return id not in self._index()["reported"]

    def entry(self, id: str) -> Entry:
        entry: Entry = self._index()["utterances"][id]
        return entry

    @property
    def skipped(self) -> dict[str, str]:
        """Why each utterance that could not be used was left out."""
        return dict(self._index()["skipped"])

    def skipped_references(self, split: str) -> dict[str, Sequence[str] | None]:
        """The scored tokens of each utterance that the split lost, or None if they are unknown."""
        return {key: each.phones for key, each in self._skipped_in(split).items()}

    def _skipped_in(self, split: str) -> dict[str, SkippedReference]:
        stored = self._index().get("skipped_references", {}).get(split, {})
        return {key: SkippedReference(*fields) for key, fields in stored.items()}

    def summary(self) -> dict[str, dict[str, Any]]:
        """Describe dev and test: their sizes, what they lost, and how much of them is in train.

        An utterance is also in train if it has the same features, whatever it is called there.
        """

        def fingerprint(key: str) -> bytes:
            dtype = np.float32 if self.acoustics.kind == "stored" else np.float16
            return blake2b(self._features()[key]["features"].astype(dtype, "C").data).digest()

        trained_on = set(map(fingerprint, self.ids("train")))
        return {
            split: {
                "utterances": len(ids) + len(self._skipped_in(split)),
                "skipped": sorted(self._skipped_in(split)),
                "without_reference": list(self.skipped_references(split).values()).count(None),
                "also_in_train": sum(fingerprint(key) in trained_on for key in ids),
            }
            for split, ids in self._index()["splits"].items()
            if split != "train"
        }

    @property
    def lexicon(self) -> Lexicon | None:
        """In training labels, with the guesses for the training set's words."""
        return self._lexicons[LEXICON]() if LEXICON in self._lexicons else None

    @property
    def other_words(self) -> Lexicon:
        """The transcripts' words that `lexicon` lacks: dev's and test's, and unknown speech."""
        return self._lexicons[OTHER_WORDS]() if OTHER_WORDS in self._lexicons else {}

    def speaker(self, id: str) -> str:
        return self.entry(id).speaker

    def num_frames(self, id: str) -> int:
        return self.entry(id).frames

    def words(self, id: str) -> list[str] | None:
        words = self.entry(id).words
        return None if words is None else list(words)

    def features(self, id: str) -> np.ndarray:
        """(T, D) float32. With outside posteriors, these are the features."""
        return self._features()[id]["features"].astype(np.float32, copy=False)

    def segments(self, id: str) -> np.ndarray:
        """(N, 3) int32 rows of start, end and label, which tile the frames.

        Silence, or else label 0, stands in for a label that training never saw.
        """
        segments = self._segments()[id]["segments"]
        segments[segments[:, 2] >= len(self.labels), 2] = (*self.labels.silence, 0)[0]
        return segments

    def training_segments(self) -> np.ndarray:
        """The `segments` of the whole training set, end to end."""
        return np.concatenate([self.segments(key) for key in self.ids("train")])

    def reference(self, id: str) -> list[str]:
        """The scored tokens, among them any that training never saw."""
        return self.every_label.tokens(self._segments()[id]["segments"][:, 2])

    def sentence(self, id: str) -> list[str]:
        """What an n-gram model learns from: the labels, in which a pause is one word."""
        label = self.segments(id)[:, 2]
        return [self.labels.names[y] for y in label[self.labels.openings(label)]]

    def audio(self, id: str) -> Audio | None:
        """None if the data had no audio, or if its file has since gone."""
        if id in self._audio():
            stored = self._audio()[id]
            return stored["samples"].astype(np.float32) / 32768, int(stored["rate"][0])
        if (source := self.entry(id).audio) is None:
            return None
        try:
            return read_audio(source[0], Clip(*source[1:]))
        except CascadeError as error:
            logger.warning("%s has no audio: %s", id, error)
            return None
