"""Times the kernels beside OpenFst and flash-semicrf, on synthetic scores and one thread.

    tools/setup.sh benchmarks
    python benchmarks/kernels.py [openfst] [semicrf] [scaling] [lattices]

Stops if a peer gives another answer, and exits with 1 if a target is missed.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import click
import numpy as np
import pynini
from numpy.testing import assert_allclose
from timing import Comparison, least_times, milliseconds, print_comparisons, print_table

from cascade import Lattice, NgramModel, OverlapCost, Path, SegmentSpace, _kernels, compose
from cascade.graphs.beam import beam_search
from cascade.graphs.dense import TABLES
from cascade.graphs.smoothing import estimate_ngram

FRAMES, MAX_LENGTH, LABELS = 300, 30, 48
WORDS = [f"p{label}" for label in range(LABELS)]
DENSITY = 100  # lattice edges per reference segment
BATCH = 16


class Utterance(NamedTuple):
    tables: np.ndarray
    by_length: np.ndarray
    transitions: np.ndarray
    reference: np.ndarray

    def space(self) -> SegmentSpace:
        return SegmentSpace.from_tables(self.tables, self.by_length)

    def linked_space(self) -> SegmentSpace:
        return SegmentSpace.from_tables(self.tables, self.by_length, self.transitions)


def utterance(
    frames: int = FRAMES, max_length: int = MAX_LENGTH, labels: int = LABELS, seed: int = 0
) -> Utterance:
    """Noisy log-posteriors of segments of 3 to 15 frames, with noise in the other tables."""
    rng = np.random.default_rng(seed)
    ends = np.unique(np.minimum(np.cumsum(rng.integers(3, 16, frames)), frames))
    reference = np.column_stack([[0, *ends[:-1]], ends, rng.integers(labels, size=len(ends))])
    logits = rng.normal(0, 1.5, (frames, labels))
    logits[np.arange(frames), np.repeat(reference[:, 2], ends - reference[:, 0])] += 4
    tables = 0.3 * rng.standard_normal((frames, len(TABLES), labels), np.float32)
    tables[:, TABLES.index("sum")] = logits - np.logaddexp.reduce(logits, 1, keepdims=True)
    by_length = rng.normal(-3, 0.5, (max_length, labels)).astype(np.float32)
    return Utterance(tables, by_length, rng.normal(-2, 1, (labels, labels)), reference)


def strength_for_density(sample: Utterance) -> float:
    low, high, space = 0.0, 1.0, sample.space()
    for _ in range(16):
        middle = (low + high) / 2
        dense = len(space.prune(middle)) > DENSITY * len(sample.reference)
        low, high = (middle, high) if dense else (low, middle)
    return low


def phone_lm(order: int) -> NgramModel:
    """Estimated on 40,000 labels from a random Markov chain."""
    rng = np.random.default_rng(0)
    cumulative = rng.dirichlet(np.full(LABELS, 0.3), LABELS).cumsum(1)
    sentences = rng.integers(LABELS, size=(1000, 40))
    for index in range(1, sentences.shape[1]):
        sentences[:, index] = (cumulative[sentences[:, index - 1]] > rng.random((1000, 1))).argmax(
            1
        )
    return estimate_ngram(np.array(WORDS)[sentences].tolist(), order, WORDS)


def rescored_path(lattice: Lattice, lm: NgramModel, history: int | None = None) -> Path:
    composed = compose(lattice, lm, WORDS, history=history)
    return composed.with_scores(composed.score + composed.attributes["lm"]).best_path()


def lattice_fst(lattice: Lattice) -> pynini.Fst:
    fst = pynini.Fst()
    fst.add_states(lattice.num_nodes)
    fst.set_start(0).set_final(lattice.num_nodes - 1)
    columns = lattice.tail, lattice.label + 1, -lattice.score, lattice.head
    for tail, label, cost, head in zip(*(column.tolist() for column in columns), strict=True):
        fst.add_arc(tail, pynini.Arc(label, label, cost, head))
    return fst.topsort()


def lm_fst(lm: NgramModel) -> pynini.Fst:
    """The LM's own states with back-off multiplied out: exact, and OpenFst's easiest case."""
    fst, states = pynini.Fst(), [lm._start_state]
    numbers = {lm._start_state: fst.add_state()}
    ids = np.array([[lm.word_id(word)] for word in (*WORDS, "</s>")], np.int32)
    for number, state in enumerate(states):
        for label, word in enumerate(ids[:-1], 1):
            (score,), following = lm._automaton.walk(state, word)
            if following not in numbers:
                numbers[following] = fst.add_state()
                states.append(following)
            fst.add_arc(number, pynini.Arc(label, label, -score, numbers[following]))
        fst.set_final(number, -lm._automaton.walk(state, ids[-1])[0][0])
    return fst.set_start(0).arcsort("ilabel")


def check_same_path(ours: Path, theirs: pynini.Fst) -> None:
    paths = theirs.paths()
    assert_allclose([label - 1 for label in paths.ilabels() if label], ours.labels)
    assert_allclose(-float(paths.weight()), ours.score, rtol=1e-5)


def against_openfst() -> list[Comparison]:
    sample, trigram = utterance(), phone_lm(3)
    space, strength = sample.space(), strength_for_density(sample)
    lattice, marginals = space.prune(strength), space.max_marginals()
    beam = (1 - strength) * (marginals.max() - marginals[marginals > -np.inf].mean())
    whole, pruned = lattice_fst(space.prune(beam=np.inf)), lattice_fst(lattice)
    grammar = lm_fst(trigram)

    def their_rescoring() -> pynini.Fst:
        return pynini.shortestpath(pynini.compose(pruned, grammar, connect=False))

    check_same_path(space.best_path(), pynini.shortestpath(whole))
    check_same_path(rescored_path(lattice, trigram, history=0), their_rescoring())
    kept = pynini.prune(whole, weight=beam)
    # OpenFst sums in single precision, so an edge on the threshold may fall either way.
    assert_allclose(sum(map(kept.num_arcs, kept.states())), len(lattice), atol=2)

    path, their_path, prune, their_prune, rescore, their_rescore = least_times(
        lambda: sample.space().best_path(),
        lambda: pynini.shortestpath(whole),
        lambda: sample.space().prune(strength),
        lambda: pynini.prune(whole, weight=beam),
        lambda: rescored_path(lattice, trigram, history=0),
        their_rescoring,
    )
    pruning = f"pruning to {len(lattice):,} edges"
    return [
        Comparison("best path", path, "OpenFst", their_path, 8),
        Comparison(pruning, prune, "OpenFst", their_prune, 25),
        Comparison(pruning, prune, "our best path", path, 1 / 1.5),
        Comparison("trigram composition and best path", rescore, "OpenFst", their_rescore, 5),
    ]


def against_semicrf() -> list[Comparison]:
    """The peer gets only summed frame scores, lengths and transitions: its cheapest model."""
    import torch
    from flash_semicrf.streaming import semi_crf_streaming_forward

    torch.set_num_threads(1)
    sample = utterance()
    frames = np.stack([utterance(seed=seed).tables[:, 0] for seed in range(BATCH)])
    frames -= frames.mean(1, keepdims=True)  # as the peer asks
    answers = {}

    def theirs(semiring: str) -> None:
        scores = torch.tensor(frames, requires_grad=semiring == "log")
        totals = semi_crf_streaming_forward(
            torch.nn.functional.pad(scores.cumsum(1), (0, 0, 1, 0)),
            torch.tensor(sample.transitions, dtype=torch.float32),
            torch.tensor(sample.by_length),
            torch.full((BATCH,), FRAMES),
            MAX_LENGTH,
            semiring,
            use_triton=False,
        )
        if scores.requires_grad:
            totals.sum().backward()
        answers[semiring] = totals[0].item(), scores.grad

    def ours(combine: np.ufunc) -> Utterance:
        """The peer's first segment pays a transition from any label, and ours pays none."""
        tables = np.zeros_like(sample.tables)
        tables[:, TABLES.index("sum")] = frames[0]
        tables[0, TABLES.index("first")] = combine.reduce(sample.transitions)
        return sample._replace(tables=tables)

    best, summed = ours(np.maximum).linked_space, ours(np.logaddexp).linked_space
    path, their_path, gradient, their_gradient = least_times(
        lambda: best().best_path(),
        partial(theirs, "max"),
        lambda: summed().posteriors(),
        partial(theirs, "log"),
        rounds=2,
    )
    assert_allclose(answers["max"][0], best().best_path().score, rtol=1e-4)
    assert_allclose(answers["log"][0], summed().log_partition(), rtol=1e-4)
    reaching = summed().posteriors()[:, ::-1].cumsum(1)[:, ::-1]  # [t, k]: from t, over frame t + k
    by_frame = np.zeros((FRAMES + MAX_LENGTH, LABELS))
    for offset in range(MAX_LENGTH):
        by_frame[offset : offset + FRAMES] += reaching[:, offset]
    assert_allclose(answers["log"][1][0], by_frame[:FRAMES], atol=2e-3)
    peer = "flash-semicrf"
    return [
        Comparison("best path with transitions", path, peer, their_path / BATCH, 250),
        Comparison("posteriors with transitions", gradient, peer, their_gradient / BATCH, 250),
    ]


def dense_works(sample: Utterance) -> dict[str, Callable[[], object]]:
    cost = OverlapCost(sample.reference)
    return {
        "best path": lambda: sample.space().best_path(),
        "with cost": lambda: sample.space().with_cost(cost).best_path(),
        "pruning at λ = 0.9": lambda: sample.space().prune(0.9),
        "best path with transitions": lambda: sample.linked_space().best_path(),
        "log-partition with transitions": lambda: sample.linked_space().log_partition(),
    }


def print_scaling() -> None:
    rows = []
    for shape in [(300, 30, 48), (300, 30, 500), (300, 100, 48), (30_000, 30, 48)]:
        works = dense_works(utterance(*shape))
        times = least_times(*works.values(), rounds=3)
        cells = [f"{milliseconds(time)} ({1e9 * time / np.prod(shape):.2f})" for time in times]
        rows.append([", ".join(map(str, shape)), *cells])
    print("Milliseconds, and in brackets nanoseconds per T·L·Y:\n")
    print_table(["T, L, Y", *works], rows)


def print_lattice_times() -> None:
    sample, bigram, trigram = utterance(), phone_lm(2), phone_lm(3)
    space, cost = sample.space(), OverlapCost(sample.reference)
    lattice = space.prune(strength_for_density(sample))
    composed = compose(lattice, bigram, WORDS)
    works: dict[str, Callable[[], object]] = {
        f"composing {len(lattice):,} edges with a bigram": lambda: compose(lattice, bigram, WORDS),
        "the same with a trigram": lambda: compose(lattice, trigram, WORDS),
        f"best path in the bigram's {len(composed):,} edges": composed.best_path,
        "the same with the cost": lambda: composed.with_cost(cost).best_path(),
        "beam search of width 30": lambda: beam_search(space, 30),
        "the same with the bigram": lambda: beam_search(space, 30, lm=bigram, labels=WORDS),
    }
    times = map(milliseconds, least_times(*works.values(), rounds=3))
    print_table(["work", "ms"], [list(row) for row in zip(works, times, strict=True)])


PEERS = {"openfst": against_openfst, "semicrf": against_semicrf}
SURVEYS = {"scaling": print_scaling, "lattices": print_lattice_times}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice([*PEERS, *SURVEYS]))
def main(parts: tuple[str, ...]) -> None:
    chosen = parts or (*PEERS, *SURVEYS)
    print(f"{_kernels.dense.__name__}, T = {FRAMES}, L = {MAX_LENGTH}, Y = {LABELS}\n")
    comparisons = [row for name in PEERS if name in chosen for row in PEERS[name]()]
    if comparisons:
        print_comparisons(comparisons)
    for name in SURVEYS:
        if name in chosen:
            SURVEYS[name]()
    sys.exit(not all(comparison.met for comparison in comparisons))


if __name__ == "__main__":
    main()
