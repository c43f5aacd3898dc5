import runpy

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_model

from cascade import CascadeError
from cascade.model.loading import load_cascade
from cascade.training.examples import Example, Examples
from cascade.training.fitting import Run
from tests.encoders.networks import RATE, encoded, inputs_of, model_with, noise, reloaded
from tests.miniature import BANDS, LABELS

SPEECH = noise(RATE)
CODE = f"""
from torch import nn

class Net(nn.Module):
    def __init__(self, width):
        super().__init__()
        self.first = nn.Linear({BANDS}, width)
        self.rest = nn.Sequential(nn.ReLU(inplace=True), nn.Dropout(), nn.Linear(width, width))
        self.old_head = nn.Linear(width, 3)
        self.tied = self.first

    def forward(self, frames, lengths):
        assert lengths.tolist() == [frames.shape[1]]
        return self.old_head(self.rest(self.first(frames[:, ::2]))), lengths // 2
"""


@pytest.fixture
def mine(tmp_path):
    """A user's module, and the options that name it."""
    (code := tmp_path / "net.py").write_text(CODE)
    torch.manual_seed(0)
    module = runpy.run_path(code)["Net"](12).eval()
    save_model(module, tmp_path / "net.safetensors")
    options = {"module": f"{code}:Net", "arguments": {"width": 12}, "input": "features"}
    return module, options | {"path": tmp_path / "net.safetensors"}


def test_a_stored_model_runs_its_own_copy_of_the_module_only_when_trusted(mine, tmp_path):
    module, options = mine
    model = model_with("torch", **options, streams={"frame": "posteriors", "low": "first"})
    model = reloaded(model, tmp_path / "model", trust_code=True)
    for file in tmp_path.glob("net.*"):
        file.unlink()
    frames = torch.from_numpy(inputs_of(model, SPEECH).matrix("features"))
    scores = module(frames[None], torch.tensor([100]))[0][0]
    expected = {"frame": scores.log_softmax(1), "low": module.first(frames[::2])}
    torch.testing.assert_close(encoded(model, SPEECH), expected)
    with pytest.raises(CascadeError, match=r"encoders\.mine\.module\.py.*--trust-code"):
        load_cascade(tmp_path / "model")


def test_a_mistake_is_reported_with_its_file(mine, tmp_path):
    torch.save(mine[0].state_dict(), tmp_path / "net.pt")
    for change, message in [
        ({"path": tmp_path / "net.pt"}, r"net\.pt: .*a pickle is never read"),
        ({"arguments": {"width": 5}}, r"net\.safetensors: .*size mismatch"),
        ({"arguments": {}}, r"net\.py:Net: TypeError.*`arguments`"),
        ({"module": f"{tmp_path}/net.py:Nett"}, r"does not make a torch\.nn\.Module"),
        ({"streams": {"h": "frist"}}, "did you mean 'first'"),
        ({"input": "audio"}, r"given `audio` of shape \(1, 38400\)"),
    ]:
        with pytest.raises(CascadeError, match=message):
            model_with("torch", **mine[1] | change)


def examples(model, keys):
    """Utterances whose features tell their labels, but for noise."""

    def load(key):
        random = np.random.default_rng(int(key))
        label, lengths = np.cumsum(random.integers(1, 3, 8)) % 3, random.integers(4, 9, 8)
        features = (
            noise(lengths.sum(), BANDS, seed=int(key)) + np.eye(3, BANDS)[label.repeat(lengths)]
        )
        segments = np.stack([lengths.cumsum() - lengths, lengths.cumsum(), label], 1)
        return Example(model.front_end.inputs(2 * features), segments, LABELS.tokens(label))

    return Examples(list(map(str, keys)), load)


def tuned(options, jobs=1, **tuning):
    settings = {"epochs": 4, "learning_rate": 0.01, "head_learning_rate": 0.05, "max_length": 9}
    model = model_with("torch", **options, fine_tune=settings | {"layer": "rest"} | tuning)
    train, dev = examples(model, range(24)), examples(model, range(24, 30))
    return model, model.encoders["encoders/mine"].fit(train, dev, Run(jobs=jobs))


@pytest.mark.parametrize(
    "tuning", [{}, {"frame_weight": 0}, {"criterion": "marginal"}], ids=["both", "log", "marginal"]
)
def test_fine_tuning_learns_the_labels_and_changes_only_what_is_free(mine, tmp_path, tuning):
    model, summary = tuned(mine[1], freeze=["rest.*.bias"], **tuning)
    assert summary["dev_error_rate"] < 15
    stored = reloaded(model, tmp_path / "model", trust_code=True)
    frames, segments, *_ = examples(model, [99]).load("99")
    start, end, label = segments.T
    guesses = stored.frames(frames).matrix("frame").argmax(1)
    assert np.mean(guesses == label.repeat(end - start)) > 0.8
    after = load_file(tmp_path / "model/encoders.mine/model.safetensors")
    same = {name for name, old in mine[0].state_dict().items() if old.equal(after[name])}
    assert same == {"rest.2.bias", "old_head.weight", "old_head.bias"}


def test_fine_tuning_gives_one_result_on_any_number_of_threads(mine):
    one, two = (encoded(tuned(mine[1], jobs, epochs=1)[0], SPEECH)["frame"] for jobs in (1, 2))
    assert one.equal(two)


def test_a_pattern_that_freezes_nothing_is_refused(mine):
    with pytest.raises(CascadeError, match=r"no parameter matches 'first'.*'first\.bias'"):
        tuned(mine[1], freeze=["first"])
