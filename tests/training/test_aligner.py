"""The flat start's aligner, on features that are drawn around known means."""

import numpy as np
import pytest

from cascade.errors import NoPathError
from cascade.graphs.transcript import Transcript
from cascade.networks.config import HmmConfig
from cascade.networks.streams import Frames
from cascade.training import aligner as training
from cascade.training.checkpoints import Checkpoint
from cascade.training.examples import Example, Examples

PAUSE = 5
MEANS = np.random.default_rng(0).normal(size=(PAUSE + 1, 8))
MEANS[:, -1] = 0  # Stored features may have a column that never changes.


class Labels:
    silence = (PAUSE,)

    def __len__(self):
        return len(MEANS)


def frames_of(values):
    return Frames(len(values), lambda _: values.astype(np.float32))


def utterance(seed):
    """Return an example with evenly spaced segments, and its true labels and their ends."""
    rng = np.random.default_rng(seed)
    phones = rng.integers(1, PAUSE, 6).cumsum() % PAUSE
    said = np.array([PAUSE, *phones[:3], *[PAUSE] * (seed % 2), *phones[3:], PAUSE])
    lengths = rng.integers(5, 14, len(said))
    values = MEANS[said.repeat(lengths)]
    values[:, :-1] += 0.3 * rng.normal(size=values[:, :-1].shape)
    even = np.arange(9) * len(values) // 8
    segments = np.column_stack([even[:-1], even[1:], [PAUSE, *phones, PAUSE]])
    words = [[phones[:3], phones[2::-1]], [phones[3:]]]
    transcript = Transcript.of([[way.tolist() for way in word] for word in words], [PAUSE])
    return Example(frames_of(values), segments, [], transcript=transcript), said, lengths.cumsum()


def train(checkpoint=None, **settings):
    examples = Examples(range(40), [utterance(seed)[0] for seed in range(40)].__getitem__)
    config = HmmConfig(**{"densities": 2, "passes": 8, "scale": 0.3} | settings)
    return training.train_aligner(config, examples, Labels(), False, checkpoint or Checkpoint())


@pytest.mark.parametrize("settings", [{}, {"pooled": True}, {"derivatives": 0, "densities": 3}])
def test_it_finds_the_pronunciations_the_pauses_and_the_boundaries(settings):
    aligner, errors = train(**settings), []
    for example, said, true_end in map(utterance, range(100, 110)):
        start, end, token = aligner.align(example.frames, example.transcript)
        assert example.transcript.label[token].tolist() == said.tolist()
        assert start.tolist() == [0, *end[:-1]] and end[-1] == true_end[-1]
        errors += abs(end - true_end).tolist()
    assert np.mean(errors) < 0.5


def test_speech_with_one_frame_for_each_phone_is_aligned_and_with_fewer_is_refused():
    aligner, transcript = train(passes=2), Transcript.of([[[0, 1, 2]]], [PAUSE])
    assert aligner.align(frames_of(MEANS[:3]), transcript)[1].tolist() == [1, 2, 3]
    assert aligner.align(frames_of(np.zeros((50, 8))), transcript)[1][-1] == 50
    with pytest.raises(NoPathError):
        aligner.align(frames_of(MEANS[:2]), transcript)


def test_training_that_is_resumed_equals_training_that_was_not_stopped(tmp_path, monkeypatch):
    whole, save = train(), Checkpoint.save

    def save_and_stop(self, epoch, state):
        save(self, epoch, state)
        if epoch == 9:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        train(Checkpoint(tmp_path))
    resumed = train(Checkpoint(tmp_path))
    np.testing.assert_array_equal(resumed.weights, whole.weights)
    np.testing.assert_array_equal(resumed.stay, whole.stay)
