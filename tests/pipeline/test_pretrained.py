"""Whole runs on tiny pretrained networks with random weights, and synthetic speech."""

import shutil
import string
from itertools import groupby
from unittest.mock import patch

import numpy as np
import pytest
import torch
from cascade.recipes.demo.synthesiser import synthesise_corpus
from safetensors.torch import load_file
from scipy.special import log_softmax

from cascade import CascadeError, Model
from cascade.data.acoustics import resample
from cascade.data.corpus import Corpus
from cascade.encoders.pretrained import base
from cascade.model.loading import load_cascade
from cascade.networks.ctc import model_rows
from tests.encoders.networks import RATE, convolved, noise, save_graph, save_speech_model
from tests.experiments import NETWORK, ONE_LEVEL, cascade, results, stages_run, write_config

LETTERS = ["|", *string.ascii_uppercase, "<unk>", "<pad>"]


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pretrained") / "speech"
    synthesise_corpus(folder, 0, size=0.03)
    return folder


def run(folder, settings, *flags):
    """Run in `folder`, and give what was printed and how many utterances a checkpoint heard."""
    config = write_config(folder / "mine.yaml", settings | {"matched": False})
    with patch.object(base, "run_in_blocks", wraps=base.run_in_blocks) as heard:
        return cascade("run", config, "--exp", folder / "exp", "--nj", 1, *flags), heard.call_count


def on_demo(speech, name, **settings):
    return {"extends": name, "recipe": "demo", "corpus": str(speech)} | settings


def greedy(scores, names, blank):
    return [names[column] for column, _ in groupby(scores.argmax(1).tolist()) if column != blank]


def assert_a_copy_decodes_alike(folder, source):
    exp = folder / "exp"
    copy = shutil.copytree(exp / "model", folder / "copy")
    shutil.rmtree(source)
    decoded = cascade("decode", copy, exp / "data/dev", "--format=trn", "--nj", 1)
    assert decoded == (exp / f"decode/{results(exp)['final']}/dev/hyp.trn").read_text()


def test_a_frozen_layer_under_our_network_is_computed_once_and_stored_once(speech, tmp_path):
    save_speech_model(source := tmp_path / "source")
    checkpoint = {"path": str(source), "streams": {"hidden": 1}}
    settings = on_demo(speech, "pretrained_layer", **ONE_LEVEL, encoders={"checkpoint": checkpoint})
    settings["network"] = NETWORK | {"epochs": 2}
    printed, heard = run(tmp_path, settings)
    assert "stage 3: encoders/checkpoint\nstage 3: network\n" in printed
    assert heard == len(Corpus(tmp_path / "exp/features").every_id())
    weights = list(tmp_path.glob("exp/*/**/model/encoders.checkpoint/model.safetensors"))
    assert len(weights) > 3 and all(map(weights[0].samefile, weights))
    assert not weights[0].samefile(source / "model.safetensors")
    assert stages_run(run(tmp_path, settings)[0]) == []
    save_speech_model(source, hidden_act="relu")
    assert "encoders/checkpoint (would run: " in run(tmp_path, settings, "--dry-run")[0]
    assert_a_copy_decodes_alike(tmp_path, source)


def test_fine_tuned_weights_are_those_that_the_model_keeps(speech, tmp_path):
    own, _ = save_speech_model(source := tmp_path / "source")
    network = {"kind": "huggingface", "path": str(source), "fine_tune": {"epochs": 2, "batch": 2}}
    run(tmp_path, on_demo(speech, "default", **ONE_LEVEL, encoders={"network": network}))
    first, second = results(tmp_path / "exp")["encoders"]["network"]["curve"]
    assert second["loss"] < first["loss"]
    before, after = (
        own.wav2vec2.state_dict(),
        load_file(tmp_path / "exp/model/network/model.safetensors"),
    )
    changed = {name.split(".")[0] for name in after if not after[name].equal(before[name])}
    assert changed == {"feature_projection", "encoder"}
    assert_a_copy_decodes_alike(tmp_path, source)


def test_a_ctc_checkpoint_spells_and_aligns_the_corpus_and_decodes_greedily(speech, tmp_path):
    own, extractor = save_speech_model(
        tmp_path / "source", tokens=LETTERS, pad_token_id=28, initializer_range=3.0
    )
    data = shutil.copytree(
        speech / "dev", tmp_path / "data", ignore=shutil.ignore_patterns("*.ctm")
    )
    settings = {
        "extends": "pretrained_ctc",
        "data": {"train": str(data)},
        "levels": {"level2": None},
    }
    (data / "wav.scp").write_text("".join(f"{wav.stem} {wav}\n" for wav in data.glob("*.wav")))
    settings["encoders"] = {"network": {"path": str(tmp_path / "source")}}
    _, heard = run(tmp_path, settings)
    corpus, model = Corpus(tmp_path / "exp/features"), Model(tmp_path / "exp")
    assert heard == len(corpus.every_id())
    assert set(model.labels) == {*LETTERS[:-2], "sil"}
    key = corpus.ids("dev")[0]
    assert "".join(corpus.reference(key)).replace("|", "") == "".join(corpus.words(key)).upper()
    assert corpus.segments(key)[-1, 1] == corpus.num_frames(key)
    inputs = extractor(resample(*corpus.audio(key), RATE), sampling_rate=RATE, return_tensors="pt")
    with torch.no_grad():
        scores = own(**inputs).logits[0]
    assert model.decode(data / f"{key}.wav").tokens == greedy(scores, LETTERS, 28)
    (data / "text").write_text(f"{key} jazz quiz\n")
    (data / "wav.scp").write_text(f"{key} {data}/{key}.wav\n")
    cascade("align", tmp_path / "exp", data, "-o", tmp_path / "aligned")
    lines = (tmp_path / "aligned/phones.ctm").read_text().splitlines()
    spelt = [line.split()[4] for line in lines]
    assert "".join(filter(str.isupper, spelt)) == "JAZZQUIZ"


def test_an_onnx_file_on_our_features_needs_no_tokens_for_the_corpuss_labels(speech, tmp_path):
    (source := tmp_path / "source").mkdir()
    network = {"kind": "onnx", "path": str(source / "a.onnx"), "input": "acoustics", "blank": 0}
    settings = on_demo(speech, "ctc", encoders={"network": network}, levels={"level2": None})
    save_graph(source / "a.onnx", noise(4, 40, 2), 2)
    with pytest.raises(CascadeError, match=r"has 4 columns, and the corpus has \d+ labels"):
        run(tmp_path, settings)
    corpus = Corpus(tmp_path / "exp/features")
    save_graph(source / "a.onnx", kernel := noise(1 + len(corpus.labels), 40, 2) / 9, 2)
    run(tmp_path, settings)
    model = load_cascade(tmp_path / "exp")
    inputs = model.front_end.inputs(corpus.features(corpus.ids("dev")[0]))
    expected = log_softmax(np.tanh(convolved(inputs.matrix("acoustics"), kernel, 2)), 1)
    np.testing.assert_allclose(
        model_rows(model.frames(inputs).matrix("frame")), expected, atol=3e-3
    )
    assert_a_copy_decodes_alike(tmp_path, source)


def test_a_checkpoint_in_a_folder_that_the_run_would_replace_is_refused(speech, tmp_path):
    settings = on_demo(speech, "ctc")
    run(tmp_path, on_demo(speech, "demo"), "--stop-stage", 1)
    save_speech_model(source := tmp_path / "exp/features/mine")
    settings["encoders"] = {"network": {"kind": "huggingface", "path": str(source)}}
    with pytest.raises(CascadeError, match=r"encoders\.network\.path is .*this run would replace"):
        run(tmp_path, settings)
    assert (source / "model.safetensors").is_file()
