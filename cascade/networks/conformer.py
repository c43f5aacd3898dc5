"""The default frame network's trunk: a small Conformer at a quarter of the frame rate."""

import torch
from torch import Tensor, nn
from torch.nn.functional import glu, pad, silu

from cascade.networks.config import NetworkConfig
from cascade.networks.conv import convolve_plane
from cascade.networks.layers import Dropout, Residual

_KERNEL = 9  # steps of four frames
HEAD_SIZE = 64
# What each attention head's scores lose for a step of distance. One looks near and one far, and
# with this in place of positions, chunks of two seconds teach it utterances of any length.
SLOPES = 0.25, 0.02


class ConformerTrunk(nn.Module):
    """2-D convolutions at half the frame rate, then Conformer blocks and LSTMs at a quarter.

    Most weights are in the slow part, which costs a quarter as much there. A path around that part
    keeps the timing. Features that are no spectrogram skip the 2-D convolutions.
    """

    margin = 0

    def __init__(self, config: NetworkConfig, inputs: int, spectral: bool) -> None:
        super().__init__()
        planes, width, self.spectral, size = config.planes, config.width, None, 2 * inputs
        if spectral:
            self.spectral = nn.Sequential(
                *convolve_plane(1, planes, 5, (2, 2)),
                *convolve_plane(planes, planes, 3, (2, 1)),
                Residual(*convolve_plane(planes, planes, 3, (1, 1))),
            ).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
            size = planes * ((inputs + 3) // 4)
        self.down, self.around = nn.Linear(2 * size, width), nn.Linear(size, width)
        blocks = (_Block(width, config.dropout) for _ in range(config.blocks))
        self.blocks = nn.Sequential(*blocks, nn.LayerNorm(width))
        self.recurrent = None
        if config.recurrent:
            self.recurrent = nn.LSTM(
                width, width // 2, config.recurrent, batch_first=True, bidirectional=True
            )
        self.up, self.two_frames = (
            nn.Linear(width, 2 * width),
            nn.Linear(width, 2 * config.bottleneck),
        )

    def forward(self, features: Tensor) -> Tensor:
        """(batch, frames, inputs) to (batch, frames, bottleneck)."""
        batch, frames, _ = features.shape
        fast = pad(features, (0, 0, 0, -frames % 4))
        steps = fast.shape[1] // 4
        if self.spectral:
            image = fast.transpose(1, 2)[:, None].contiguous(memory_format=torch.channels_last)
            fast = self.spectral(image).permute(0, 3, 2, 1)
        fast = fast.reshape(batch, 2 * steps, -1)
        slow = self.blocks(self.down(fast.view(batch, steps, -1)))
        if self.recurrent:
            slow = slow + pad(self.recurrent(slow)[0], (0, slow.shape[2] % 2))
        hidden = silu(self.up(slow).view(batch, 2 * steps, -1) + self.around(fast))
        return self.two_frames(hidden).view(batch, 4 * steps, -1)[:, :frames]


class _Block(nn.Module):
    """Adds to (batch, steps, width) a gated convolution, attention, and a feed-forward layer."""

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        inner = len(SLOPES) * HEAD_SIZE
        self.gates = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 2 * width))
        # As an image of one row, which is many times faster on the CPU than a Conv1d in groups.
        self.convolution = nn.Sequential(
            nn.Conv2d(
                width, width, (1, _KERNEL), padding=(0, _KERNEL // 2), groups=width, bias=False
            ),
            nn.BatchNorm2d(width),
            nn.SiLU(),
        )
        self.convolved = nn.Linear(width, width)
        self.queries = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * inner))
        self.attended = nn.Linear(inner, width)
        self.feed_forward = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.SiLU(), nn.Linear(2 * width, width)
        )
        self.dropout = Dropout(dropout, channels=True)

    def forward(self, hidden: Tensor) -> Tensor:
        for part in (self._convolve, self._attend, self.feed_forward):
            hidden = hidden + self.dropout(part(hidden).transpose(1, 2)).transpose(1, 2)
        return hidden

    def _convolve(self, hidden: Tensor) -> Tensor:
        row = glu(self.gates(hidden))[:, None].permute(0, 3, 1, 2)
        return self.convolved(self.convolution(row).permute(0, 2, 3, 1)[:, 0])

    def _attend(self, hidden: Tensor) -> Tensor:
        parts = self.queries(hidden).unflatten(2, (3, len(SLOPES), HEAD_SIZE))
        query, key, value = parts.permute(2, 0, 3, 1, 4)
        step = torch.arange(hidden.shape[1], device=hidden.device)
        distance = (step[:, None] - step).abs() * hidden.new_tensor(SLOPES)[:, None, None]
        weights = (query @ key.transpose(2, 3) / HEAD_SIZE**0.5 - distance.to(query)).softmax(3)
        return self.attended((weights @ value).transpose(1, 2).flatten(2))
