"""Makes the first word lattices, or imports them, and gathers the detector streams."""

import logging
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from cascade.data.columns import Columns
from cascade.data.config import as_paths
from cascade.data.corpus import Corpus
from cascade.data.labels import LabelRules
from cascade.data.spelling import Speller, are_unknown_speech
from cascade.data.unknown_words import GUESSES
from cascade.data.words import WordCorpus
from cascade.errors import CascadeError, located
from cascade.formats.archive import Archive, write_archive
from cascade.formats.arpa import read_arpa
from cascade.formats.detectors import BASELINE_STREAM, StreamFiles, read_dictionary
from cascade.formats.lattice_archive import LatticeArchive, write_lattice_archive
from cascade.formats.lattices import read_lattices
from cascade.formats.lazy_file import LazyFile
from cascade.formats.lexicon import read_lexicon
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.path import Path as BestPath
from cascade.graphs.words import PAUSE
from cascade.model.cascade import Cascade
from cascade.model.config import WORDS, WordsConfig
from cascade.model.steps import Given, run_steps
from cascade.model.word_searches import FirstPassSearch
from cascade.model.words import ImportedLattice, Vocabulary, WordStep, word_labels
from cascade.pipeline.stages.decodes import write_decodes
from cascade.pipeline.stages.language import arpa_path, level_models, lm_files, text_sentences
from cascade.pipeline.workspace import (
    DETECTIONS,
    DETECTIONS_KIND,
    DETECTIONS_VERSION,
    Made,
    Workspace,
)
from cascade.progress import progress
from cascade.registry import source_files
from cascade.text.guesses import write_guesses
from cascade.text.letters import Letters
from cascade.text.tokeniser import is_word
from cascade.training.pruning import LatticeCounts

log = logging.getLogger(__name__)


def make_word_lattices(with_train: bool, work: Workspace, folder: Path) -> Made:
    """Add the step to words to the model, and write its lattices and its detector streams."""
    config, phones = work.config.words, work.phones
    assert config is not None
    speller, files = _completed(work, _speller(work), folder), StreamFiles(as_paths(config.streams))
    corpus = WordCorpus(phones, word_labels(speller, phones.labels), speller)
    splits = ["train"] * with_train + work.reported_splits()
    lm, lm_for = level_models(work, corpus, config.lm)
    assert lm is not None
    dictionaries = dict(map(read_dictionary, as_paths(config.dictionaries)))
    units = _units(files, corpus.ids("train"))
    vocabulary = Vocabulary(speller, corpus.labels, lm, list(units), units, dictionaries)
    cascade = work.model().with_words(config, vocabulary)
    words = cascade.words
    assert words is not None
    if isinstance(words, FirstPassSearch) and words.scorer:
        words.scorer.start_from(work.examples(cascade.without_words(), "train").training_set())
    work.save(cascade, folder)
    _report_unknown_words(corpus, splits)

    with write_archive(folder / DETECTIONS, DETECTIONS_KIND, DETECTIONS_VERSION, {}) as streams:
        stored = set()
        for key, detections in _write_lattices(work, cascade, corpus, lm_for, splits, folder):
            if key not in stored:
                streams.add(key, detections)
            stored.add(key)
    summary = {split: _scored(work, words, corpus, folder, split) for split in splits[with_train:]}
    named = (config.lexicon, *lm_files(work, config.lm), config.lattice_words)
    folders = (config.lattices, config.streams, config.dictionaries)
    inputs = [*filter(None, named), *(path for paths in folders for path in as_paths(paths))]
    inputs += source_files(*(feature.kind for feature in config.features))
    inputs += [file for path in inputs if path.is_dir() for file in path.glob("[!.]*")]
    return Made({"systems": {WORDS: summary | {"unit": WORDS}}}, inputs)


def restore_word_lattices(work: Workspace, folder: Path, splits: list[str]) -> None:
    """Write the finished stage's lattices again. Its detector streams are still there."""
    cascade = work.model()
    assert work.config.words is not None
    corpus = work.corpus(cascade)
    _, lm_for = level_models(work, corpus, work.config.words.lm if "train" in splits else None)
    deque(_write_lattices(work, cascade, corpus, lm_for, splits, folder), maxlen=0)


def _write_lattices(
    work: Workspace,
    cascade: Cascade,
    corpus: Corpus,
    lm_for: Callable[[str], NgramModel | None],
    splits: list[str],
    folder: Path,
) -> Iterator[tuple[str, Mapping[str, np.ndarray]]]:
    """Write each split's archive, and yield each utterance's id and detector streams on the way."""
    words, config = cascade.words, work.config.words
    assert words is not None and config is not None
    files, kept = StreamFiles(as_paths(config.streams)), words.gives.phone_names
    header = corpus.labels.names, corpus.frame_shift, (PAUSE,), corpus.labels.scored
    with ExitStack() as stack:
        imported = _imported(words, config, corpus, splits, folder / "imported.lat", stack)
        for split in splits:
            models = lm_for if split == "train" else lambda key: None
            made = _made(work, cascade.without_words(), words, split, imported, files, models)
            with write_lattice_archive(folder / f"{split}.lat", *header, phones=kept) as archive:
                for key, lattice, detections in progress(made, split, len(corpus.ids(split))):
                    archive.add(key, lattice)
                    yield key, detections


def _speller(work: Workspace) -> Speller:
    assert work.config.words is not None
    if path := work.config.words.lexicon:
        return Speller(read_lexicon(path), LabelRules(work.config.labels), path)
    if lexicon := work.phones.lexicon:
        return Speller(lexicon, None, "the lexicon")
    raise CascadeError("words need their pronunciations; set words.lexicon")


def _completed(work: Workspace, speller: Speller, folder: Path) -> Speller:
    """Guess the pronunciations of the language model's words that the lexicon lacks."""
    config, data = work.config.words, work.config.data
    assert config is not None
    sentences: Iterable[Sequence[str]] = ()
    if not (path := arpa_path(work, config.lm)):
        if texts := as_paths(config.lm.text):
            sentences = text_sentences(work, texts, speller.read_sentences)
    elif config.reads_first_pass:
        sentences = ([word] for word in read_arpa(path).vocabulary if is_word(word))
    by_letters = work.phones.transcripts == "letters" and config.lexicon is None
    if data.unknown_words == "refuse" and not by_letters:
        return speller
    units = Columns(work.phones.posterior_labels, work.phones.posterior_blank).guesser
    guesser = (units or Letters()) if by_letters else data.g2p and data.g2p.expanduser()
    _, guesses = speller.completed(sentences, guesser, work.phones.labels)
    spelt = {word: ways for word, ways in guesses.items() if not are_unknown_speech(ways)}
    if guesses:
        write_guesses(folder / GUESSES, guesses)
        log.warning(
            "the lexicon lacks %d of the language model's words: %d are guessed, and the rest "
            "cannot be spelt or recognised; see lattices/words/%s",
            len(guesses), len(spelt), GUESSES,
        )  # fmt: skip
    return speller.extended(spelt) if spelt else speller


def _units(files: StreamFiles, train: list[str]) -> dict[str, list[str]]:
    """Each outside stream's units in the training set."""
    units: dict[str, set[str]] = defaultdict(set, {name: set() for name in files.names()})
    for key in train:
        for name, (_, detections) in files.of(key).items():
            units[name].update(unit for unit, _ in detections if name != BASELINE_STREAM)
    return {name: sorted(each) for name, each in units.items()}


def _report_unknown_words(corpus: WordCorpus, splits: list[str]) -> None:
    known = set(corpus.labels.names)
    for split in splits:
        words = (word for key in corpus.ids(split) for word in corpus.reference(key))
        if unknown := [word for word in words if word not in known]:
            log.warning(
                "%s: %d words are not in the lexicon, and cannot be recognised: %s",
                split, len(unknown), " ".join(sorted(set(unknown))[:10]),
            )  # fmt: skip


def _imported(
    words: WordStep,
    config: WordsConfig,
    corpus: Corpus,
    splits: list[str],
    scratch: Path,
    stack: ExitStack,
) -> Mapping[str, Lattice] | None:
    """The lattices of words.lattices, in a scratch file, as they may come in any order."""
    shift = corpus.frame_shift
    if not isinstance(words, ImportedLattice):
        return None
    wanted = {key for split in splits for key in corpus.ids(split)}
    stack.callback(scratch.unlink, missing_ok=True)
    with write_lattice_archive(scratch, corpus.labels.names, shift) as archive:
        for path in as_paths(config.lattices):
            for record in progress(read_lattices(path, words=config.lattice_words), "importing"):
                if (key := record.key) in wanted:
                    with located(f"{path}: utterance {key}"):
                        archive.add(key, words.convert(record, corpus.num_frames(key), shift))
    found = LatticeArchive(scratch)
    for split in splits:
        missing = [key for key in corpus.ids(split) if key not in found]
        if len(missing) == len(corpus.ids(split)):
            raise CascadeError(
                f"words.lattices has no {split} utterance, such as {missing[0]}; add their lattices"
            )
        if missing:
            log.warning(
                "%d %s utterances have no lattice, and are taken to be decoded as empty: %s",
                len(missing), split, " ".join(missing[:10]),
            )  # fmt: skip
    return found


def _made(
    work: Workspace,
    cascade: Cascade,
    words: WordStep,
    split: str,
    imported: Mapping[str, Lattice] | None,
    files: StreamFiles,
    lm_for: Callable[[str], NgramModel | None],
) -> Iterator[tuple[str, Lattice, Mapping[str, np.ndarray]]]:
    before = cascade.route(cascade.steps[str(words.source)])
    load = work.examples(cascade, split).load
    stored = None
    if not isinstance(words, FirstPassSearch):
        stored = LatticeArchive(work.folders[str(words.source)] / f"{split}.lat")

    def one(key: str) -> tuple[str, Lattice, Mapping[str, np.ndarray]]:
        frames = load(key).frames
        phones = run_steps(before, frames, Given())[1] if stored is None else stored[key]
        other = None if imported is None else imported.get(key) or _silent(frames.num_frames)
        with located(f"utterance {key}"):
            given = Given(lattice=other, detectors=files.of(key))
            frames, lattice = words.run(frames, phones, given, lm_for(key))
        return key, lattice, dict(frames.detected)

    return work.executor.map(one, work.phones.ids(split))


def _silent(frames: int) -> Lattice:
    return Lattice.from_segments([0], [frames], [PAUSE], [0.0])


def _scored(
    work: Workspace, words: WordStep, corpus: WordCorpus, folder: Path, split: str
) -> dict[str, Any]:
    """The errors of the baseline stream, and the size and oracle error of the lattices."""
    lattices, ids = LatticeArchive(folder / f"{split}.lat"), corpus.ids(split)
    streams = LazyFile(Archive, folder / DETECTIONS, DETECTIONS_KIND, DETECTIONS_VERSION)

    def baseline(key: str) -> BestPath:
        if BASELINE_STREAM not in words.outside:
            return words.best_path(lattices[key])
        # A stream has only its words' midpoints, so the boundaries are put halfway between.
        middle, word = streams()[key][BASELINE_STREAM].T
        bounds = np.concatenate(
            [[0], (middle[:-1] + middle[1:] + 1) // 2, [corpus.num_frames(key)]]
        )
        return BestPath(0.0, bounds[:-1], bounds[1:], word if len(word) else np.array([PAUSE]))

    def measured(key: str) -> LatticeCounts:
        return LatticeCounts.of(
            lattices[key], corpus.segments(key), corpus.reference(key), corpus.labels
        )

    errors = write_decodes(work, corpus, folder, split, work.executor.map(baseline, ids))
    return errors.summary() | LatticeCounts.total(work.executor.map(measured, ids)).summary()
