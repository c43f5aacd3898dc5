import json
import re
import shutil

import pytest
import torch

from cascade import CascadeError
from tests.encoders.networks import RATE, encoded, model_with, noise, reloaded, save_speech_model

SPEECH = noise(RATE)
HIDDEN = {"streams": {"hidden": 1}}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wav2vec2")
    return folder, *save_speech_model(folder)


@torch.no_grad()
def own_outputs(model, extractor):
    inputs = extractor(SPEECH, sampling_rate=RATE, return_tensors="pt")
    return model(**inputs, output_hidden_states=True)


def test_the_streams_are_the_models_own_outputs_after_its_folder_has_gone(saved, tmp_path):
    source = shutil.copytree(saved[0], tmp_path / "source")
    streams = {"frame": "posteriors", "low": 0, "high": "output"}
    model = reloaded(model_with("huggingface", path=str(source), streams=streams), tmp_path / "m")
    shutil.rmtree(source)
    own = own_outputs(*saved[1:])
    expected = own.logits[0].log_softmax(1), own.hidden_states[0][0], own.hidden_states[3][0]
    torch.testing.assert_close(encoded(model, SPEECH), dict(zip(streams, expected, strict=True)))


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        ("Wav2Vec2", {"do_stable_layer_norm": True, "feat_extract_norm": "layer"}),
        ("Hubert", {}),
        ("WavLM", {}),
        ("Data2VecAudio", {}),
        ("UniSpeech", {}),
        ("UniSpeechSat", {}),
        ("Wav2Vec2Conformer", {}),
        ("Wav2Vec2Bert", {}),
        ("Whisper", {}),
    ],
)
def test_a_hidden_layer_is_the_same_without_the_blocks_above_it(tmp_path, family, settings):
    own, extractor = save_speech_model(tmp_path / "source", family, **settings)
    model = reloaded(model_with("huggingface", path=f"{tmp_path}/source", **HIDDEN), tmp_path / "m")
    expected = own_outputs(own.model.encoder if family == "Whisper" else own, extractor)
    torch.testing.assert_close(encoded(model, SPEECH)["hidden"], expected.hidden_states[1][0, :50])
    assert model.encoders["encoders/mine"].streams["hidden"].frame_shift == 0.02
    stored = (tmp_path / "m/encoders.mine/model.safetensors").read_bytes()
    assert set(re.findall(rb'(?:"|encoder\.)layers\.(\d)', stored)) == {b"0", b"1"}


def test_shards_in_half_precision_are_read(tmp_path):
    own, extractor = save_speech_model(tmp_path)
    (tmp_path / "model.safetensors").unlink()
    own.half().save_pretrained(tmp_path, max_shard_size="8KB")
    assert len(list(tmp_path.glob("*.safetensors"))) > 1
    found = encoded(model_with("huggingface", path=str(tmp_path), **HIDDEN), SPEECH)["hidden"]
    torch.testing.assert_close(found, own_outputs(own.float(), extractor).hidden_states[1][0])


def test_the_weights_are_not_needed_to_build_it_and_a_pickle_is_not_read(saved, tmp_path):
    source = shutil.copytree(saved[0], tmp_path / "source")
    (source / "model.safetensors").rename(source / "pytorch_model.bin")
    model = model_with("huggingface", path=str(source))
    with pytest.raises(CascadeError, match="a pickle is never read"):
        encoded(model, SPEECH)


def changed(saved, folder, **settings):
    config = shutil.copytree(saved[0], folder) / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | settings))
    return str(folder)


def test_code_that_comes_with_a_model_is_left_out(saved, tmp_path):
    path = changed(saved, tmp_path / "source", auto_map={"AutoModel": "own.Model"})
    (tmp_path / "source/own.py").write_text("raise SystemExit('this was run')")
    encoded(reloaded(model_with("huggingface", path=path, **HIDDEN), tmp_path / "m"), SPEECH)
    assert "auto_map" not in (tmp_path / "m/encoders.mine/config.json").read_text()
    assert not list((tmp_path / "m").rglob("*.py"))


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"model_type": "bert"}, {}, "its model_type is 'bert'; choose"),
        ({"architectures": ["Wav2Vec2Model"]}, {}, "has no CTC output; take a hidden layer"),
        ({}, {"streams": {"h": 4}}, "has no layer '4'; choose a number from 0 to 3"),
        ({}, {"path": "./nowhere/at/all"}, "this is no folder"),
        ({"num_hidden_layers": 4}, {}, "its weights lack 16 tensors"),
    ],
)
def test_a_model_that_does_not_suit_is_refused(saved, tmp_path, settings, options, message):
    options = {"path": changed(saved, tmp_path / "source", **settings)} | options
    with pytest.raises(CascadeError, match=message):
        encoded(model_with("huggingface", **options), SPEECH)
