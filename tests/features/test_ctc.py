"""The family `ctc` against torch's CTC loss, enumeration and greedy decoding."""

import numpy as np
import pytest
import torch

from cascade import CascadeError, Stream
from cascade._kernels.ctc_spans import spelt_spans
from cascade.features.edges import Edges
from cascade.networks.ctc import model_rows
from tests.ctc_models import collapsed, ctc_level, random_rows, string_scores
from tests.miniature import LABELS, every_segment, miniature


def torch_log_prob(rows, string):
    targets, inputs = torch.tensor([string]) + 1, torch.from_numpy(rows)[:, None]
    loss = torch.nn.functional.ctc_loss(inputs, targets, [len(rows)], [len(string)], 0, "sum")
    return -loss.item()


def said(path):
    return tuple(label for label in path.labels if label)


@pytest.mark.parametrize("repeat", [1, 2, 4])
def test_a_segment_scores_what_torch_gives_its_rows(repeat):
    rows = random_rows(6, 0)
    rows[:, 0] = rows.max(1)  # no label is the likeliest of a row, so none pays for touching one
    level, frames = ctc_level(rows, repeat, 4 * repeat, alignments="all")
    space = level.space(frames, every_segment(6 * repeat, lengths=range(1, 4 * repeat + 1)))
    middles = np.arange(6) * repeat + repeat // 2
    for start, end, label, score in zip(
        space.start, space.end, space.label, space.score, strict=True
    ):
        own = rows[(start <= middles) & (middles < end)]
        pause = np.logaddexp(own[:, 0], own[:, 1]).sum()
        expected = -30 if not len(own) else torch_log_prob(own, [label]) if label else pause
        assert score == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("total", [True, False])
def test_a_word_scores_all_the_alignments_of_its_spelling(total):
    rows = random_rows(5, 1)
    expected = string_scores(rows, np.logaddexp if total else max)
    strings = [string for string in expected if string] + [(1, 1, 1, 1)]
    padded = np.array([[*string, *[-1] * (5 - len(string))] for string in strings])
    blank_last = np.pad(np.roll(rows, -1, 1), ((1, 1), (0, 0)))
    first, last = np.full(len(strings), 1), np.full(len(strings), 6)
    nothing = np.zeros((7, 3), np.float32), np.zeros(3, np.uint8)
    scores = spelt_spans(blank_last, *nothing, first, last, padded, total, -30)
    np.testing.assert_allclose(scores, [expected.get(each, -120) for each in strings], atol=1e-4)


@pytest.mark.parametrize("alignments", ["best", "all"])
@pytest.mark.parametrize("repeat", [1, 3])
def test_the_first_pass_a_lattice_and_a_batch_agree(alignments, repeat):
    parts, expected = [], []
    for seed in range(3):
        level, frames = ctc_level(random_rows(5, seed), repeat, alignments=alignments)
        lattice = every_segment(5 * repeat, lengths=range(1, 5))
        scores = level.space(frames, lattice).score
        spans = level.first_pass(frames).spans.detach().numpy()
        own = spans[lattice.start, lattice.end - lattice.start - 1, lattice.label]
        np.testing.assert_allclose(own, scores, atol=1e-4)
        parts.append(Edges.of(frames, lattice))
        expected.append(scores)
    np.testing.assert_allclose(level(Edges.joined(parts)).detach(), np.hstack(expected), atol=1e-4)


@pytest.mark.parametrize("repeat", [1, 2, 4])
@pytest.mark.parametrize("seed", range(10))
def test_the_best_path_is_greedy_decoding(repeat, seed):
    rows = random_rows(60, seed)
    rows[20:45, 0] = 0.5  # far more blanks than one segment can hold
    level, frames = ctc_level(rows, repeat, 8 * repeat)
    path = level.space(frames, None).best_path()
    assert said(path) == tuple(label for label in collapsed(rows.argmax(1)) if label)
    assert path.score == pytest.approx(rows.max(1).sum(), abs=1e-2)


@pytest.mark.parametrize("repeat", [1, 2])
@pytest.mark.parametrize(("columns", "count"), [([0, 2, 2, 0], 1), ([0, 2, 0, 2], 2)])
def test_a_reward_does_not_make_one_spike_two(repeat, columns, count):
    rows = np.where(np.eye(4)[columns], 0, -9).astype(np.float32)
    level, frames = ctc_level(rows, repeat, 8)
    first_pass = level.first_pass(frames)
    first_pass.by_length[:, 1:] += 5
    assert said(first_pass.space().best_path()) == (1,) * count


@pytest.mark.parametrize(("repeat", "frames"), [(1, 9), (2, 16), (2, 19), (4, 31), (4, 38)])
def test_every_row_is_kept_once_under_finer_frames(repeat, frames):
    rows = random_rows(9, 2)
    _, streams = ctc_level(rows, repeat, frames=frames)
    np.testing.assert_allclose(model_rows(streams.matrix("ctc")), rows, atol=1e-3)


def test_named_columns_are_merged_and_the_nameless_count_as_blank():
    rows = random_rows(4, 3, columns=5)
    stream = Stream(5, True, ["b", "<unk>", "a", "b", "a"], blank=-1)
    found = model_rows(ctc_level(rows, stream=stream)[1].matrix("ctc"))
    blank, b = np.logaddexp(rows[:, 1], rows[:, 4]), np.logaddexp(rows[:, 0], rows[:, 3])
    assert LABELS.names == ("sil", "a", "b")
    np.testing.assert_allclose(found.T, [blank, np.full(4, -30), rows[:, 2], b], atol=1e-2)


@pytest.mark.parametrize(
    ("stream", "frames", "message"),
    [
        (Stream(4, True, None, 0.005, 0), 4, "lower acoustics.frame_shift"),
        (Stream(4, True, blank=4), 8, "no column 4"),
        (Stream(4, True, ["a", "b"], blank=0), 8, "name each"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused(stream, frames, message):
    with pytest.raises(CascadeError, match=message):
        ctc_level(random_rows(8, 0), frames=frames, stream=stream)[1].matrix("ctc")


def test_a_stream_without_a_blank_is_refused():
    with pytest.raises(CascadeError, match="has no blank"):
        miniature({"features": [{"kind": "ctc", "stream": "frame"}]})
