"""Aligns many utterances into TextGrids, CTM files, a table and a page of what to check."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from cascade.data.aligned_folder import AlignedFolder
from cascade.data.alignment_table import COLUMNS, table_rows
from cascade.data.config import DataConfig
from cascade.data.inputs import Inputs, blamed
from cascade.data.least_certain import LeastCertain
from cascade.data.timelines import Result, Timed, Timeline, Timelines
from cascade.data.utterance import Utterance
from cascade.files import atomic_file
from cascade.formats.ctm import format_ctm
from cascade.formats.spreadsheet import format_csv
from cascade.model.aligning import align
from cascade.model.attempts import Attempts, utterance_inputs, utterance_words
from cascade.model.cascade import Cascade
from cascade.model.forking import may_fork
from cascade.model.spellers import complete_for_model, model_speller
from cascade.model.threads import single_threaded_libraries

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
    known = model_speller(cascade, spelling)
    completed = complete_for_model(cascade, known, data.utterances, spelling)
    speller = completed.speller
    roles = ["phones"] if speller.lexicon is None else ["words", "phones"]
    guessed = set(completed.guessed())
    silence = {cascade.labels.names[label] for label in cascade.labels.silence}
    least_certain = LeastCertain(words_to_check, roles[0], silence)

    def aligned(utterance: Utterance) -> tuple[Any, ...]:
        inputs = utterance_inputs(cascade, utterance)
        words = utterance_words(utterance)
        with blamed(utterance.place, utterance):
            found = align(cascade, inputs, words, speller, guessed)
        tiers = {role: [Timed(*each) for each in found[role]] for role in roles}
        return Result.of(utterance, tiers)[1:]  # an utterance cannot leave a forked process

    def write(timeline: Timeline) -> None:
        output.write_textgrid(timeline)
        for role, stream in ctms.items():
            stream.write(format_ctm(timeline.ctm_rows(role)).encode())
        table.write(format_csv(table_rows(timeline)).encode(errors="backslashreplace"))
        least_certain.add(timeline)

    attempts = Attempts(data.utterances, jobs, may_fork(cascade, data.utterances))
    timelines, by_id = Timelines(data.utterances, by_recording), {u.id: u for u in data.utterances}
    with single_threaded_libraries(), closing(AlignedFolder(folder, data.files)) as output:
        if findings := completed.findings():
            listed = output.write_guesses(completed.guesses)
            log.warning("%s; see %s", "; ".join(findings), listed)
        paths = {role: output.ctm_path(role) for role in roles}
        with ExitStack() as stack:
            ctms = {role: stack.enter_context(atomic_file(path)) for role, path in paths.items()}
            table = stack.enter_context(output.open_report(TABLE))
            table.write(format_csv([COLUMNS]).encode())
            for key, found in attempts.map(aligned):
                for timeline in timelines.add(Result(by_id[key], *found)):
                    write(timeline)
            for timeline in timelines.incomplete():
                write(timeline)
        for path in paths.values():
            output.add_ctm(path)
        if words_to_check:
            with output.open_report(PAGE) as page:
                page.write(least_certain.page().encode())
    attempts.report("aligned")
