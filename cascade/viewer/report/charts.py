"""The report's charts, each as SVG."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from cascade.evaluation.errors import Pair
from cascade.viewer.experiment import Epoch, PruningPoint
from cascade.viewer.markup import printable
from cascade.viewer.plotting import EDGE, INK, MUTED, PRUNED, RULE, new_figure, rendered

MAX_TOKENS = 64  # in a confusion matrix

_COLOURS = (EDGE, "#d98200", "#0a9458", PRUNED, "#8450c4", "#2aa5b8", "#8a5a44", MUTED)
_DASHES = ("-", "--", ":", "-.")

Points = Sequence[tuple[float, float | None]]


def _plot(axes: Axes, lines: Mapping[str, Points], x_label: str, y_label: str) -> None:
    """A line for each name. Its colour follows its place, also when earlier lines are empty."""
    handles, names = [], []
    for index, (name, points) in enumerate(lines.items()):
        if known := sorted((x, y) for x, y in points if y is not None):
            dashes, colour = divmod(index, len(_COLOURS))
            look = {"color": _COLOURS[colour], "linestyle": _DASHES[dashes % len(_DASHES)]}
            handles += axes.plot(*zip(*known, strict=True), marker="o", markersize=3)
            handles[-1].set(**look)
            names.append(printable(name))
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid()
    if handles:
        axes.legend(handles, names, fontsize=8)


def pruning(sweeps: Mapping[str, Sequence[PruningPoint]]) -> bytes:
    with new_figure(10.5, 3.4) as figure:
        followed = any(p.next_error_rate is not None for sweep in sweeps.values() for p in sweep)
        panels = figure.subplots(1, 2 + followed)
        lines = {n: [(p.density, p.oracle_error_rate) for p in s] for n, s in sweeps.items()}
        _plot(panels[0], lines, "edges per reference segment", "oracle error %")
        panels[0].set_xscale("log")
        panels[0].xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        panels[0].xaxis.set_major_formatter("{x:g}")
        panels[0].xaxis.set_minor_formatter(NullFormatter())
        lines = {n: [(p.strength, p.oracle_error_rate) for p in s] for n, s in sweeps.items()}
        _plot(panels[1], lines, "λ", "oracle error %")
        if followed:
            errors = {n: [(p.strength, p.next_error_rate) for p in s] for n, s in sweeps.items()}
            _plot(panels[2], errors, "λ", "the next level's error %")
        return rendered(figure, "svg")


def learning(groups: Mapping[str, Mapping[str, Sequence[Epoch]]]) -> bytes:
    """A row for each group of curves: dev error, and training loss."""
    with new_figure(10.5, 3.1 * len(groups)) as figure:
        rows = figure.subplots(len(groups), 2, squeeze=False)
        for (left, right), (title, curves) in zip(rows, groups.items(), strict=True):
            errors = {n: [(e.epoch, e.dev_error_rate) for e in c] for n, c in curves.items()}
            _plot(left, errors, "epoch", "dev error %")
            losses = {n: [(e.epoch, e.loss) for e in c] for n, c in curves.items()}
            _plot(right, losses, "epoch", "training loss")
            left.set_title(title)
            for axes in (left, right):
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return rendered(figure, "svg")


def confusion_matrix(confusions: Counter[Pair]) -> bytes:
    """References down and hypotheses across. Only errors are shaded; the last line is for gaps."""
    involvement: Counter[str] = Counter()
    for pair, count in sorted(confusions.items(), key=str):
        for token in filter(None, pair):
            involvement[token] += count * (pair[0] != pair[1])
    tokens = sorted(token for token, _ in involvement.most_common(MAX_TOKENS))
    names = [printable(token) for token in tokens]
    lines = [*tokens, None]
    counts = np.array([[confusions[expected, found] for found in lines] for expected in lines])
    errors = counts * (1 - np.eye(len(lines)))
    side = 1.6 + 0.19 * len(lines)
    with new_figure(side, side) as figure:
        axes = figure.subplots()
        shades = LinearSegmentedColormap.from_list("errors", ["white", PRUNED])
        norm = PowerNorm(0.6, 0, max(errors.max(), 1))
        axes.imshow(errors, shades, norm=norm, interpolation="none")
        for row, column in np.argwhere(counts):
            ink = MUTED if row == column else "white" if norm(errors[row, column]) > 0.6 else INK
            text = str(counts[row, column])
            axes.text(
                column, row, text, color=ink, size=min(7.5, 17 / len(text)),
                ha="center", va="center_baseline", in_layout=False,
            )  # fmt: skip
        borders, limits = np.arange(len(lines) + 1) - 0.5, (-0.5, len(lines) - 0.5)
        axes.hlines(borders, *limits, RULE, linewidth=0.4)
        axes.vlines(borders, *limits, RULE, linewidth=0.4)
        axes.set_xticks(range(len(lines)), [*names, "(deleted)"], rotation=90)
        axes.set_yticks(range(len(lines)), [*names, "(inserted)"])
        axes.tick_params(length=0, labelsize=8, labelcolor=INK)
        axes.spines[:].set_visible(False)
        axes.set(xlabel="hypothesis", ylabel="reference")
        return rendered(figure, "svg")
