import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade.data.config import LabelConfig
from cascade.data.labels import LabelRules
from cascade.data.segmentation import segment
from cascade.data.utterance import Alignment
from cascade.errors import CascadeError


def segments(intervals, frames, shift=0.01, **labels):
    rules = LabelRules(LabelConfig(**labels))
    boundaries, names, _ = segment(Alignment.of(intervals, "here"), frames, shift, rules, 5)
    return list(zip(boundaries[1:].tolist(), names, strict=True))


def test_times_are_rounded_and_repeats_stay_apart():
    assert segments([(0, 0.29, "a"), (0.29, 0.57, "a")], 57) == [(29, "a"), (57, "a")]


@pytest.mark.parametrize("frames", [98, 102])
def test_two_frames_are_mended(frames):
    assert segments([(0, 0.5, "a"), (0.5, 1, "b")], frames) == [(50, "a"), (frames, "b")]


def test_gaps_become_silence_and_join_the_silence_beside_them():
    intervals = [(0.1, 0.2, "a"), (0.3, 0.4, "sp"), (0.5, 0.6, "b"), (0.61, 0.7, "c")]
    assert segments(intervals, 100) == [
        *[(10, ""), (20, "a"), (50, "sp"), (61, "b"), (70, "c"), (100, "")]
    ]


def test_a_deleted_label_gives_its_time_to_a_neighbour():
    intervals = [(0, 0.1, "q"), (0.1, 0.2, "a"), (0.2, 0.3, "q"), (0.3, 0.4, "b")]
    assert segments(intervals, 40, map={"q": None}) == [(30, "a"), (40, "b")]


@pytest.mark.parametrize(
    ("intervals", "frames", "cause"),
    [
        ([(0, 0.33, "a")], 100, "alignment_frame_shift=0.03"),
        ([(0, 1, "a")], 34, "frames subsampled by 3"),
        ([(0, 1, "a")], 80, "belong together"),
        ([(0, 1, "a")], 2000, "belong together"),
        ([(0, 0.5, "a"), (0.4, 1, "b")], 100, "overlaps"),
        ([(0.5, 0.4, "a")], 100, "impossible"),
        ([(0, 1, "")], 100, "no labels"),
        ([(0, 0.01, "a"), (0.01, 0.01, "b")], 1, "do not fit"),
    ],
)
def test_faults_are_named(intervals, frames, cause):
    with pytest.raises(CascadeError, match=cause):
        segments(intervals, frames)


@given(st.lists(st.floats(0, 0.08), min_size=1, max_size=20), st.integers(-3, 3))
def test_every_label_keeps_a_frame(lengths, extra):
    times = np.cumsum([0, 0.7, *lengths])
    intervals = [(times[n], times[n + 1], f"p{n}") for n in range(len(times) - 1)]
    frames = round(times[-1] / 0.02) + extra
    ends, names = zip(*segments(intervals, frames, 0.02), strict=True)
    assert list(names) == [label for _, _, label in intervals]
    assert ends[-1] == frames and (np.diff([0, *ends]) > 0).all()
