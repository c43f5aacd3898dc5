"""Tiny pretrained networks with random weights, and a model to put one in."""

import json

import numpy as np
import pytest
import torch

from cascade.data.config import AcousticsConfig
from cascade.model.cascade import Cascade
from cascade.model.encoding import FrontEnd
from cascade.model.loading import load_cascade
from cascade.model.storage import save_cascade
from tests.miniature import BANDS, LABELS

RATE = 16000
VOCABULARY = ["<pad>", "<s>", "</s>", "<unk>", "|", "B", "A"]
_SIZES = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2}
_CONVOLUTIONS = {
    "conv_dim": (8, 8, 8),
    "conv_stride": (20, 4, 4),
    "conv_kernel": (40, 7, 4),
    "num_conv_pos_embeddings": 4,
    "num_conv_pos_embedding_groups": 2,
}


def save_speech_model(folder, family="Wav2Vec2", tokens=VOCABULARY, **settings):
    """Save a model as transformers does, and return it with its feature extractor."""
    transformers = pytest.importorskip("transformers", reason="the extra `huggingface` is absent")
    torch.manual_seed(0)
    kind, extractor = f"{family}ForCTC", transformers.Wav2Vec2FeatureExtractor()
    sizes = _SIZES | {"intermediate_size": 32, "vocab_size": len(tokens)}
    if family == "Whisper":
        kind, extractor = "WhisperForConditionalGeneration", transformers.WhisperFeatureExtractor()
        sizes = {"d_model": 12, "encoder_layers": 3, "decoder_layers": 1, "encoder_ffn_dim": 16}
    elif family == "Wav2Vec2Bert":
        extractor = transformers.SeamlessM4TFeatureExtractor()
    else:
        sizes |= _CONVOLUTIONS
    model = getattr(transformers, kind)(
        getattr(transformers, f"{family}Config")(**sizes | settings)
    )
    model.save_pretrained(folder)
    extractor.save_pretrained(folder)
    (folder / "vocab.json").write_text(json.dumps({t: n for n, t in enumerate(tokens)}))
    return model.eval(), extractor


def save_graph(path, kernel, stride, layout="NTC", lengths=None, external=False):
    """Write an ONNX file that gives `scores`: tanh of a convolution, whose result is `hidden`.

    `kernel` is (outputs, inputs, width). `layout` names the axes of the input, which is samples if
    it has no C. With `lengths`, the shape of a further input, `counted` is the scores plus its sum.
    """
    onnx = pytest.importorskip("onnx", reason="the extra `onnx` is absent")
    pytest.importorskip("onnxruntime", reason="the extra `onnx` is absent")
    make, value = onnx.helper.make_node, onnx.helper.make_tensor_value_info
    floats, integers = onnx.TensorProto.FLOAT, onnx.TensorProto.INT64
    sizes = {"N": "batch", "T": "time", "C": kernel.shape[1]}
    inputs = [value("x", floats, [sizes[axis] for axis in layout])]
    if "C" in layout:
        first = make("Transpose", ["x"], ["y"], perm=[layout.index(axis) for axis in "NCT"])
    else:
        first = make("Constant", [], ["shape"], value_ints=[1, 1, -1])
    nodes = [
        first,
        *[make("Reshape", ["x", "shape"], ["y"])] * ("C" not in layout),
        make("Conv", ["y", "kernel"], ["z"], strides=[stride]),
        make("Transpose", ["z"], ["hidden"], perm=[0, 2, 1]),
        make("Tanh", ["hidden"], ["scores"]),
    ]
    if lengths is not None:
        inputs.append(value("lengths", integers, lengths))
        nodes += [
            make("Cast", ["lengths"], ["cast"], to=floats),
            make("ReduceSum", ["cast"], ["total"], keepdims=0),
            make("Add", ["scores", "total"], ["counted"]),
        ]
    weights = [onnx.numpy_helper.from_array(kernel, "kernel")]
    graph = onnx.helper.make_graph(nodes, "tiny", inputs, [value("scores", floats, None)], weights)
    model = onnx.helper.make_model(
        graph, ir_version=8, opset_imports=[onnx.helper.make_opsetid("", 17)]
    )
    onnx.save(model, path, save_as_external_data=external, location="w.data", size_threshold=0)
    return path


def convolved(values, kernel, stride):
    """What such a graph calls `hidden`, for values of shape (time, inputs)."""
    inputs = torch.from_numpy(values.T)[None]
    return torch.conv1d(inputs, torch.from_numpy(kernel), stride=stride)[0].T.numpy()


def noise(*shape, seed=0):
    return 0.3 * np.random.default_rng(seed).standard_normal(shape, np.float32)


def model_with(kind, rate=RATE, **options):
    acoustics = AcousticsConfig(mel_bins=BANDS, sample_rate=rate)
    front = Cascade(LABELS, FrontEnd(acoustics, np.ones(BANDS, np.float32)))
    return front.with_encoder("encoders/mine", kind, options)


def inputs_of(model, samples):
    """Give the front end's streams for samples at the model's rate, with noise for features."""
    rate = model.front_end.config.sample_rate
    features = noise(round(100 * len(samples) / rate), BANDS)
    return model.front_end.inputs(features, lambda: (samples, rate))


@torch.no_grad()
def encoded(model, samples):
    """Give the encoder's own rows, before they are fitted to the frames."""
    return model.encoders["encoders/mine"].encode(inputs_of(model, samples))


def reloaded(model, folder, **options):
    save_cascade(model, folder)
    return load_cascade(folder, **options)
