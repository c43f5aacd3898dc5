"""CTC forced alignment against enumeration."""

from itertools import product

import numpy as np
import pytest

from cascade.errors import NoPathError
from cascade.graphs.ctc_alignment import align_ctc
from cascade.graphs.transcript import Transcript
from tests.ctc_models import collapsed, random_rows


@pytest.mark.parametrize("seed", range(10))
def test_each_segment_holds_its_label_s_rows_of_the_best_alignment(seed):
    rows = random_rows(7, seed)
    rows[:, 1] = -30  # the model never says silence
    transcript = Transcript.of([[[1, 1], [1, 2]], [[2]]], [0])
    allowed = (each for each in product((0, 2, 3), repeat=7))
    allowed = [each for each in allowed if collapsed(each) in {(1, 1, 2), (1, 2, 2)}]
    best = np.array(max(allowed, key=lambda columns: rows[np.arange(7), columns].sum()))
    start, end, label = align_ctc(rows, transcript, [0], 0.02).T
    assert start.tolist() == [0, *end[:-1]] and end[-1] == 7
    held = [collapsed(best[low:high]) for low, high in zip(start, end, strict=True)]
    assert held == [(each,) if each else () for each in label]


def test_many_blanks_are_a_pause_only_between_words():
    columns = [0] * 5 + [2] + [0] * 20 + [3] + [0] * 20 + [2, 0, 0, 3]
    rows = np.where(np.eye(4)[columns], 0, -9).astype(np.float32)
    segments = align_ctc(rows, Transcript.of([[[1, 2]], [[1]], [[2]]], [0]), [0], 0.02)
    expected = [[0, 3, 0], [3, 16, 1], [16, 29, 2], [29, 45, 0], [45, 49, 1], [49, 51, 2]]
    assert segments.tolist() == expected
    assert align_ctc(rows, Transcript.of([], [0]), [0], 0.02).tolist() == [[0, 51, 0]]


def test_a_repeat_needs_a_row_for_its_blank():
    with pytest.raises(NoPathError):
        align_ctc(random_rows(2, 0), Transcript.of([[[1, 1]]], [0]), [0], 0.02)
