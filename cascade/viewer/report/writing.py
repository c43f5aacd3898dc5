"""Puts the report together, and writes its folder."""

import json
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from cascade.errors import CascadeError
from cascade.files import atomic_folder
from cascade.viewer.experiment import ExperimentFolder, Learner
from cascade.viewer.markup import file_stem
from cascade.viewer.report import charts, tables
from cascade.viewer.report.document import (
    Block,
    Cell,
    Heading,
    Link,
    Paragraph,
    Picture,
    Table,
    as_html,
    as_markdown,
)
from cascade.viewer.view import LatticeView

VERSION = 1
MANIFEST = ".report.json"  # lists the files, so that nothing else is ever replaced with them
SPLIT = "dev"  # the set whose errors may be studied without tuning on test

Viewer = Callable[[str], LatticeView]

log = logging.getLogger(__name__)


def write_report(
    viewers: Mapping[ExperimentFolder, Viewer], folder: Path, *, worst: int, seed: int
) -> None:
    """Replace `folder` with a report on these experiments, each with what views its utterances."""
    experiments = list(viewers)
    _check_replaceable(folder)
    _name_apart(experiments)
    with atomic_folder(folder.resolve()) as partial:
        blocks = [
            *_error_rates(experiments, seed),
            *_paired_tests(experiments, seed),
            *_pruning(experiments),
            *_learning(experiments),
        ]
        for number, (experiment, viewer) in enumerate(viewers.items(), 1):
            suffix = f": {experiment.name}" * (len(experiments) > 1)
            blocks += [Heading(f"Confusions{suffix}"), *_confusions(experiment, number)]
            if pages := list(_worst_utterances(experiment, viewer, worst, partial, number)):
                blocks += [Heading(f"Worst utterances{suffix}"), *pages]
        if any(experiment.results.stages for experiment in experiments):
            blocks += [Heading("Time per stage"), tables.stage_times(experiments)]

        title = ", ".join(experiment.name for experiment in experiments)
        (partial / "report.md").write_text(as_markdown(title, blocks), "utf-8")
        (partial / "report.html").write_text(as_html(title, blocks), "utf-8")
        for block in blocks:
            if isinstance(block, Picture):
                (partial / block.file).write_bytes(block.svg)
        (partial / MANIFEST).write_text(json.dumps({"version": VERSION, "files": _files(partial)}))


def _files(folder: Path) -> list[str]:
    paths = (path for path in folder.rglob("*") if path.name not in (MANIFEST, ".DS_Store"))
    return sorted(path.relative_to(folder).as_posix() for path in paths if not path.is_dir())


def _check_replaceable(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or folder.samefile(Path.cwd())):
        raise CascadeError(
            f"{folder} is a file or the current folder; name a new folder with --output"
        )
    try:
        ours = set(json.loads((folder / MANIFEST).read_bytes())["files"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        ours = set()
    if others := [name for name in _files(folder) if name not in ours]:
        raise CascadeError(
            f"{folder} holds {others[0]}, which is no part of a report and would be lost; "
            "move it, or name another folder with --output"
        )


def _name_apart(experiments: Sequence[ExperimentFolder]) -> None:
    """Experiments that share a name go by their folders' names, or else by their whole paths."""
    for rename in (lambda folder: folder.resolve().name, str):
        uses = Counter(experiment.name for experiment in experiments)
        for experiment in experiments:
            if uses[experiment.name] > 1:
                experiment.name = rename(experiment.folder)


def _qualified(
    experiments: Sequence[ExperimentFolder], experiment: ExperimentFolder, name: str
) -> str:
    return f"{experiment.name}: {name}" if len(experiments) > 1 else name


def _error_rates(experiments: Sequence[ExperimentFolder], seed: int) -> Iterator[Block]:
    yield Heading("Error rates")
    yield Paragraph(
        "Brackets hold 95% intervals from a bootstrap over utterances. Final systems are in bold. "
        "Density is the number of edges per reference segment in the lattices that a level kept, "
        "and oracle error is that of their best possible paths."
    )
    if len(experiments) > 1:
        yield tables.side_by_side(experiments, seed)
    for experiment in experiments:
        final, sizes = experiment.results.final, []
        for split in experiment.splits(final):
            _, tokens = experiment.errors_and_tokens(final, split)
            sizes.append(f"{split} has {tokens.sum():,} tokens in {len(tokens):,} utterances")
        yield Paragraph(f"In {experiment.name}, {', and '.join(sizes)}.")
        yield tables.ablation(experiment, seed)


def _paired_tests(experiments: Sequence[ExperimentFolder], seed: int) -> Iterator[Block]:
    table = tables.paired_tests(experiments, seed)
    if table.rows:
        yield Heading("Paired tests")
        yield Paragraph(
            "A negative change means fewer errors; its 95% interval is from a paired bootstrap. "
            "Better, same and worse count utterances. p is from the exact two-sided permutation "
            "test, and is bold below 0.05. Systems are tuned on dev, so only test is a fair trial."
        )
        yield table


def _pruning(experiments: Sequence[ExperimentFolder]) -> Iterator[Block]:
    sweeps = {
        _qualified(experiments, experiment, name): system.pruning
        for experiment in experiments
        for name, system in experiment.results.systems.items()
        if system.pruning
    }
    if sweeps:
        yield Heading("Pruning")
        yield Paragraph("Each level's dev lattices at several strengths λ. A higher λ keeps less.")
        yield Picture("pruning.svg", "Error against density and λ", charts.pruning(sweeps))


def _learning(experiments: Sequence[ExperimentFolder]) -> Iterator[Block]:
    groups: dict[str, dict] = {}
    for experiment in experiments:
        results = experiment.results
        learners: dict[str, Mapping[str, Learner]] = {
            "Networks": results.networks,
            "Levels": {name: each for name, each in results.systems.items() if not each.variant},
            "Variants": {name: each for name, each in results.systems.items() if each.variant},
        }
        for group, members in learners.items():
            for name, learner in members.items():
                if learner.curve:
                    line = _qualified(experiments, experiment, name)
                    groups.setdefault(group, {})[line] = learner.curve
    if groups:
        yield Heading("Learning curves")
        yield Picture("learning.svg", "Dev error and loss by epoch", charts.learning(groups))


def _confusions(experiment: ExperimentFolder, number: int) -> Iterator[Block]:
    confusions, final = tables.confusions(experiment, SPLIT), experiment.results.final
    commonest = [
        f"{expected or '(inserted)'} → {found or '(deleted)'} ({count})"
        for (expected, found), count in confusions.most_common()
        if expected != found
    ]
    if not commonest:
        yield Paragraph(f"On {SPLIT}, {final} makes no errors.")
        return
    text = f"On {SPLIT}, the commonest errors of {final} are {', '.join(commonest[:8])}."
    if len({token for pair in confusions for token in pair if token}) > charts.MAX_TOKENS:
        text += f" The matrix shows the {charts.MAX_TOKENS} tokens with the most errors."
    yield Paragraph(text)
    matrix = charts.confusion_matrix(confusions)
    yield Picture(f"confusions-{number}.svg", "The confusion matrix", matrix)


def _worst_utterances(
    experiment: ExperimentFolder, viewer: Viewer, limit: int, folder: Path, number: int
) -> Iterator[Block]:
    counts = experiment.counts(experiment.results.final, SPLIT)
    keys = [key for key in experiment.worst(SPLIT)[:limit] if counts[key].errors]
    paths = [experiment.lattices(level, SPLIT) for level in experiment.results.levels]
    missing = next((path for path in paths if not path.exists()), None)
    if keys and missing:
        log.warning(
            "%s is missing, so %d lattice pages are left out; `cascade run --restore` makes it",
            missing, len(keys),
        )  # fmt: skip
    rows: list[list[Cell]] = []
    for rank, key in enumerate(keys, 1):
        rows.append([key, str(counts[key].tokens), str(counts[key].errors), "", ""])
        if paths and not missing:
            view = viewer(key)
            page = f"utterances/{number}-{rank}-{file_stem(key)}.html"
            view.save(folder / page)
            pruned = sum(error.pruned_by is not None for error in view.errors)
            rows[-1][0] = Link(key, page)
            rows[-1][3:] = str(pruned), str(len(view.errors) - pruned)
    if rows:
        yield Paragraph(f"The {SPLIT} utterances with the most errors. A link opens the lattices.")
        yield Table(["utterance", "tokens", "errors", "pruned away", "mis-scored"], rows)
