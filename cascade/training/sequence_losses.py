"""The losses on a chunk's label sequence that train a frame network: the segmental one, and CTC."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import ctc_loss, one_hot

from cascade.criteria.losses import marginal_log_loss
from cascade.data.labels import openings
from cascade.errors import NoPathError
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.transcript import Transcript
from cascade.networks.spans import SpanScorer, SpanTables

_SURE_MASS = 0.02  # a span with this much gradient is always scored again, and others by lot


def label_bigram(labels: np.ndarray, is_silence: np.ndarray) -> Tensor:
    """Estimate log p(label | label before). A further tile of a pause is free."""
    size = len(is_silence)
    counts = np.bincount(labels[:-1] * size + labels[1:], minlength=size**2).reshape(size, size) + 1
    logs = np.log(counts / counts.sum(1, keepdims=True))
    return torch.from_numpy(np.where(np.diag(is_silence), 0, logs))


def segmental_loss(
    scorer: SpanScorer,
    bottleneck: Tensor,
    segments: Sequence[np.ndarray],
    is_silence: np.ndarray,
    random: np.random.Generator,
) -> Tensor:
    """Give -log p(labels) over all their segmentations, for each segment of the reference.

    All spans are scored without gradients. Few have any posterior, and only those are scored again
    with gradients. The faint ones among them are sampled, so that the gradient stays unbiased.

    Args:
        scorer: The head that is trained.
        bottleneck: The chunks' frames end to end, shape (chunks × frames, inputs).
        segments: For each chunk, the rows of start, end and label that follow each other in it.
        is_silence: By label.
        random: Draws the faint spans.
    """
    tables, step = scorer.tables(bottleneck), scorer.stride
    chunk, total = len(bottleneck) // len(segments), 0.0
    starts, ends, weights = [np.zeros(0, int)], [np.zeros(0, int)], []
    for number, own in enumerate(segments):
        if not len(own):
            continue
        first, last = number * chunk + own[0, 0], number * chunk + own[-1, 1]
        try:
            loss, gradient = _chunk_gradient(scorer, tables.rows(first, last), own, is_silence)
        except NoPathError:  # its labels are too many for the grid
            continue
        chance = np.abs(gradient) @ np.full(gradient.shape[2], 1 / _SURE_MASS, np.float32)
        start, shorter = np.nonzero(random.random(chance.shape, np.float32) < chance)
        starts.append(first + step * start)
        ends.append(first + step * (start + shorter + 1))
        weights.append(gradient[start, shorter] / chance[start, shorter, None].clip(max=1))
        total += loss
    spans = (
        torch.from_numpy(np.concatenate(each)).to(bottleneck.device) for each in (starts, ends)
    )
    scores = scorer(tables, *spans)
    if weights:
        scores = scores * torch.from_numpy(np.concatenate(weights)).to(scores)
    # This has the loss's value and its gradient.
    stand_in = scores.sum()
    return (stand_in - stand_in.detach() + total) / max(sum(map(len, segments)), 1)


def _chunk_gradient(
    scorer: SpanScorer, tables: SpanTables, segments: np.ndarray, is_silence: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the loss, and its gradient by the scores of `every_span` on the scorer's grid."""
    length, label = segments[:, 1] - segments[:, 0], segments[:, 2]
    lengths, step = len(scorer.by_length), scorer.stride
    if length.sum() < step:
        raise NoPathError("the chunk is shorter than a step")
    if margin := scorer.config.margin:
        # The network knows its training speech too well, so the right labels get a handicap.
        right = one_hot(torch.from_numpy(label.repeat(length)).long(), len(is_silence))
        tables = tables._replace(direct=tables.direct - margin * right.to(tables.direct))
    scores = scorer.every_span(tables, lengths, step).cpu().numpy()
    transcript = _chain(label, is_silence[label] | (length > lengths * step), is_silence)
    found = marginal_log_loss(SegmentSpace(scores, scorer.bigram.cpu().numpy()), transcript)
    return found.loss, found.gradient.edges


def _chain(label: np.ndarray, tiled: np.ndarray, is_silence: np.ndarray) -> Transcript:
    """Spell the labels in order. One that is `tiled` may take several segments."""
    kept = openings(label, is_silence)
    token = np.arange(kept.sum(), dtype=np.int32)
    again = token[tiled[kept]]
    source, target = np.append(token[:-1], again), np.append(token[1:], again)
    ends = token == 0, token == token[-1]
    free = np.zeros(len(source)), np.zeros(len(token))
    return Transcript(label[kept].astype(np.int32), token, *ends, source, target, *free)


def chunk_ctc_loss(
    log_probs: Tensor, frames: int, segments: Sequence[np.ndarray], is_silence: np.ndarray
) -> Tensor:
    """Give the CTC loss for each segment of the reference.

    Args:
        log_probs: Shape (chunks, rows, 1 + labels), with the blank first.
        frames: The number of frames in a row.
        segments, is_silence: As for `segmental_loss`.
    """
    kept = [number for number, own in enumerate(segments) if len(own)]
    if not kept:
        return 0 * log_probs.sum()
    labels = [segments[number][:, 2] for number in kept]
    targets = [1 + label[openings(label, is_silence)] for label in labels]
    first, last = np.array([(segments[n][0, 0], segments[n][-1, 1]) for n in kept]).T // frames
    rows = (first + np.arange(log_probs.shape[1])[:, None]).clip(max=log_probs.shape[1] - 1)
    total = ctc_loss(
        log_probs[torch.tensor(kept), torch.from_numpy(rows)],
        torch.from_numpy(np.concatenate(targets)).to(log_probs.device),
        torch.from_numpy(last - first),
        torch.tensor(list(map(len, targets))),
        reduction="sum",
        zero_infinity=True,
    )
    return total / sum(map(len, segments))
