"""Reads users' data once, and writes the folder that `Corpus` reads."""

import json
import logging
from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import astuple, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cascade.data.acoustics import extract
from cascade.data.audio import Audio, Clip, read_audio
from cascade.data.columns import Columns
from cascade.data.config import AcousticsConfig, DataConfig, LabelConfig, as_paths
from cascade.data.corpus import (
    ARCHIVES,
    INDEX,
    LEXICON,
    OTHER_WORDS,
    VERSION,
    Corpus,
    Entry,
    SkippedReference,
    archive_path,
)
from cascade.data.inputs import blamed, utterance_audio, utterance_features
from cascade.data.labels import LabelRules
from cascade.data.reading import Reading
from cascade.data.segmentation import GAP, NEAR_LENGTH, Segmentation
from cascade.data.sources import read_split
from cascade.data.spelling import Speller
from cascade.data.splits import (
    hold_out,
    read_first_split,
    require_alignments,
    require_dimension,
    segment_utterance,
    settle_acoustics,
    settle_columns,
)
from cascade.data.unknown_words import GUESSES, complete, read_speller
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError, located
from cascade.files import PathLike, write_text
from cascade.formats.archive import ArchiveWriter, Arrays, write_archive
from cascade.formats.lexicon import Lexicon, format_lexicon
from cascade.parallel import Executor, ordered_map
from cascade.progress import progress
from cascade.text.guesses import write_guesses

logger = logging.getLogger(__name__)

_PROBLEMS_SHOWN = 10


def ingest(
    folder: PathLike,
    data: DataConfig,
    acoustics: AcousticsConfig,
    labels: LabelConfig,
    *,
    seed: int,
    executor: Executor,
    columns: Columns | None = None,
) -> list[Path]:
    """Write the corpus into `folder`, and return every file that was read.

    For a flat start its segments are evenly spaced, until an aligner replaces them. `columns` are
    those of a CTC model that is to run on the audio, whose units the corpus then takes.
    """
    if not as_paths(data.train):
        raise CascadeError("there is no training data; set data.train")
    if columns:
        data = data.model_copy(update={"posterior_labels": columns.names})
    data, utterances, reading = read_first_split(as_paths(data.train), data)
    stored = settle_columns(utterances, data, reading)
    columns = columns or stored
    data, labels = columns.settled(data, labels, utterances)
    rules = LabelRules(labels)
    splits = {"train": _Split("train", as_paths(data.train), utterances, reading)}
    for name in ("dev", "test"):
        if paths := as_paths(getattr(data, name)):
            reading = Reading(data.allow_commands)
            splits[name] = _Split(name, paths, read_split(paths, data, reading), reading)
    for split in () if data.flat_start else splits.values():
        require_alignments(split.utterances, split.paths[0], split.reading)
    if data.flat_start and not rules.silence:
        raise CascadeError("a flat start needs a label for pauses; set labels.silence")
    given = read_speller(data, rules)
    to_spell = [each for split in splits.values() for each in split.utterances if data.flat_start]
    speller, guesses, _ = completed = complete(given, to_spell, data, units=columns.guesser)
    for finding in completed.findings():
        logger.warning("%s; see features/%s", finding, GUESSES)
    acoustics = settle_acoustics(splits["train"].utterances, data, acoustics)
    with ExitStack() as stack:
        archives = {
            kind: stack.enter_context(
                write_archive(archive_path(Path(folder), kind), kind, VERSION, {})
            )
            for kind in ARCHIVES
        }
        writer = _CorpusWriter(archives, data, acoustics, rules, speller, len(stored.names or ()))
        ids = {name: writer.add_split(split, executor) for name, split in splits.items()}
        if "dev" not in ids:
            speakers = {key: writer.entries[key].speaker for key in ids["train"]}
            held = hold_out(speakers, data.held_out, seed)
            ids["train"] = [key for key in speakers if key not in held]
            ids["dev"] = [key for key in speakers if key in held]
            logger.info("held out %d of %d utterances as dev", len(held), len(speakers))
        # What only dev or test says must add neither a label nor a word that can be recognised.
        said = (speller.tokens(writer.entries[key].words or ()) for key in ids["train"])
        entries = set(map(speller.entry, set(chain.from_iterable(said)))) if guesses else set()
        entries -= set(completed.unspelt())
        lexicon = dict(given.lexicon or {}) | {w: p for w, p in guesses.items() if w in entries}
        index = {
            "version": VERSION,
            "acoustics": acoustics.model_dump(mode="json"),
            **writer.add_segments(ids["train"], lexicon, columns),
            "transcripts": data.transcripts if data.flat_start else None,
            "posterior_labels": columns.names,
            "splits": {name: ids[name] for name in ("train", "dev", "test") if name in ids},
            "skipped": writer.skipped,
            "skipped_references": writer.skipped_references,
            "utterances": {key: entry._asdict() for key, entry in writer.entries.items()},
        }
    write_text(Path(folder) / INDEX, json.dumps(index))
    if lexicon:
        write_text(Path(folder) / LEXICON, format_lexicon(lexicon))
    if others := {word: speller.pronunciations(word) for word in guesses if word not in lexicon}:
        write_text(Path(folder) / OTHER_WORDS, format_lexicon(others))
    if guesses:  # this list is for the user, who may edit it, so no stage reads it
        write_guesses(Path(folder) / GUESSES, guesses)
    files = {*rules.files, *as_paths(data.lexicon), *as_paths(data.g2p)}.union(
        *(split.reading.files for split in splits.values())
    )
    return sorted({path.absolute() for path in files})


def recompute_features(corpus: Corpus, executor: Executor) -> None:
    """Write the corpus's archive of features again, from its audio files."""

    def compute(key: str) -> Arrays:
        entry = corpus.entry(key)
        if entry.audio is None or corpus.acoustics.kind == "stored":
            raise CascadeError(f"{path} is missing; delete {corpus.folder}, and run again")
        if not Path(entry.audio[0]).is_file():
            raise CascadeError(
                f"{entry.audio[0]} has gone, and {path} must be made from it again; put it back, "
                "or start anew with --stage 0"
            )
        with located(f"utterance {key}"):
            audio = read_audio(entry.audio[0], Clip(*entry.audio[1:]))
            return _as_stored(extract(*audio, corpus.acoustics), entry.half)

    ids, path = corpus.every_id(), archive_path(corpus.folder, "features")
    with write_archive(path, "features", VERSION, {}) as archive:
        for key, arrays in zip(progress(ids, "features"), executor.map(compute, ids), strict=True):
            archive.add(key, arrays)


def _as_stored(features: np.ndarray, half: bool) -> Arrays:
    return {"features": features.astype(np.float16) if half else features}


class _Split(NamedTuple):
    name: str
    paths: list[Path]
    utterances: list[Utterance]
    reading: Reading


class _Prepared(NamedTuple):
    features: np.ndarray
    segmentation: Segmentation
    audio: Audio | None  # only if it cannot be read again from a file


class _CorpusWriter:
    def __init__(
        self,
        archives: dict[str, ArchiveWriter],
        data: DataConfig,
        acoustics: AcousticsConfig,
        rules: LabelRules,
        speller: Speller,
        dimension: int,
    ) -> None:
        self._speller = speller
        self._archives, self._data, self._acoustics, self._rules = archives, data, acoustics, rules
        self._segmentations: dict[str, Segmentation] = {}
        self._places: dict[str, str] = {}
        self.dimension = dimension  # of the features, or 0 until the first utterance sets it
        self.entries: dict[str, Entry] = {}
        self.skipped: dict[str, str] = {}
        self.skipped_references: dict[str, dict[str, SkippedReference]] = defaultdict(dict)

    def add_split(self, split: _Split, executor: Executor) -> list[str]:
        """Write the features of each good utterance, and return their ids."""
        reading, total = split.reading, len(split.utterances)
        share = self._data.max_bad_share
        allowed = min(max(share * total, share > 0), total - 1)
        # A worker has a working folder of its own, so it is sent absolute paths.
        clips = ((u.audio_file and u.audio_file.absolute(), u.clip) for u in split.utterances)
        computed = executor.map(partial(_file_features, self._acoustics), clips)
        pairs = zip(split.utterances, computed, strict=True)
        results = ordered_map(lambda pair: self._prepare(*pair, reading), pairs, executor.jobs)
        ids, reasons = [], []
        for utterance, prepared in zip(
            split.utterances, progress(results, split.name, total), strict=True
        ):
            if prepared is not None:
                with reading.attempt(None, utterance.id):
                    ids.append(self._add(utterance, prepared, split))
            if utterance.id in reading.bad:
                reasons.append(self.skipped.setdefault(utterance.id, reading.bad[utterance.id]))
                self.skipped_references[split.name][utterance.id] = self._reference(utterance)
            if len(reasons) > allowed:
                spare = utterance.matrix is not None and self._acoustics.kind != "stored"
                raise CascadeError(
                    f"{reasons[0]}. At least {len(reasons)} of the {total} {split.name} "
                    f"utterances are bad, too many for data.max_bad_share={share:g}; "
                    f"`cascade validate {split.paths[0]}` lists every problem"
                    + (", and acoustics.kind=stored would need no audio" if spare else "")
                )
        _log_findings(split, reasons)
        return ids

    def _reference(self, utterance: Utterance) -> SkippedReference:
        """What is known to be said in an utterance that is skipped, for it to count as deleted."""
        names = None
        if utterance.alignment and not self._data.flat_start:
            names = list(map(self._rules.training_label, utterance.alignment.labels))
        elif utterance.words is not None and (self._data.flat_start or self._speller.lexicon):
            ways = map(self._speller.pronunciations, self._speller.tokens(utterance.words))
            names = [phone for each in ways for phone in next(iter(each), ())]
        spoken = [name for name in names or () if name]
        labels = self._rules.label_set(set(spoken))
        tokens = labels.tokens(map(labels.numbers.__getitem__, spoken))
        return SkippedReference(None if names is None else tokens, utterance.words)

    def _prepare(
        self, utterance: Utterance, features: np.ndarray | None, reading: Reading
    ) -> _Prepared | None:
        if utterance.id in reading.bad:
            return None
        with reading.attempt(None, utterance.id):
            audio = None
            if utterance.audio and not utterance.audio_file and self._acoustics.kind != "stored":
                audio = loaded = utterance_audio(utterance)
                utterance = replace(utterance, audio=lambda: loaded)
            if features is None:
                features = utterance_features(utterance, self._acoustics)
            elif utterance.audio_file:
                reading.use(utterance.audio_file)
            if self._data.flat_start:
                spaced = self._speller.evenly_spaced(utterance, len(features))
                return _Prepared(features, spaced, audio)
            shift = self._acoustics.frame_shift
            segmentation = segment_utterance(
                utterance, len(features), shift, self._data, self._rules, reading
            )
            return _Prepared(features, segmentation, audio)
        return None

    def _add(self, utterance: Utterance, prepared: _Prepared, split: _Split) -> str:
        frames, dimension = prepared.features.shape
        self.dimension = self.dimension or dimension
        with blamed(utterance.matrix_place or utterance.place, utterance):
            require_dimension(dimension, self.dimension)
        key = utterance.id
        if self._places.get(key) == utterance.place:
            split.reading.note("utterances that are also in an earlier split", key)
            return key
        while key in self._places:
            key = f"{split.name}-{key}"
        if key != utterance.id:
            split.reading.note("ids also used in an earlier split, and so renamed", key)
        self._places[key], self._segmentations[key] = utterance.place, prepared.segmentation
        # Dev and test keep every bit, so that their results are those of `cascade decode`.
        half = split.name == "train" and self._acoustics.kind != "stored"
        self._archives["features"].add(key, _as_stored(prepared.features, half))
        if prepared.audio is not None:
            samples, rate = prepared.audio
            samples = np.clip(np.round(samples * 32768), -32768, 32767).astype(np.int16)
            self._archives["audio"].add(key, {"samples": samples, "rate": np.array([rate])})
        file = utterance.audio_file
        source = (str(file.absolute()), *astuple(utterance.clip)) if file else None
        self.entries[key] = Entry(utterance.speaker, frames, utterance.words, source, half)
        return key

    def add_segments(self, train: list[str], lexicon: Lexicon, columns: Columns) -> dict[str, Any]:
        """Number the labels, those of `train` first, write the segments and describe the labels."""
        counts = Counter(label for key in train for label in self._segmentations[key].labels)
        pause = self._rules.pause(counts)
        known = {label or pause for label in counts}
        if self._data.flat_start:
            known |= {phone for ways in lexicon.values() for way in ways for phone in way}
        # A CTC model can say units that training lacks, and its blanks need a pause to fill.
        if by_ctc := columns.covers(known - {pause}, self._rules):
            known |= {pause, *filter(None, map(self._rules.training_label, columns.units))}
        unseen = Counter(
            label or pause
            for segmentation in self._segmentations.values()
            for label in segmentation.labels
            if (label or pause) not in known
        )
        if unseen:
            logger.warning(
                "%d dev or test segments have labels that training lacks, and count as errors "
                "where they are scored: %s",
                unseen.total(),
                " ".join(sorted(unseen)),
            )
        names = sorted(known) + sorted(unseen)
        numbers = {name: number for number, name in enumerate(names)}
        for key, (boundaries, labels, _) in self._segmentations.items():
            column = [numbers[pause if label == GAP else label] for label in labels]
            rows = np.column_stack([boundaries[:-1], boundaries[1:], column]).astype(np.int32)
            self._archives["segments"].add(key, {"segments": rows})
        return {
            "labels": self._rules.label_set(sorted(known)).to_json(),
            "every_label": self._rules.label_set(names).to_json(),
            "posterior_blank": columns.blank if by_ctc else None,
        }


def _file_features(acoustics: AcousticsConfig, clip: tuple[Path | None, Clip]) -> np.ndarray | None:
    """What any machine can compute. The rest, and any error, is left for the process that reads."""
    if clip[0] is None or acoustics.kind == "stored":
        return None
    try:
        return extract(*read_audio(clip[0], clip[1]), acoustics)
    except CascadeError:
        return None


def _log_findings(split: _Split, reasons: list[str]) -> None:
    for note in split.reading.summarise_notes():
        # Tools count frames differently, so nearly every corpus is a frame or two out.
        level = logging.INFO if note.startswith(NEAR_LENGTH) else logging.WARNING
        logger.log(level, "%s: %s", split.name, note)
    others = sorted(set(split.reading.problems) - set(reasons))
    for problem in reasons[:_PROBLEMS_SHOWN] + others[:_PROBLEMS_SHOWN]:
        logger.warning("%s", problem)
    if reasons:
        total = len(split.utterances)
        logger.warning("skipped %d of the %d %s utterances", len(reasons), total, split.name)
    if max(len(reasons), len(others)) > _PROBLEMS_SHOWN:
        logger.warning("`cascade validate %s` lists every problem", split.paths[0])
