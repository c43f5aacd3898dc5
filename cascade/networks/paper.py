"""The CNN of Tang §5.1.1."""

import math
from functools import cache

import torch
from torch import Tensor, nn

from cascade.networks.config import NetworkConfig
from cascade.networks.layers import Dropout, hidden_layers

WINDOW = 15
CEPSTRA = 13


class PaperCnn(nn.Module):
    """Five convolutions on a window of log-mel frames, joined to `extra` inputs for three layers.

    The paper has 64 planes and a width of 4096. It gives only the range of the filter counts, so
    their doubling after each pooling, and the 2×2 pools, are our reading.
    """

    def __init__(self, bands: int, extra: int, planes: int, width: int) -> None:
        super().__init__()
        sizes = [1, planes, 2 * planes, 2 * planes, 4 * planes, 4 * planes]
        self.convolutions = nn.Sequential()
        for layer in range(5):
            kernel = 3 if layer else 5
            self.convolutions.extend(
                [nn.Conv2d(sizes[layer], sizes[layer + 1], kernel, padding="same"), nn.ReLU()]
            )
            if layer in (0, 2):
                self.convolutions.append(nn.MaxPool2d(2, ceil_mode=True))
        pooled = sizes[-1] * math.ceil(WINDOW / 4) * math.ceil(bands / 4)
        self.connected = nn.Sequential(Dropout(0.5), *hidden_layers(pooled + extra, width, 3, 0.2))
        for module in self.modules():
            if isinstance(module, nn.Conv2d | nn.Linear):
                nn.init.kaiming_uniform_(module.weight, nonlinearity="relu")

    def forward(self, windows: Tensor, extra: Tensor) -> Tensor:
        """(count, WINDOW, bands) and (count, extra) to (count, width)."""
        return self.connected(torch.cat([self.convolutions(windows[:, None]).flatten(1), extra], 1))


class PaperTrunk(nn.Module):
    """The CNN at every frame, with the window's MFCCs as its extra inputs."""

    margin = WINDOW // 2

    def __init__(self, config: NetworkConfig, inputs: int) -> None:
        super().__init__()
        self.cnn = PaperCnn(inputs, WINDOW * CEPSTRA, config.planes, config.width)
        self.bottleneck = nn.Linear(config.width, config.bottleneck)

    def forward(self, features: Tensor) -> Tensor:
        """(batch, frames + 2 * margin, bands) to (batch, frames, bottleneck)."""
        windows = features.unfold(1, WINDOW, 1).transpose(2, 3).flatten(0, 1)
        hidden = self.cnn(windows, cepstra(windows).flatten(1))
        return self.bottleneck(hidden).unflatten(0, (len(features), -1))


def cepstra(log_mel: Tensor) -> Tensor:
    """MFCCs: the cosine transform of the last axis."""
    return log_mel @ _cosines(log_mel.shape[-1]).to(log_mel)


@cache
@torch.inference_mode(False)
def _cosines(bands: int) -> Tensor:
    angles = torch.outer(torch.arange(bands) + 0.5, torch.arange(CEPSTRA)) * (math.pi / bands)
    return angles.cos() * math.sqrt(2 / bands)
