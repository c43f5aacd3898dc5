"""Aligns many utterances into TextGrids, CTM files, a table and a page of what to check."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path

from cascade.data.aligned_folder import AlignedFolder
from cascade.data.alignment_table import COLUMNS, table_rows
from cascade.data.columns import Columns
from cascade.data.config import DataConfig, as_paths
from cascade.data.inputs import Inputs, blamed
from cascade.data.least_certain import LeastCertain
from cascade.data.marks import GUESSED
from cascade.data.spelling import Speller
from cascade.data.timelines import Result, Timed, Timeline, Timelines
from cascade.data.unknown_words import add_lexicons, complete
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.files import atomic_file
from cascade.formats.ctm import format_ctm
from cascade.formats.spreadsheet import format_csv
from cascade.model.aligning import align
from cascade.model.attempts import Attempts, utterance_inputs
from cascade.model.cascade import Cascade
from cascade.model.threads import single_threaded_libraries
from cascade.text.pieces import Pieces

log = logging.getLogger(__name__)

TABLE, PAGE = "alignment.csv", "check.html"


def align_to_files(
    cascade: Cascade,
    data: Inputs,
    spelling: DataConfig,
    folder: Path,
    jobs: int,
    *,
    by_recording: bool = False,
    words_to_check: int = 100,
) -> None:
    """Align `data` on `jobs` threads, and write TextGrids, CTMs and reports into `folder`.

    `spelling` says what the transcripts' units are, which lexicons add to the model's, and what
    becomes of unknown words. With `by_recording`, Kaldi's segments and Lhotse's cuts go with their
    recordings, as the stretches of a TextGrid always do. The page lists at most `words_to_check`
    words, and with 0 there is none.

    Raises:
        CascadeError: Once the rest are written, if an utterance could not be aligned.
    """
    known, units = _speller(cascade, spelling), _ctc_units(cascade)
    completed = complete(known, data.utterances, spelling, cascade.labels, units)
    speller = completed.speller
    roles = ["phones"] if speller.lexicon is None else ["words", "phones"]
    guessed = set(completed.guessed())
    silence = {cascade.labels.names[label] for label in cascade.labels.silence}
    least_certain = LeastCertain(words_to_check, roles[0], silence)

    def was_guessed(word: str) -> bool:
        return bool(guessed) and speller.entry(word) in guessed

    def aligned(utterance: Utterance) -> Result:
        inputs = utterance_inputs(cascade, utterance)
        if utterance.words is None and utterance.transcript_problem:
            raise CascadeError(utterance.transcript_problem)
        with blamed(utterance.place, utterance):
            if utterance.words is None:
                raise CascadeError(
                    "there is no transcript; give it in `text`, in a .lab, .txt or TextGrid file "
                    "beside the audio, or with --text"
                )
            found = align(cascade, inputs, utterance.words, speller)
        tiers = {role: [Timed(*each) for each in found[role]] for role in roles}
        if "words" in tiers:
            tiers["words"] = [
                word._replace(mark=GUESSED) if not word.mark and was_guessed(word.text) else word
                for word in tiers["words"]
            ]
        return Result.of(utterance, tiers)

    def write(timeline: Timeline) -> None:
        output.write_textgrid(timeline)
        for role, stream in ctms.items():
            stream.write(format_ctm(timeline.ctm_rows(role)).encode())
        table.write(format_csv(table_rows(timeline)).encode(errors="backslashreplace"))
        least_certain.add(timeline)

    attempts, timelines = Attempts(data.utterances, jobs), Timelines(data.utterances, by_recording)
    with single_threaded_libraries(), closing(AlignedFolder(folder, data.files)) as output:
        if findings := completed.findings():
            listed = output.write_guesses(completed.guesses)
            log.warning("%s; see %s", "; ".join(findings), listed)
        paths = {role: output.ctm_path(role) for role in roles}
        with ExitStack() as stack:
            ctms = {role: stack.enter_context(atomic_file(path)) for role, path in paths.items()}
            table = stack.enter_context(output.open_report(TABLE))
            table.write(format_csv([COLUMNS]).encode())
            for _, result in attempts.map(aligned):
                for timeline in timelines.add(result):
                    write(timeline)
            for timeline in timelines.incomplete():
                write(timeline)
        for path in paths.values():
            output.add_ctm(path)
        if words_to_check:
            with output.open_report(PAGE) as page:
                page.write(least_certain.page().encode())
    attempts.report("aligned")


def _ctc_units(cascade: Cascade) -> Pieces | None:
    """A model on another's CTC posteriors spells new words as it did its training data's."""
    network = cascade.encoders["network"]
    outside = cascade.front_end.config.posteriors or network._pretrained
    if not outside or "frame" not in network.streams:
        return None
    stream = network.streams["frame"]
    return Columns([name or "<deleted>" for name in stream.labels or ()], stream.blank).guesser


def _speller(cascade: Cascade, spelling: DataConfig) -> Speller:
    """A model with no lexicon, that is given none, takes transcripts of phones."""
    own, rules = cascade.spelling.lexicon, cascade.label_rules()
    has_words = own or spelling.lexicon or spelling.transcripts == "letters"
    if spelling.transcripts == "phones" or not has_words:
        return Speller(None, rules, None)
    source = ", ".join(map(str, as_paths(spelling.lexicon))) or "the model's lexicon"
    numbers = spelling.numbers or cascade.spelling.numbers
    speller = Speller({}, rules, source, numbers, cascade.spelling.g2p)
    return add_lexicons(speller.extended(own or {}), spelling, rules)
