"""Fits the boundary level to corrected phones, by hinge loss."""

from collections.abc import Sequence

import numpy as np
import torch

from cascade.data.utterance import Alignment
from cascade.evaluation.boundaries import Timed, paired_tokens
from cascade.evaluation.phone_sets import fold_timit, is_closure, without_stress
from cascade.model.boundary_candidates import OFFSETS, REACH, STEP, Candidates
from cascade.model.boundary_level import BoundaryLevel
from cascade.model.cascade import Cascade

_COST, _MOST_COST = 100.0, 3.0  # for each second of error, and in all
_SMOOTHING = 0.3  # the maximum in the hinge is soft to this degree, so that L-BFGS can be used
_L2 = 12.0  # the sum of the losses gains half this times the squared weights
_ITERATIONS = 50


def comparable_phones(cascade: Cascade, corrected: Alignment) -> tuple[list[Timed], list[str]]:
    """Write a user's phones and the model's labels alike.

    Returns:
        The user's phones without pauses; and the name of each label, and last of the filler, which
        is empty for any that is no phone.
    """
    rules, labels = cascade.label_rules(), cascade.labels

    def plain(label: str) -> str:
        mapped = rules.training_label(label.strip()) or ""
        is_pause = mapped in rules.silence or labels.numbers.get(mapped) in labels.silence
        return "" if is_pause else without_stress(mapped).lower()

    names = [plain(name) for name in labels.names] + [""]
    timed = zip(corrected.times.tolist(), corrected.labels, strict=True)
    phones: list[Timed] = [(start, end, plain(label)) for (start, end), label in timed]
    if any(is_closure(label) for *_, label in phones) and not any(map(is_closure, names)):
        phones = fold_timit(phones)
        names = ["".join(each[2] for each in fold_timit([(0, 0, name)])) for name in names]
    return [each for each in phones if each[2]], names


def corrected_offsets(
    found: Candidates, reference: Sequence[Timed], names: Sequence[str]
) -> tuple[Candidates, np.ndarray]:
    """Pick the boundaries of the phones that a reference also has.

    Args:
        found: The boundaries of one piece.
        reference: Its phones, in the piece's own times.
        names: As `comparable_phones` gives them.

    Returns:
        Those boundaries, and for each the steps from its centre to its right time.
    """
    labels = [*found.labels[:1, 0].tolist(), *found.labels[:, 1].tolist()]
    spans = [(n - 1, n, names[label]) for n, label in enumerate(labels) if names[label]]
    pairs = {
        (int(ours[:2][side]), reference[index][:2][side])
        for index, ours in paired_tokens(reference, spans)
        for side in (0, 1)
        if 0 <= ours[:2][side] < len(found.centre)
    }
    boundary, time = np.array(sorted(pairs)).reshape(-1, 2).T
    offset = (time - found.centre[boundary.astype(np.intp)]) / STEP
    near = np.abs(offset) <= REACH
    return Candidates(*(each[boundary[near].astype(np.intp)] for each in found)), offset[near]


def fit_boundaries(level: BoundaryLevel, found: Candidates, offsets: np.ndarray) -> BoundaryLevel:
    """Make each boundary's right time outscore the others, by a margin that grows with their error.

    The weights that `level` has are where the fit starts, and what it is held close to.
    """
    cost = torch.from_numpy(_COST * STEP * np.abs(OFFSETS - offsets[:, None])).float()
    right, before = cost.argmin(1, keepdim=True), torch.from_numpy(level.scores(found))
    features, contexts = torch.from_numpy(found.features), torch.from_numpy(level.contexts(found))
    change = torch.zeros(level.weights.shape, requires_grad=True)
    optimiser = torch.optim.LBFGS(
        [change], max_iter=_ITERATIONS, history_size=10, line_search_fn="strong_wolfe"
    )

    def loss() -> float:
        optimiser.zero_grad()
        scores = before + ((contexts @ change)[:, None] @ features.mT)[:, 0]
        rival = _SMOOTHING * ((scores + cost.clamp(max=_MOST_COST)) / _SMOOTHING).logsumexp(1)
        total = (rival - scores.gather(1, right)[:, 0]).sum() + _L2 / 2 * change.square().sum()
        (total / len(right)).backward()
        return total.item() / len(right)

    optimiser.step(loss)
    return level._replace(weights=level.weights + change.detach().numpy())
