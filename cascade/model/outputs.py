"""Decodes many utterances into text, CTM, JSON, TextGrids, subtitles or streams, and lattices."""

import json
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from cascade.data.inputs import Inputs, blamed
from cascade.data.tiers import name_tier
from cascade.data.timelines import Result, Timed, Timeline, Timelines
from cascade.data.utterance import Utterance, utterance_path
from cascade.errors import CascadeError
from cascade.files import PathLike, atomic_file, write_text
from cascade.formats.ctm import CtmRow, format_ctm
from cascade.formats.detectors import BASELINE_STREAM, PHONE_STREAM, Detection, format_stream
from cascade.formats.lattice_output import WORD_TABLE
from cascade.formats.lattices import LatticeRecord, write_lattices
from cascade.formats.subtitles import format_srt, format_vtt, make_cues
from cascade.formats.textgrid import format_textgrid
from cascade.formats.transcripts import format_text, format_trn
from cascade.model.attempts import Attempts, utterance_inputs
from cascade.model.cascade import Cascade
from cascade.model.config import WORDS
from cascade.model.decoding import Decoding, TimedSegment, decode, with_confidences
from cascade.model.forking import may_fork
from cascade.model.steps import DetectorFiles
from cascade.model.threads import single_threaded_libraries

_Writer = Callable[[Utterance, Decoding], object]


def ctm_lines(key: str, segments: Sequence[TimedSegment | Timed]) -> str:
    rows = (Timed(*segment) for segment in segments)
    return format_ctm(
        CtmRow(key, "1", r.start, r.end - r.start, r.text, r.confidence) for r in rows
    )


def _json_line(utterance: Utterance, decoding: Decoding) -> str:
    segments = [segment._asdict() for segment in decoding.segments]
    entry = {"id": utterance.id, "tokens": decoding.tokens, "score": decoding.score}
    entry["segments"] = segments
    for segment, each in zip(segments, with_confidences(decoding), strict=True):
        segment |= {} if each.confidence is None else {"confidence": round(each.confidence, 4)}
    if decoding.phones is not None:
        entry["phones"] = [phone._asdict() for phone in decoding.phones]
    if utterance.by_recording:  # no list says where such an utterance lies
        entry |= {"recording": utterance.recording, "offset": utterance.clip.start}
    return json.dumps(entry, ensure_ascii=False) + "\n"


_LINE_FORMATS: dict[str, Callable[[Utterance, Decoding], str]] = {
    "text": lambda utterance, decoding: format_text({utterance.id: decoding.tokens}),
    "trn": lambda utterance, decoding: format_trn({utterance.id: decoding.tokens}),
    "json": _json_line,
}


def _textgrid(timeline: Timeline) -> str:
    tiers = {
        name_tier(role, speaker): [each[:3] for each in tier]
        for speaker, roles in timeline.by_speaker().items()
        for role, tier in roles.items()
    }
    return format_textgrid(tiers, timeline.seconds or 0)


_SUBTITLE_FORMATS = {"srt": format_srt, "vtt": format_vtt}


def _subtitles(cascade: Cascade, role: str, format: str, timeline: Timeline) -> str:
    """The scored tokens, as the format `text` has them, so that pauses are left out."""
    labels, cues = cascade.last_step.gives.labels, []
    for speaker, roles in timeline.by_speaker().items():
        words = [
            (each.start, each.end, token)
            for each in roles[role]
            if (token := labels.scored[labels.numbers[each.text]])
        ]
        cues += make_cues(words, timeline.seconds or 0, speaker)
    return _SUBTITLE_FORMATS[format](sorted(cues, key=lambda cue: cue.start))


def _stream(cascade: Cascade, decoding: Decoding) -> str:
    """Each label but silence, at its middle frame. Words make a baseline stream."""
    labels, shift = cascade.last_step.gives.labels, cascade.frame_shift
    detections = (
        Detection(label, (round((start + end) / shift) - 1) // 2)
        for start, end, label in decoding.segments
        if labels.numbers[label] not in labels.silence
    )
    return format_stream(BASELINE_STREAM if cascade.words else PHONE_STREAM, detections)


def decode_to_files(
    cascade: Cascade,
    data: Inputs,
    output: str,
    format: str,
    lattices: str | None,
    outside: Callable[[str], tuple[LatticeRecord | None, DetectorFiles]],
    jobs: int,
) -> None:
    """An utterance that cannot be decoded is reported, and raises once the rest are written."""
    if lattices is not None and Path(output).resolve() == Path(lattices).resolve():
        raise CascadeError(f"the text and the lattices would both go to {output}; change --output")
    attempts = Attempts(data.utterances, jobs, may_fork(cascade, data.utterances))
    spare = max(jobs // max(len(data.utterances), 1), 1)  # threads for one recording's pieces
    labels = cascade.last_step.gives.labels
    header = labels.names, cascade.frame_shift, labels.silence, labels.scored
    phones = cascade.last_step.gives.phone_names

    def decoding(utterance: Utterance) -> Decoding:
        inputs = utterance_inputs(cascade, utterance)
        with blamed(utterance.place, utterance):
            return decode(cascade, inputs, lattices is not None, *outside(utterance.id), spare)

    def records(write: _Writer) -> Iterator[LatticeRecord]:
        utterances = {each.id: each for each in data.utterances}
        for key, found in attempts.map(decoding):
            write(utterances[key], found)
            if found.lattice is not None:
                yield LatticeRecord(key, found.lattice, *header, phones=phones)

    with (
        single_threaded_libraries(),
        data.files.guard([lattices, lattices and f"{lattices}.{WORD_TABLE}"]),
        _writer(cascade, data, output, format) as write,
    ):
        if lattices is None:
            deque(records(write), maxlen=0)
        else:
            write_lattices(lattices, records(write))
    attempts.report("decoded")


@contextmanager
def _writer(cascade: Cascade, data: Inputs, path: str, format: str) -> Iterator[_Writer]:
    """Open the output, once it is certain that no part of it is an input."""
    role, subtitles = WORDS if cascade.words else "phones", format in _SUBTITLE_FORMATS
    timelines = Timelines(data.utterances, by_recording=subtitles)
    gathering = partial(_gathering, timelines, role, measure=subtitles or format == "textgrid")
    if format == "stream":
        files = _name_files(path, [each.id for each in data.utterances], "stream")
        with data.files.guard(files.values()):
            yield lambda each, found: write_text(files[each.id], _stream(cascade, found))
    elif subtitles or format == "textgrid":
        files = _name_files(path, timelines.names, format if subtitles else "TextGrid")
        text_of = partial(_subtitles, cascade, role, format) if subtitles else _textgrid
        with (
            data.files.guard(files.values()),
            gathering(lambda done: write_text(files[done.name], text_of(done))) as write,
        ):
            yield write
    elif format == "ctm":
        with (
            data.files.guard([path]),
            atomic_file(path) as out,
            gathering(lambda done: out.write(format_ctm(done.ctm_rows(role)).encode())) as write,
        ):
            yield write
    else:
        with data.files.guard([path]), atomic_file(path) as out:
            yield lambda each, found: out.write(_LINE_FORMATS[format](each, found).encode())


@contextmanager
def _gathering(
    timelines: Timelines, role: str, write: Callable[[Timeline], object], *, measure: bool
) -> Iterator[_Writer]:
    """Pass decodings on by timeline. With `measure`, each audio's exact length is looked up."""

    def add(utterance: Utterance, decoding: Decoding) -> None:
        tiers = {role: with_confidences(decoding)}
        if decoding.phones is not None:
            tiers["phones"] = [Timed(*phone) for phone in decoding.phones]
        exact = measure or utterance.by_recording
        result = Result.of(utterance, tiers) if exact else Result(utterance, tiers, None, None)
        for timeline in timelines.add(result):
            write(timeline)

    yield add
    for timeline in timelines.incomplete():
        write(timeline)


def _name_files(path: str, names: list[str], suffix: str) -> dict[str, PathLike]:
    """The file for each name: in the folder `path`, or that itself if it is named as a file."""
    if path != "-" and not path.lower().endswith(f".{suffix.lower()}"):
        return {name: utterance_path(path, name, suffix) for name in names}
    if len(names) > 1:
        raise CascadeError(
            f"a {suffix} holds one utterance, not {len(names)}; pass --output FOLDER"
        )
    return dict.fromkeys(names, path)
