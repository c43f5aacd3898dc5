"""Networks that classify every frame."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from cascade.networks.config import NetworkConfig, Target
from cascade.networks.conv import ConvTrunk
from cascade.networks.paper import PaperTrunk
from cascade.networks.targets import head_sizes

# Long recordings run in blocks that overlap by more than the convolutions can see.
_BLOCK, _OVERLAP = 4000, 128
_EDGE = 8  # copies of an utterance's first and last frame, so that padding is not taken for speech


class FrameNetwork(nn.Module):
    """A trunk, a linear bottleneck, and a softmax or two for each target."""

    def __init__(
        self,
        config: NetworkConfig,
        targets: Sequence[Target],
        inputs: int,
        labels: int,
        spectral: bool,
    ) -> None:
        super().__init__()
        self.config = config
        self.trunk: ConvTrunk | PaperTrunk = (
            ConvTrunk(config, inputs, spectral)
            if config.kind == "conv"
            else PaperTrunk(config, inputs)
        )
        self.standardise = nn.BatchNorm1d(config.bottleneck, affine=False)
        self.sizes = {target: head_sizes(target, labels) for target in targets}
        self.heads = nn.ModuleDict(
            {name: nn.Linear(config.bottleneck, sum(sizes)) for name, sizes in self.sizes.items()}
        )
        # The joint bi-phone softmax is there to shape the bottleneck, and too wide to keep.
        self.widths: dict[str, int] = {t: sum(s) for t, s in self.sizes.items() if t != "biphone"}
        if "frame" not in targets:
            self.widths["bottleneck"] = config.bottleneck

    def forward(self, features: Tensor) -> Tensor:
        """(batch, frames + 2 * trunk.margin, inputs) to the bottleneck (batch * frames, size)."""
        return self.standardise(self.trunk(features).flatten(0, 1))

    def log_probs(self, bottleneck: Tensor, target: Target) -> list[Tensor]:
        logits = self.heads[target](bottleneck)
        return [part.log_softmax(1) for part in logits.split(self.sizes[target], 1)]

    def bottleneck(self, acoustics: np.ndarray) -> Tensor:
        """The bottleneck at each frame of one utterance."""
        reach = _EDGE + self.trunk.margin
        padded = torch.from_numpy(np.pad(acoustics, ((reach, reach), (0, 0)), "edge"))
        padded = padded.to(next(self.parameters()).device)
        blocks = []
        for first in range(_EDGE, _EDGE + len(acoustics), _BLOCK):
            low = max(first - _OVERLAP, 0)
            hidden = self(padded[None, low : first + _BLOCK + _OVERLAP])
            blocks.append(hidden[first - low :][:_BLOCK])
        return torch.cat(blocks)[: len(acoustics)]

    @torch.inference_mode()
    def streams(self, acoustics: np.ndarray) -> dict[str, np.ndarray]:
        """One utterance's outputs by name, each (frames, widths[name]).

        They are in half precision, as an experiment stores them, so that decoding agrees with it.
        """
        outputs = {"bottleneck": self.bottleneck(acoustics)}
        for target in self.sizes.keys() & self.widths.keys():
            outputs[target] = torch.cat(self.log_probs(outputs["bottleneck"], target), 1)
        return {name: outputs[name].half().cpu().numpy() for name in self.widths}
