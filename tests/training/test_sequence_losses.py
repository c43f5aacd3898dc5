"""The segmental head and the losses on chunks, against sums over every segmentation."""

from itertools import groupby, pairwise, product

import numpy as np
import pytest
import torch

from cascade.networks.config import NetworkConfig, SegmentalHead
from cascade.networks.spans import SpanScorer
from cascade.training import sequence_losses
from cascade.training.chunks import TrainingSpeech
from cascade.training.muon import Muon, orthogonalised
from cascade.training.sequence_losses import chunk_ctc_loss, label_bigram, segmental_loss

SILENT = np.array([True, False, False])
# Two chunks of 10 frames. The second has two pauses in a row, as where utterances meet.
SEGMENTS = [
    np.array([(1, 3, 1), (3, 7, 0), (7, 9, 2)]),
    np.array([(2, 4, 0), (4, 6, 0), (6, 8, 1)]),
]


def scorer_of(stride, **settings):
    torch.manual_seed(0)
    scorer = SpanScorer(SegmentalHead(hidden=5, max_length=4, **settings), 6, 3, stride)
    torch.nn.init.normal_(scorer.by_length)
    scorer.bigram.copy_(label_bigram(np.array([0, 1, 2, 1, 1, 0, 2]), SILENT))
    return scorer


def plain_score(scorer, rows, start, end):
    first, last, inside, direct = scorer.tables(rows)
    length = scorer.by_length[min((end - start - 1) // scorer.stride, len(scorer.by_length) - 1)]
    hidden = first[start] + last[end - 1] + inside[start:end].mean(0) + length
    return scorer.output(hidden.relu()) + direct[start:end].sum(0)


@pytest.mark.parametrize(
    ("stride", "step", "frames"), [(2, 1, 9), (2, 2, 9), (1, 1, 1), (3, 3, 12)]
)
def test_dense_and_single_scores_follow_the_definition(stride, step, frames):
    scorer, rows = scorer_of(stride), torch.randn(frames, 6)
    dense = scorer.every_span(scorer.tables(rows), 6, step)
    for start, length in product(range(frames // step), range(1, 7)):
        if (end := step * (start + length)) <= frames:
            expected = plain_score(scorer, rows, step * start, end)
            single = scorer(scorer.tables(rows), torch.tensor([step * start]), torch.tensor([end]))
            torch.testing.assert_close(dense[start, length - 1], expected)
            torch.testing.assert_close(single[0], expected)


def spoken(labels):
    return [y for y, run in groupby(labels) for _ in ([y] if SILENT[y] else run)]


def enumerated_loss(scorer, rows):
    total, margin = 0, scorer.config.margin
    for chunk, own in zip(rows.split(10), SEGMENTS, strict=True):
        first, last, right, every = own[0, 0], own[-1, 1], [], []
        truth = np.repeat(own[:, 2], own[:, 1] - own[:, 0])
        for count in range(1, 5):
            for lengths, labels in product(
                product((2, 4), repeat=count), product(range(3), repeat=count)
            ):
                if first + sum(lengths) != last:
                    continue
                ends = first + np.cumsum(lengths)
                parts = zip(ends - lengths, ends, labels, strict=True)
                score = sum(plain_score(scorer, chunk, a, b)[y] for a, b, y in parts)
                score = score + sum(scorer.bigram[p, y] for p, y in pairwise(labels))
                score = score - margin * (np.repeat(labels, lengths) == truth).sum()
                every.append(score)
                right += [score] * (spoken(labels) == spoken(own[:, 2].tolist()))
        total = total + torch.stack(every).logsumexp(0) - torch.stack(right).logsumexp(0)
    return total / 6


@pytest.mark.parametrize("margin", [0, 0.7])
def test_the_segmental_loss_and_its_gradient_sum_over_all_segmentations(margin, monkeypatch):
    monkeypatch.setattr(sequence_losses, "_SURE_MASS", 1e-9)
    scorer, rows = scorer_of(2, margin=margin), torch.randn(20, 6, requires_grad=True)
    found = segmental_loss(scorer, rows, SEGMENTS, SILENT, np.random.default_rng(0))
    expected, weights = enumerated_loss(scorer, rows), [rows, *scorer.parameters()]
    torch.testing.assert_close(found, expected)
    gradients = (torch.autograd.grad(each, weights) for each in (found, expected))
    torch.testing.assert_close(*gradients, atol=1e-5, rtol=1e-3)


def test_sampling_the_faint_spans_leaves_the_gradient_unbiased(monkeypatch):
    monkeypatch.setattr(sequence_losses, "_SURE_MASS", 2.0)
    scorer, rows = scorer_of(2), torch.randn(20, 6, requires_grad=True)
    random = np.random.default_rng(0)
    losses = (segmental_loss(scorer, rows, SEGMENTS, SILENT, random) for _ in range(300))
    draws = torch.stack([torch.autograd.grad(loss, rows)[0] for loss in losses])
    (exact,) = torch.autograd.grad(enumerated_loss(scorer, rows), rows)
    assert (draws[0] - exact).norm() > 0.3 * exact.norm()
    assert (draws.mean(0) - exact).norm() < 0.12 * exact.norm()


def test_chunks_with_nothing_to_learn_from_give_no_gradient():
    scorer, rows = scorer_of(2), torch.randn(20, 6, requires_grad=True)
    crowded = np.array([(1, 2, 1), (2, 3, 2), (3, 4, 1)])
    segments = [np.zeros((0, 3), int), crowded]
    loss = segmental_loss(scorer, rows, segments, SILENT, np.random.default_rng(0))
    assert loss.item() == 0 and not torch.autograd.grad(loss, rows)[0].any()


def test_the_ctc_loss_covers_each_chunks_whole_segments():
    log_probs, total = torch.randn(2, 5, 4).log_softmax(2), 0
    for own, rows, wanted in zip(log_probs, [(0, 4), (1, 4)], [[2, 1, 3], [1, 2]], strict=True):
        paths = product(range(4), repeat=rows[1] - rows[0])
        right = [path for path in paths if [y for y, _ in groupby(path) if y] == wanted]
        total -= torch.stack([own[range(*rows), path].sum() for path in right]).logsumexp(0)
    torch.testing.assert_close(chunk_ctc_loss(log_probs, 2, SEGMENTS, SILENT), total / 6)


def test_a_chunks_segments_lie_on_its_frames(tmp_path):
    segments = np.array([(0, 4, 0), (4, 9, 1), (9, 13, 1), (13, 20, 2)])
    label = np.repeat(segments[:, 2], segments[:, 1] - segments[:, 0])[:, None]
    speech = TrainingSpeech([(label, label, segments)] * 3, tmp_path)
    chunks = speech.draw(20, NetworkConfig(chunk=25), 2, False, np.random.default_rng(0))
    assert chunks.inputs.shape == (20, 29, 1)
    for classes, own in zip(chunks.classes.reshape(20, 25), chunks.segments, strict=True):
        assert (own[1:, 0] == own[:-1, 1]).all()
        assert all(0 < a < b < 25 and (classes[a:b] == y).all() for a, b, y in own)
    assert any(((own[1:, 2] == 1) & (own[:-1, 2] == 1)).any() for own in chunks.segments)


@pytest.mark.parametrize("shape", [(16, 40), (40, 16)])
def test_orthogonalising_keeps_the_singular_vectors(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    inner = left.T @ orthogonalised(matrix) @ right.T
    torch.testing.assert_close(inner, inner.diag().diag(), atol=1e-3, rtol=0)
    assert 0.6 < inner.diag().min() <= inner.diag().max() < 1.25


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="torch has Muon from 2.9")
def test_muon_steps_as_torchs_muon_and_adamw_do():
    torch.manual_seed(0)
    ours, theirs = torch.nn.Linear(20, 16), torch.nn.Linear(20, 16)
    theirs.load_state_dict(ours.state_dict())
    start, inputs = ours.weight.detach().clone(), torch.randn(50, 20)
    muon = Muon(list(ours.parameters()), ours.parameters(), 0.1, torch.bfloat16)
    peers = [
        torch.optim.Muon([theirs.weight], 1e-3, 0.1, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW([theirs.bias], 1e-3, (0.9, 0.98), weight_decay=0.1),
    ]
    for _ in range(5):
        for layer in (ours, theirs):
            layer.zero_grad()
            layer(inputs).square().mean().backward()
        muon.update()
        for peer in peers:
            peer.step()
    assert (ours.weight - theirs.weight).norm() < 0.03 * (ours.weight - start).norm()
    torch.testing.assert_close(ours.bias, theirs.bias, atol=1e-5, rtol=0)
