"""Times whole trained networks by our kernels, by torch and by ONNX Runtime, on one thread.

    python benchmarks/networks.py exp/librispeech [--every 16]

The speech is every 16th dev utterance, one at a time, so the lengths vary as a user's do. Each
round cuts one more step off each utterance, or torch would reuse what it compiled for that length.
The experiment's own trunk is timed, and its phone error is that of the whole cascade with that
trunk. The two trunks of `two_networks` are timed too, with random weights.

Starting is the CPU time from loaded weights to the first result, without imports. For ONNX Runtime
it is given with the export, and again from a graph that is already stored. A last table sets
each kernel beside torch's own layer, at the sizes of LibriSpeech's Conformer.
"""

import argparse
import json
import logging
import tempfile
import time
import warnings
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import onnxruntime
import torch
from onnxruntime.quantization import QuantType, quantize_dynamic
from timing import least_times, milliseconds, print_table
from torch import nn
from torch.nn.functional import conv2d, glu, scaled_dot_product_attention, silu

import cascade
from cascade._kernels import layers
from cascade.data.acoustics import extract
from cascade.data.audio import read_audio
from cascade.formats.transcripts import read_transcripts
from cascade.model.decoding import decode, load_decoder
from cascade.model.threads import single_threaded_libraries
from cascade.networks.config import NetworkConfig
from cascade.networks.conformer import HEAD_SIZE, SLOPES
from cascade.networks.conv import convolve_plane
from cascade.networks.folded import Convolution, LayerNorm, Linear, Lstm
from cascade.networks.frame import FrameNetwork

Trunk = Callable[[np.ndarray], np.ndarray]  # (frames, inputs) to (frames, bottleneck)

STEP = 4  # frames in a step of the Conformer
TWO_NETWORKS = {
    "two_networks: frame": NetworkConfig(),
    "two_networks: bi-phone": NetworkConfig(blocks=2, recurrent=1, bottleneck=96),
}


def held_to_avx2(trunk: Trunk) -> Trunk:
    def run(features: np.ndarray) -> np.ndarray:
        layers.limit_lanes(8)
        bottleneck = trunk(features)
        layers.limit_lanes(16)
        return bottleneck

    return run


def by_torch(network: nn.Module, precision: torch.dtype = torch.float32) -> Trunk:
    if precision == torch.qint8:
        network = torch.ao.quantization.quantize_dynamic(network, {nn.Linear, nn.LSTM})
    elif precision == torch.bfloat16:
        network = deepcopy(network).to(precision)
    given = precision if precision.is_floating_point else torch.float32

    @torch.inference_mode()
    def run(features: np.ndarray) -> np.ndarray:
        return network(torch.from_numpy(features[None]).to(given)).float().numpy()

    return run


def export(network: FrameNetwork, inputs: int, path: Path, eight_bits: bool) -> Path:
    """Write a graph for any length. The exporter that traces is much the quicker of torch's two."""
    network = deepcopy(network)
    size = network.config.bottleneck  # the exporter needs the weights that this layer goes without
    network.standardise.weight = nn.Parameter(torch.ones(size))
    network.standardise.bias = nn.Parameter(torch.zeros(size))
    names = {"input_names": ["features"], "dynamic_axes": {"features": {1: "frames"}}}
    torch.onnx.export(network, (torch.zeros(1, 50, inputs),), path, dynamo=False, **names)
    if eight_bits:  # its convolutions are slower in 8 bits, so they are left alone
        quantize_dynamic(path, path, ["MatMul", "LSTM"], weight_type=QuantType.QInt8)
    return path


def by_onnx_runtime(path: Path) -> Trunk:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(path, options)
    return lambda features: session.run(None, {"features": features[None]})[0]


def start(make: Callable[[], Trunk], features: np.ndarray) -> tuple[Trunk, float]:
    began = time.thread_time()
    with torch.no_grad():
        (trunk := make())(features)
    return trunk, time.thread_time() - began


def sides(network: FrameNetwork, first: np.ndarray) -> dict[str, tuple[Trunk, str]]:
    """Give each way to run the trunk, and its time to start."""
    found = {}
    for name, make in {
        "ours": network.fold,
        "ours, held to AVX2": lambda: held_to_avx2(network.fold()),
        "torch": lambda: by_torch(network),
        "torch, bfloat16": lambda: by_torch(network, torch.bfloat16),
        "torch, 8 bits": lambda: by_torch(network, torch.qint8),
    }.items():
        trunk, seconds = start(make, first)
        found[name] = trunk, milliseconds(seconds)
    with tempfile.TemporaryDirectory() as folder:
        for name, eight_bits in ("ONNX Runtime", False), ("ONNX Runtime, 8 bits", True):
            began = time.thread_time()
            path = export(network, first.shape[1], Path(folder, "trunk.onnx"), eight_bits)
            exporting = time.thread_time() - began
            trunk, seconds = start(lambda path=path: by_onnx_runtime(path), first)
            found[name] = trunk, f"{milliseconds(exporting + seconds)}; {milliseconds(seconds)}"
    return found


def compare(
    title: str,
    network: FrameNetwork,
    speech: list[np.ndarray],
    frame_shift: float,
    phone_error: Callable[[Trunk], str] = lambda _: "",
) -> None:
    ways = sides(network, speech[0])

    def work(trunk: Trunk) -> Callable[[], object]:
        cuts = count(STEP, STEP)
        return lambda: [trunk(each[cut:]) for cut in [next(cuts)] for each in speech]

    times = least_times(*(work(trunk) for trunk, _ in ways.values()), rounds=3, round_seconds=0)
    seconds, exact = sum(map(len, speech)) * frame_shift, ways["torch"][0](speech[0])
    rows = [
        [
            name,
            f"{seconds / spent:,.0f}",
            f"{spent / times[0]:.2f}",
            starting,
            f"{np.abs(trunk(speech[0]) - exact).max():.1e}",
            phone_error(trunk),
        ]
        for (name, (trunk, starting)), spent in zip(ways.items(), times, strict=True)
    ]
    header = ["× real time", "time over ours", "starting, ms", "furthest from torch", "phone error"]
    print_table([title, *header], rows)


@torch.no_grad()
def compare_layers(steps: int = 200, width: int = 192) -> None:
    """Time each kernel on 8 seconds. The length is fixed, so torch compiles only once."""
    rows, gates = torch.randn(steps, width), torch.randn(steps, 2 * width)
    image, parts = torch.randn(2 * steps, 10, 32), torch.randn(steps, 3, len(SLOPES), HEAD_SIZE)
    linear, norm, taps = nn.Linear(width, 2 * width), nn.LayerNorm(width), torch.randn(9, width)
    plane = nn.Sequential(*convolve_plane(32, 32, 3, (1, 1))).eval()
    lstm = nn.LSTM(width, width // 2, batch_first=True, bidirectional=True).eval()
    filters, penalty = taps.T[:, None, None].contiguous(), torch.randn(len(SLOPES), steps, steps)
    slopes, weights = np.array(SLOPES, np.float32), linear.weight.T.contiguous().numpy()

    def gated(gates: torch.Tensor) -> torch.Tensor:
        row = glu(gates)[None, None].permute(0, 3, 1, 2)
        return silu(conv2d(row, filters, taps[0], padding=(0, 4), groups=width))

    def attention(parts: torch.Tensor) -> torch.Tensor:
        return scaled_dot_product_attention(*parts.permute(1, 2, 0, 3)[:, None], penalty[None])

    pairs = {
        "linear layer": (rows, Linear.of(linear), linear),
        "linear layer, beside numpy": (rows, Linear.of(linear), lambda x: x.numpy() @ weights),
        "3 × 3 convolution": (
            image,
            Convolution(plane[0], plane[1], None, residual=False),
            lambda x: plane(x[None].permute(0, 3, 1, 2)),
        ),
        "LSTM": (rows, Lstm(lstm), lambda x: lstm(x[None])),
        "attention": (parts, lambda x: layers.attend(x, slopes), attention),
        "gated convolution": (
            gates,
            lambda x: layers.gated_convolution(x, taps.numpy(), taps[0].numpy()),
            gated,
        ),
        "layer normalisation": (rows, LayerNorm(norm), norm),
    }
    table = []
    for name, (inputs, ours, theirs) in pairs.items():
        works = partial(ours, inputs.numpy()), partial(theirs, inputs)
        own, other = least_times(*works, round_seconds=0.005)
        table.append([name, milliseconds(own), milliseconds(other), f"{other / own:.2f}"])
    print_table(["kernel", "ms", "torch, ms", "time over ours"], table)


def main(experiment: Path, every: int, errors: bool) -> None:
    model = load_decoder(experiment, trust_code=False, phones=True)
    network, front_end = model.encoders["network"].network, model.front_end
    final = json.loads((experiment / "results.json").read_text())["final_phones"]
    truth = read_transcripts(experiment / "decode" / final / "dev/ref.trn")
    files = read_transcripts(experiment / "data/dev/wav.scp")
    inputs = {
        key: front_end.inputs(extract(*read_audio(files[key][0]), front_end.config))
        for key in list(truth)[::every]
    }
    speech = list(map(network.inputs, inputs.values()))
    print(f"{len(speech)} utterances, {sum(map(len, speech)) * model.frame_shift:.0f} s\n")

    def phone_error(trunk: Trunk) -> str:
        network._folded = trunk
        counts = (cascade.count_errors(truth[k], decode(model, inputs[k]).tokens) for k in inputs)
        total = sum(counts, cascade.ErrorCounts())
        return f"{total.rate:.2f}%"

    compare(experiment.name, network, speech, model.frame_shift, *[phone_error] * errors)
    for title, config in TWO_NETWORKS.items():
        untrained = FrameNetwork(config, ["frame"], speech[0].shape[1], 40, spectral=True)
        compare(title, untrained.eval(), speech, model.frame_shift)
    compare_layers()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiment", type=Path)
    parser.add_argument("--every", type=int, default=16, help="1 takes all of dev")
    parser.add_argument("--no-errors", dest="errors", action="store_false")
    warnings.simplefilter("ignore")  # torch's exporter and quantiser are both deprecated
    logging.disable(logging.WARNING)
    with single_threaded_libraries():
        main(**vars(parser.parse_args()))
