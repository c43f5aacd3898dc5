"""The networks that classify every frame, as encoders."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import Field

from cascade.errors import CascadeError, located
from cascade.features.base import Context
from cascade.model.encoder import Encoder, Stream
from cascade.model.folder import WEIGHTS, find_model
from cascade.model.loading import load_cascade
from cascade.networks.config import BiphoneConfig, FineTuning, NetworkConfig, Target
from cascade.networks.frame import FrameNetwork, steps_of
from cascade.networks.streams import Frames
from cascade.training.examples import Examples
from cascade.training.fine_tuning import fine_tune
from cascade.training.fitting import Run
from cascade.training.frame_network import train_frame_network


class _NetworkEncoder(Encoder):
    _data_parallel, _reads_transcripts = True, False
    _SEED = 0  # so that the two networks do not draw the same chunks

    def __init__(self, options: NetworkConfig, context: Context, targets: Sequence[Target]) -> None:
        super().__init__(options, context)
        self.reads_streams = (options.stream,)
        self._spectral = context.acoustics.spectral and options.stream == "acoustics"
        if options.kind == "paper" and not self._spectral:
            raise CascadeError("the paper's CNN reads log-mel features; set acoustics.kind=fbank")
        sizes = context.width(options.stream), context.num_labels
        stride = steps_of(context.acoustics.frame_shift)
        self.network = FrameNetwork(options, targets, *sizes, self._spectral, stride)
        widths = self.network.widths.items()
        self.streams = {name: Stream(width, name != "bottleneck") for name, width in widths}
        if "bottleneck" in self.streams:
            self._derived = dict.fromkeys(self.streams.keys() - {"bottleneck"}, "bottleneck")

    def fit(self, train: Examples, dev: Examples, run: Run) -> dict[str, Any]:
        labels, spectral = self.context.labels, self._spectral
        if self.options.start_from:
            with located("start_from"):
                self._copy_weights(self.options.start_from.expanduser())
        train, dev, run = train.local(), dev.local(), run._replace(seed=2 * run.seed + self._SEED)
        curve = train_frame_network(self.network, train, dev, labels, spectral, run)
        summary = {"dev_error_rate": curve.best_rate, "curve": curve.points}
        if tuning := getattr(self.options, "fine_tune", None):
            curve = fine_tune(self.network, tuning, train, dev, labels, spectral, run.part("fine"))
            summary["fine_tuning"] = curve.points
        return summary

    def _input_files(self) -> list[Path]:
        folder = self.options.start_from
        with located("start_from"):
            return [find_model(folder.expanduser()) / WEIGHTS] if folder else []

    def _copy_weights(self, folder: Path) -> None:
        """Take the weights of the network of this kind in another model."""
        model = load_cascade(folder, phones=True)
        if model.labels.names != self.context.labels.names:
            differing = " ".join(sorted({*model.labels.names} ^ {*self.context.names})[:10])
            raise CascadeError(f"{folder} has other labels ({differing}); use the same lexicon")
        for other in (each for each in model.encoders.values() if type(each) is type(self)):
            with suppress(RuntimeError):  # torch's, for weights of other names or shapes
                self.load_state_dict(other.state_dict())
                return
        raise CascadeError(f"{folder} has no network of this kind and size; copy its settings")

    def encode(self, frames: Frames) -> dict[str, np.ndarray]:
        return self.network.streams(self.network.inputs(frames))

    @torch.no_grad()
    def _derive(self, name: Any, source: np.ndarray) -> np.ndarray:
        softmaxes = self.network.log_probs(torch.from_numpy(source).float(), name)
        return torch.cat(softmaxes, 1).half().numpy()


class FrameEncoder(_NetworkEncoder):
    """Gives the stream `frame`, log p(label); and with more targets, those and `bottleneck`."""

    class Options(NetworkConfig, Encoder.Options):
        fine_tune: FineTuning | None = Field(
            None, description="further training on whole utterances, by a segmental loss"
        )
        more_targets: tuple[Target, ...] = Field((), description="the targets of further heads")

    _results_key = ("networks", "frame")

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context, ["frame", *options.more_targets])


class BiphoneEncoder(_NetworkEncoder):
    """Gives the stream `bottleneck`, and `states` and `neighbours` if they are its targets."""

    class Options(BiphoneConfig, Encoder.Options):
        pass

    _results_key, _SEED = ("networks", "biphone"), 1

    def __init__(self, options: BiphoneConfig, context: Context) -> None:
        super().__init__(options, context, options.targets)
