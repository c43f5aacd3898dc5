"""Layers that the networks share."""

import torch
from torch import Tensor, nn


class Dropout(nn.Module):
    """Dropout from its own generator, so that copies on several threads stay reproducible.

    With `channels`, a (batch, channels, frames) input loses whole channels.
    """

    def __init__(self, rate: float, channels: bool = False) -> None:
        super().__init__()
        self.rate, self.channels = rate, channels
        self.generator: torch.Generator | None = None

    def forward(self, values: Tensor) -> Tensor:
        if not self.training or not self.rate:
            return values
        shape = (*values.shape[:2], 1) if self.channels else values.shape
        keep = torch.rand(shape, generator=self.generator) >= self.rate
        return values * (keep / (1 - self.rate)).to(values)


class Residual(nn.Sequential):
    def forward(self, input: Tensor) -> Tensor:
        return input + super().forward(input)


def hidden_layers(inputs: int, width: int, depth: int, dropout: float) -> nn.Sequential:
    layers = nn.Sequential()
    for size in [inputs] + [width] * (depth - 1):
        layers.extend([nn.Linear(size, width), nn.ReLU(), Dropout(dropout)])
    return layers
