"""Exports an experiment's baseline `ctc` to ONNX, and decodes dev with that file as the encoder.

    python benchmarks/ctc_onnx.py exp/librispeech

It shows the ONNX encoder on real speech: the untrained cascade on the file must make no more phone
errors than greedy decoding of the network in torch. The experiment must have had a flat start.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import torch
from commands import run
from timing import print_table
from torch import Tensor, nn

from cascade.networks.frame import FrameNetwork
from cascade.parallel import Executor
from cascade.pipeline.loading import load_experiment
from cascade.pipeline.stages.ctc_baseline import trained_ctc_network
from cascade.pipeline.workspace import Workspace

EDGE = 8  # frames by which the network extends an utterance, which here are part of the graph


class Exported(nn.Module):
    """(1, frames, features) to (1, frames / 2, 1 + labels), in operations that ONNX has."""

    def __init__(self, network: FrameNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, acoustics: Tensor) -> Tensor:
        network, norm = self.network, self.network.standardise
        edges = [acoustics[:, :1]] * EDGE, [acoustics[:, -1:]] * EDGE
        hidden = network.trunk(torch.cat([*edges[0], acoustics, *edges[1]], 1))[:, EDGE:-EDGE]
        hidden = (hidden - norm.running_mean) / (norm.running_var + norm.eps).sqrt()
        pairs = hidden[:, : hidden.shape[1] // 2 * 2].reshape(1, -1, 2 * norm.num_features)
        return network.ctc(pairs).log_softmax(2)


def main(experiment: Path, scratch: Path) -> None:
    work = Workspace(load_experiment(str(experiment / "config.yaml")).config, Executor(1))
    work.folders = {name: experiment / name for name in ("features", "network", "ctc_network")}
    model = work.model()
    example = torch.zeros(1, 203, len(model.front_end.spread))
    with warnings.catch_warnings(action="ignore"):  # the tracer warns of every use of a shape
        torch.onnx.export(
            Exported(trained_ctc_network(work, model)).eval(), (example,), scratch / "ctc.onnx",
            input_names=["acoustics"], dynamic_axes={"acoustics": {1: "frames"}}, dynamo=False,
        )  # fmt: skip
    encoder = {"kind": "onnx", "path": str(scratch / "ctc.onnx"), "input": "acoustics", "blank": 0}
    dev, alignments = str(experiment / "data/dev"), str(experiment / "features/phones.ctm")
    settings = {
        "extends": "ctc",
        "data": {"train": dev, "dev": dev, "alignments": alignments},  # nothing is trained
        "labels": work.config.labels.model_dump(mode="json"),
        "encoders": {"network": encoder},
        "levels": {"level2": None},
        "matched": False,
    }
    (scratch / "onnx.yaml").write_text(json.dumps(settings))
    run("run", scratch / "onnx.yaml", "--exp", scratch / "exp")
    own, found = (
        json.loads((each / "results.json").read_text()) for each in (experiment, scratch / "exp")
    )
    rates = (
        own["networks"]["ctc"]["dev_error_rate"],
        found["systems"]["level1"]["dev"]["error_rate"],
    )
    names = "greedy decoding in torch", "level 1 on the ONNX file"
    print_table(
        ["system", "dev phone error, %"],
        [[n, f"{r:.2f}"] for n, r in zip(names, rates, strict=True)],
    )
    if rates[1] > rates[0]:
        sys.exit("the cascade is worse than greedy decoding")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
