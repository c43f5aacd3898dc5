"""Draws the pictures of docs/method.md, by running the library on a toy utterance.

Usage: python tools/manual/pictures.py
"""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle

import cascade

IMAGES = Path(__file__).parents[2] / "docs/images"

# Someone said "n a s". Each row is a frame, and the first two sound a little more like "m".
LABELS = ["s", "a", "m", "n"]
PROBABILITIES = np.array(
    [
        [0.02, 0.02, 0.54, 0.42],
        [0.03, 0.07, 0.48, 0.42],
        [0.03, 0.85, 0.06, 0.06],
        [0.36, 0.58, 0.03, 0.03],
        [0.88, 0.06, 0.03, 0.03],
        [0.91, 0.03, 0.03, 0.03],
    ]
)
LONGEST, SEGMENT_COST, STRENGTH = 3, 1.0, 0.82
TEXT = [list(word) for word in ("nas", "nas", "nam", "nan", "sam", "as")]

COLOURS = ["#f4c27a", "#a8d5a2", "#c9b6e4", "#9ecae8"]
INK, BEST, FAINT = "#222222", "#c0392b", "#9a9a9a"
STYLE = {
    "font.size": 11,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "svg.fonttype": "none",
    "svg.hashsalt": "cascade",  # so that the same picture gives the same file
}


def first_level() -> cascade.SegmentSpace:
    """Score each segment by its frames' log-probabilities, less a fixed cost."""
    frames = len(PROBABILITIES)
    scores = np.full((frames, LONGEST, len(LABELS)), -np.inf)
    for start in range(frames):
        sums = np.log(PROBABILITIES[start : start + LONGEST]).cumsum(axis=0)
        scores[start, : len(sums)] = sums - SEGMENT_COST
    return cascade.SegmentSpace(scores)


def second_level(lattice: cascade.Lattice) -> cascade.Lattice:
    """Add a bigram's scores to the lattice's own."""
    composed = cascade.compose(lattice, cascade.estimate_ngram(TEXT, order=2), LABELS)
    return composed.with_scores(composed.score + composed.attributes["lm"])


def draw_segments() -> Figure:
    """Show the frames' probabilities, and three paths with their scores."""
    figure = Figure((7.2, 4.3), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[4, 3.6])
    above.set_title("How likely each label is at each frame", loc="left")
    for (frame, label), value in np.ndenumerate(PROBABILITIES):
        above.add_patch(Rectangle((frame, label), 1, 1, fc=COLOURS[label], alpha=value, lw=0))
        above.text(frame + 0.5, label + 0.5, f"{value:.2f}", ha="center", va="center")
    above.set_yticks(np.arange(len(LABELS)) + 0.5, LABELS)
    above.set_ylim(len(LABELS), 0)

    below.set_title("Three paths, with the score of each segment", loc="left")
    space = first_level()
    paths = [
        space.best_path().segments,
        [(0, 2, 3), (2, 4, 1), (4, 6, 0)],
        [(0, 1, 2), (1, 2, 3), (2, 5, 1), (5, 6, 0)],
    ]
    for row, path in enumerate(paths):
        total = 0.0
        for start, end, label in path:
            score = np.log(PROBABILITIES[start:end, label]).sum() - SEGMENT_COST
            total += score
            below.add_patch(Rectangle((start, row), end - start, 0.75, fc=COLOURS[label], ec=INK))
            caption = f"{LABELS[label]}  {_signed(score)}"
            below.text((start + end) / 2, row + 0.4, caption, ha="center", va="center")
        colour = INK if row else BEST
        below.text(6.1, row + 0.4, f"sum {_signed(total)}", va="center", color=colour)
    below.set(xlim=(-0.05, 7.1), ylim=(3, -0.1), yticks=[], xticks=range(7))
    below.set_xlabel("time, in frames")
    for axes in (above, below):
        axes.spines[:].set_visible(False)
    above.tick_params(length=0)
    return figure


def draw_pruning() -> Figure:
    """Show every segment's max-marginal against the threshold, and the lattice that is left."""
    figure = Figure((7.2, 5.2), layout="constrained")
    above, below = figure.subplots(2)
    space = first_level()
    values = space.max_marginals()
    ranked = np.sort(values[np.isfinite(values)])[::-1]
    threshold = STRENGTH * ranked[0] + (1 - STRENGTH) * ranked.mean()
    above.set_title(f"The max-marginals of all {len(ranked)} segments", loc="left")
    above.scatter(range(len(ranked)), ranked, 16, np.where(ranked >= threshold, INK, FAINT))
    for height, name, style in (
        (threshold, f"threshold, at λ = {STRENGTH}", "-"),
        (ranked.mean(), "mean", ":"),
    ):
        above.axhline(height, color=INK, linestyle=style, linewidth=1)
        above.text(len(ranked), height + 0.2, name, ha="right", va="bottom")
    above.set(xticks=[], xlabel="segments, from best to worst", ylabel="max-marginal")
    above.spines[["top", "right"]].set_visible(False)

    lattice = space.prune(STRENGTH)
    below.set_title(f"The lattice of the {len(lattice)} that reach the threshold", loc="left")
    _draw_lattice(below, lattice, [LABELS[label] for label in lattice.label])
    return figure


def draw_composition() -> Figure:
    """Show the lattice with a node for each time and last label."""
    figure = Figure((7.2, 4), layout="constrained")
    axes = figure.subplots()
    lattice = second_level(first_level().prune(STRENGTH))
    before = lattice.attributes["history"][:, 0]
    names = [
        f"{LABELS[label]}\nafter {LABELS[last]}" if last >= 0 else LABELS[label]
        for label, last in zip(lattice.label, before, strict=True)
    ]
    axes.set_title("The lattice after composition with a bigram", loc="left")
    _draw_lattice(axes, lattice, names)
    return figure


def draw_levels() -> Figure:
    """Show what each step of the toy cascade leaves."""
    space = first_level()
    lattice = space.prune(STRENGTH)
    composed = second_level(lattice)
    everything = np.isfinite(space.max_marginals()).sum()
    boxes = [
        f"level 1\n\n{everything} segments\ncheap features\n\nbest: {_spelt(space)}",
        f"lattice\n\n{len(lattice)} edges\nthe same scores\n\nbest: {_spelt(lattice)}",
        f"level 2\n\n{len(composed)} edges\nand a bigram\n\nbest: {_spelt(composed)}",
    ]
    figure = Figure((7.2, 1.8), layout="constrained")
    axes = figure.subplots()
    for place, text in enumerate(boxes):
        box = {"boxstyle": "round,pad=0.6", "fc": "white" if place == 1 else "#e8f1f8", "ec": INK}
        axes.text(place, 0, text, ha="center", va="center", bbox=box)
    for place, verb in enumerate(["prune", "compose"]):
        axes.annotate("", (place + 0.68, 0), (place + 0.32, 0), arrowprops={"arrowstyle": "->"})
        axes.text(place + 0.5, 0.1, verb, ha="center")
    axes.set(xlim=(-0.35, 2.35), ylim=(-1, 1))
    axes.set_axis_off()
    return figure


def _draw_lattice(axes: Axes, lattice: cascade.Lattice, names: Sequence[str]) -> None:
    """Draw nodes at their times and edges as arrows, with the best path in red."""
    times = dict(zip([*lattice.tail, *lattice.head], [*lattice.start, *lattice.end], strict=True))
    columns = {time: [n for n in sorted(times) if times[n] == time] for time in times.values()}
    # Odd times sit lower, so that an edge which passes over one does not run through it.
    depth = max(map(len, columns.values()))
    places = {
        node: (time, -1.1 * (row + depth * (time % 2)))
        for time, nodes in columns.items()
        for row, node in enumerate(nodes)
    }
    best = np.isclose(lattice.max_marginals(), lattice.best_path().score)
    ends = list(zip(lattice.tail, lattice.head, strict=True))
    for edge, (tail, head) in enumerate(ends):
        # Edges between the same two nodes bend apart.
        bend = 0.7 * (ends[:edge].count((tail, head)) - (ends.count((tail, head)) - 1) / 2)
        first, last = np.array(places[tail]), np.array(places[head])
        colour = BEST if best[edge] else INK
        arrow = FancyArrowPatch(
            first, last, connectionstyle=f"arc3,rad={bend}", arrowstyle="-|>", color=colour,
            mutation_scale=13, shrinkA=5, shrinkB=5, linewidth=2 if best[edge] else 1,
        )  # fmt: skip
        axes.add_patch(arrow)
        across = (last - first)[::-1] * [1, -1]
        x, y = (first + last) / 2 + bend / 2 * across
        box = {"fc": "white", "lw": 0, "pad": 1.5}
        axes.text(x, y, names[edge], ha="center", va="center", color=colour, bbox=box, size=10)
    axes.scatter(*zip(*places.values(), strict=True), 60, "white", edgecolors=INK, zorder=3)
    lowest = min(y for _, y in places.values())
    axes.set(xlim=(-0.2, 6.2), ylim=(lowest - 0.2, 0.5), yticks=[], aspect="equal")
    axes.set_xlabel("time, in frames")
    axes.spines[["top", "right", "left"]].set_visible(False)


def _signed(score: float) -> str:
    return f"{score:.2f}".replace("-", "−")


def _spelt(space: cascade.SegmentSpace | cascade.Lattice) -> str:
    return " ".join(LABELS[label] for label in space.best_path().labels)


def write_pictures(folder: Path, suffix: str = "svg") -> None:
    with matplotlib.rc_context(STYLE):
        for draw in (draw_segments, draw_pruning, draw_composition, draw_levels):
            name = draw.__name__.removeprefix("draw_")
            draw().savefig(folder / f"{name}.{suffix}", metadata={"Date": None})


if __name__ == "__main__":
    write_pictures(IMAGES)
