"""Networks that classify every frame."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from cascade.networks.config import NetworkConfig, Target
from cascade.networks.conformer import ConformerTrunk
from cascade.networks.conv import ConvTrunk
from cascade.networks.folded import Foldable, FoldableLinear
from cascade.networks.folded_trunks import FoldedConformer, FoldedConvTrunk
from cascade.networks.paper import PaperTrunk
from cascade.networks.spans import SpanScorer
from cascade.networks.streams import Frames
from cascade.networks.targets import head_sizes

# Long recordings run in blocks that overlap by more than the convolutions can see.
# Attention and LSTMs then miss only what lies further off.
_BLOCK, _OVERLAP = 4000, 128
_EDGE = 8  # copies of an utterance's first and last frame, so that padding is not taken for speech
_STEP_SECONDS = 0.02

Rows = TypeVar("Rows", np.ndarray, Tensor)


def steps_of(frame_shift: float) -> int:
    """Give the frames in a step of the segmental and CTC heads, from the seconds in a frame."""
    return max(round(_STEP_SECONDS / frame_shift), 1)


class FrameNetwork(Foldable[FoldedConvTrunk | FoldedConformer]):
    """A trunk, a linear bottleneck, and heads on that.

    Each target has a softmax or two. The settings may add a segmental head, `spans`, and a CTC
    head, `ctc`. Those two work in steps of `stride` frames.
    """

    def __init__(
        self,
        config: NetworkConfig,
        targets: Sequence[Target],
        inputs: int,
        labels: int,
        spectral: bool,
        stride: int = 2,
    ) -> None:
        super().__init__()
        self.config, self.stride = config, stride
        self.trunk: ConvTrunk | ConformerTrunk | PaperTrunk
        if config.kind == "paper":
            self.trunk = PaperTrunk(config, inputs)
        else:
            kind = ConvTrunk if config.kind == "conv" else ConformerTrunk
            self.trunk = kind(config, inputs, spectral)
        self.standardise = nn.BatchNorm1d(config.bottleneck, affine=False)
        self.sizes = {target: head_sizes(target, labels) for target in targets}
        self.heads = nn.ModuleDict(
            {name: FoldableLinear(config.bottleneck, sum(own)) for name, own in self.sizes.items()}
        )
        # The joint bi-phone softmax is there to shape the bottleneck, and too wide to keep.
        self.widths: dict[str, int] = {t: sum(s) for t, s in self.sizes.items() if t != "biphone"}
        if list(targets) != ["frame"]:
            self.widths["bottleneck"] = config.bottleneck
        head = config.segmental
        self.spans = SpanScorer(head, config.bottleneck, labels, stride) if head else None
        self.ctc = nn.Linear(stride * config.bottleneck, 1 + labels) if config.ctc else None

    def inputs(self, frames: Frames) -> np.ndarray:
        """Read the stream that it takes, (frames, inputs)."""
        return frames.matrix(self.config.stream).astype(np.float32, copy=False)

    def forward(self, features: Tensor) -> Tensor:
        """(batch, frames + 2 * trunk.margin, inputs) to the bottleneck (batch * frames, size)."""
        return self.standardise(self.trunk(features).flatten(0, 1))

    def log_probs(self, bottleneck: Tensor, target: Target) -> list[Tensor]:
        logits = self.heads[target](bottleneck).float()
        return [part.log_softmax(1) for part in logits.split(self.sizes[target], 1)]

    def ctc_log_probs(self, bottleneck: Tensor) -> Tensor:
        """(batch, frames, size) to (batch, steps, 1 + labels), with the blank first."""
        assert self.ctc is not None
        padded = nn.functional.pad(bottleneck, (0, 0, 0, -bottleneck.shape[1] % self.stride))
        return self.ctc(padded.unflatten(1, (-1, self.stride)).flatten(2)).log_softmax(2)

    def bottleneck(self, acoustics: np.ndarray) -> Tensor:
        """The bottleneck at each frame of one utterance."""
        device = next(self.parameters()).device
        blocks = self._blocks(lambda rows: self(torch.from_numpy(rows[None]).to(device)), acoustics)
        return torch.cat(list(blocks))

    def _blocks(self, run: Callable[[np.ndarray], Rows], acoustics: np.ndarray) -> Iterator[Rows]:
        reach, frames = _EDGE + self.trunk.margin, len(acoustics)
        padded = acoustics.take(np.arange(-reach, frames + reach), 0, mode="clip")
        for first in range(_EDGE, _EDGE + frames, _BLOCK):
            low = max(first - _OVERLAP, 0)
            hidden = run(padded[low : first + _BLOCK + _OVERLAP])
            yield hidden[first - low : min(first + _BLOCK, _EDGE + frames) - low]

    def fold(self) -> FoldedConvTrunk | FoldedConformer:
        if isinstance(self.trunk, ConformerTrunk):
            return FoldedConformer(self.trunk, self.standardise)
        assert isinstance(self.trunk, ConvTrunk)
        return FoldedConvTrunk(self.trunk, self.standardise)

    @torch.no_grad()
    def fast_bottleneck(self, acoustics: np.ndarray) -> Tensor:
        """Give what `bottleneck` gives once trained, by the kernels where they can run it."""
        if self.config.kind != "paper" and self.standardise.get_buffer("running_mean").is_cpu:
            return torch.from_numpy(np.vstack(list(self._blocks(self.folded, acoustics))))
        return self.bottleneck(acoustics)

    @torch.inference_mode()
    def streams(self, acoustics: np.ndarray) -> dict[str, np.ndarray]:
        """One utterance's outputs by name, each (frames, widths[name]).

        They are in half precision, as an experiment stores them, so that decoding agrees with it.
        """
        bottleneck = self.fast_bottleneck(acoustics).cpu().contiguous()
        outputs = {"bottleneck": bottleneck}
        for target in self.sizes.keys() & self.widths.keys():
            head: Any = self.heads[target]
            logits = torch.from_numpy(head.folded(bottleneck.numpy())).split(self.sizes[target], 1)
            outputs[target] = torch.cat([part.log_softmax(1) for part in logits], 1)
        return {name: outputs[name].half().numpy() for name in self.widths}
