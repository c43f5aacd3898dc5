import pickle
import shutil

import numpy as np
import pytest
from scipy.special import log_softmax

from cascade import CascadeError
from cascade.data.acoustics import resample
from cascade.model.loading import load_cascade
from tests.encoders.networks import (
    RATE,
    convolved,
    encoded,
    inputs_of,
    model_with,
    noise,
    reloaded,
    save_graph,
)
from tests.miniature import BANDS

ON_FEATURES, ON_AUDIO, SPEECH = noise(4, BANDS, 3), noise(4, 1, 400), noise(RATE)
HIDDEN = {"streams": {"hidden": "hidden"}}


@pytest.mark.parametrize("layout", ["NTC", "NCT"])
@pytest.mark.parametrize("lengths", [None, [], ["batch"], ["batch", "time"]])
def test_a_graph_is_given_features_and_their_length_as_it_declares_them(tmp_path, layout, lengths):
    path = save_graph(tmp_path / "a.onnx", ON_FEATURES, 2, layout, lengths)
    streams = {"mine": "scores" if lengths is None else "counted"}
    model = model_with("onnx", path=path, input="acoustics", streams=streams)
    assert model.encoders["encoders/mine"].streams["mine"].frame_shift == pytest.approx(0.02)
    expected = np.tanh(convolved(inputs_of(model, SPEECH).matrix("acoustics"), ON_FEATURES, 2))
    expected += 0 if lengths is None else 100
    np.testing.assert_allclose(encoded(model, SPEECH)["mine"], expected, atol=1e-4)


@pytest.mark.parametrize("layout", ["T", "NT", "NCT"])
def test_audio_is_resampled_to_the_graphs_rate_and_normalised(tmp_path, layout):
    path = save_graph(tmp_path / "a.onnx", ON_AUDIO, 320, layout)
    model = model_with("onnx", rate=8000, path=path, normalise=True, **HIDDEN)
    samples = resample(SPEECH, 8000, RATE)
    expected = convolved((samples[:, None] - samples.mean()) / samples.std(), ON_AUDIO, 320)
    np.testing.assert_allclose(encoded(model, SPEECH)["hidden"], expected, atol=1e-3)


def test_a_long_recording_and_a_single_frame_get_their_rows(tmp_path):
    path = save_graph(tmp_path / "a.onnx", ON_AUDIO, 320, "NT")
    model, long = model_with("onnx", path=path, block=2, overlap=0.5, **HIDDEN), noise(117_280)
    expected = convolved(long[:, None], ON_AUDIO, 320)
    np.testing.assert_allclose(encoded(model, long)["hidden"], expected, atol=1e-4)
    assert model.frames(inputs_of(model, long[:160])).matrix("hidden").shape == (1, 4)


def test_a_stored_model_holds_the_graph_and_its_external_data_and_checks_them(tmp_path):
    (source := tmp_path / "source").mkdir()
    path = save_graph(source / "a.onnx", ON_AUDIO, 320, "NT", external=True)
    model = model_with("onnx", path=path, **HIDDEN)
    assert source / "w.data" in model.encoders["encoders/mine"]._input_files()
    expected, stored = encoded(model, SPEECH)["hidden"], reloaded(model, tmp_path / "first")
    shutil.rmtree(source)
    again = reloaded(stored, tmp_path / "second")
    np.testing.assert_array_equal(encoded(again, SPEECH)["hidden"], expected)
    as_on_a_worker = pickle.loads(pickle.dumps(again))
    np.testing.assert_array_equal(encoded(as_on_a_worker, SPEECH)["hidden"], expected)
    data = tmp_path / "second/encoders.mine/w.data"
    assert data.samefile(tmp_path / "first/encoders.mine/w.data")
    data.unlink()
    with pytest.raises(CascadeError, match=r"encoders\.mine/w\.data is missing"):
        load_cascade(tmp_path / "second")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "none.onnx"}, r"none\.onnx: there is no such file"),
        ({"path": __file__}, "pass an ONNX file"),
        ({"streams": {"h": "hiden"}}, r"a\.onnx: it has no tensor 'hiden'; did you mean 'hidden'"),
        ({"streams": {"h": "z"}}, "choose a layer that has a row for each moment"),
        ({"input": "audio"}, r"given `audio` of shape \(1, 1, 38400\): check `input`"),
        ({"fine_tune": {}}, "cannot be fine-tuned"),
        ({"tokens": ["a", "b"]}, "`tokens` names 2 columns, and the posteriors have 4"),
        ({"blank": 4}, "give a number under 4"),
        ({"block": 4}, "under three times `overlap`"),
    ],
)
def test_what_cannot_work_is_refused_as_the_encoder_is_built(tmp_path, options, message):
    path = save_graph(tmp_path / "a.onnx", ON_FEATURES, 2)
    with pytest.raises(CascadeError, match=message):
        model_with("onnx", **{"path": path, "input": "acoustics"} | options)


@pytest.mark.parametrize(
    ("tokens", "blank", "column"),
    [
        ("<blk> 0\nb 1\n<unk> 2\na_B 3\n#0 4\n", "auto", 0),  # icefall's
        ("b\n<unk>\na\n", "auto", 3),  # NeMo's, which leaves the blank out
        ("b\nnone\nsil\na\n", "none", 1),
        ("b\nx\nsil\na\n", "auto", None),
    ],
)
def test_a_token_list_gives_the_columns_their_labels_and_the_blank(tmp_path, tokens, blank, column):
    (tmp_path / "tokens.txt").write_text(tokens)
    path = save_graph(tmp_path / "a.onnx", ON_AUDIO, 320, "NT")
    model = model_with("onnx", path=path, tokens=tmp_path / "tokens.txt", blank=blank)
    model = reloaded(model, tmp_path / "model")
    assert model.encoders["encoders/mine"].streams["frame"].blank == column
    expected = log_softmax(np.tanh(convolved(SPEECH[:, None], ON_AUDIO, 320)), 1)
    of_b = [line.split()[0] for line in tokens.splitlines()].index("b")
    found = model.frames(inputs_of(model, SPEECH)).matrix("frame")
    np.testing.assert_allclose(found[:98:2, 2], expected[:, of_b], atol=3e-3)
    assert found[:, 1].min() > -5  # `a` has its column too


def test_tokens_that_are_not_the_corpuss_labels_are_refused(tmp_path):
    path = save_graph(tmp_path / "a.onnx", ON_AUDIO, 320, "NT")
    encoder = model_with("onnx", path=path, tokens=["<blk>", *"ABC"]).encoders["encoders/mine"]
    with pytest.raises(CascadeError, match=r"no column for the labels a b; .* labels\.map"):
        encoder.fit(None, None, None)


def test_missing_external_data_is_named(tmp_path):
    path = save_graph(tmp_path / "a.onnx", ON_AUDIO, 320, "NT", external=True)
    (tmp_path / "w.data").unlink()
    with pytest.raises(CascadeError, match=r"external data, w\.data, is missing"):
        model_with("onnx", path=path)


@pytest.mark.parametrize("kind", ["onnx", "huggingface"])
def test_a_missing_extra_is_named(monkeypatch, kind):
    monkeypatch.setattr("cascade.encoders.pretrained.base.find_spec", lambda name: None)
    with pytest.raises(CascadeError, match=f"run `tools/setup.sh {kind}`"):
        model_with(kind, path="somewhere")
