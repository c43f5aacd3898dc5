"""Finds each utterance's alignment: where the configuration says, or else beside the data."""

from dataclasses import replace
from pathlib import Path

from cascade.data.audio import WHOLE
from cascade.data.config import DataConfig, as_paths
from cascade.data.folder import having_suffix, list_files
from cascade.data.kaldi_alignments import ALI_NAME, AlignmentFile
from cascade.data.label_files import LABEL_SUFFIXES, LabelFiles, with_tier
from cascade.data.reading import Reading
from cascade.data.utterance import Alignment, Utterance
from cascade.errors import located

_USUAL_NAMES = ("phones.ctm", "phone.ctm", "ali.ctm", "alignments.ctm", "alignment.ctm")


def with_alignments(
    utterances: list[Utterance], source: Path, config: DataConfig, reading: Reading
) -> list[Utterance]:
    """`source` is the folder or the file that the utterances came from."""
    given = as_paths(config.alignments)
    folder = source if source.is_dir() else source.parent
    tables: list[Path] = []
    files: list[Path] = []
    for path in given or [source]:
        if path.is_dir():
            tables += _tables_in(path)
            files += list_files(path, reading)
        elif having_suffix([path], LABEL_SUFFIXES):
            files.append(path)
        elif given:
            tables.append(path)
    known_problems = len(reading.problems)
    alignments = _read_tables(tables, folder, config, reading)
    label_files = LabelFiles(files, utterances, config.tier, reading)
    aligned = []
    for utterance in utterances:
        with reading.attempt(None, utterance.id):
            if (alignment := _look_up(utterance, alignments, reading)) is not None:
                utterance = replace(utterance, alignment=alignment)
            elif utterance.tiers and not given:
                with located(utterance.place):
                    utterance = with_tier(utterance, utterance.tiers, config.tier)
            else:
                utterance = label_files.attach(utterance)
        aligned.append(utterance)
    reading.alignment_problem = next(iter(reading.problems[known_problems:]), None)
    if not given:  # what is given serves other splits too
        known = {key for each in utterances for key in (each.id, each.alias, each.recording)}
        for key in alignments.keys() - known:
            reading.note("alignments of no utterance, passed over", key)
        for path in [] if alignments or reading.bad else label_files.unused():
            reading.note("label files with no audio, passed over", path)
    return aligned


def _tables_in(folder: Path) -> list[Path]:
    """The files of one set of alignments directly inside `folder`."""
    files = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    for name in _USUAL_NAMES:
        if usual := [path for path in files if path.name in (name, f"{name}.gz")]:
            return usual[:1]
    ctms = [path for path in files if path.name.lower().endswith((".ctm", ".ctm.gz"))]
    alis = [path for path in files if ALI_NAME.fullmatch(path.name)]
    return alis or [path for path in ctms if "word" not in path.name.lower()]


def _read_tables(
    tables: list[Path], folder: Path, config: DataConfig, reading: Reading
) -> dict[str, Alignment]:
    alignments: dict[str, Alignment] = {}
    for path in tables:
        with reading.attempt(None):
            for key, alignment in AlignmentFile(path, folder, config, reading):
                first = alignments.setdefault(key, alignment)
                if first is not alignment:
                    problem = f"{key} is also aligned at {first.place}; keep one"
                    reading.report(f"{alignment.place}: {problem}", key)
    return alignments


def _look_up(
    utterance: Utterance, alignments: dict[str, Alignment], reading: Reading
) -> Alignment | None:
    for key in (utterance.id, utterance.alias, utterance.recording):
        if key is not None and key != utterance.id and key in reading.bad:
            reading.bad.setdefault(utterance.id, reading.bad[key])
        if key in alignments:
            cut = key not in (utterance.id, utterance.alias) and utterance.clip != WHOLE
            return alignments[key].within(utterance.clip) if cut else alignments[key]
    return None
