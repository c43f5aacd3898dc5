"""A frame network's trunk of convolutions, small enough to train in minutes on a laptop."""

import torch
from torch import Tensor, nn

from cascade.networks.config import NetworkConfig
from cascade.networks.layers import Dropout, Residual


class ConvTrunk(nn.Module):
    """2-D convolutions over a spectrogram, then dilated ones over time at half the frame rate.

    Sharing filters along frequency matters more on small corpora than depth or width does.
    Other features have no such axis, and skip the 2-D part.
    """

    margin = 0

    def __init__(self, config: NetworkConfig, inputs: int, spectral: bool) -> None:
        super().__init__()
        planes, width = config.planes, config.width
        self.spectral = None
        if spectral:
            self.spectral = nn.Sequential(
                *convolve_plane(1, planes, 5, (2, 2)),
                *convolve_plane(planes, planes, 3, (2, 1)),
                *(Residual(*convolve_plane(planes, planes, 3, (1, 1))) for _ in range(2)),
            ).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
            entry = nn.Conv1d(planes * ((inputs + 3) // 4), width, 1, bias=False)
        else:
            entry = nn.Conv1d(inputs, width, 5, 2, 2, bias=False)
        self.temporal = nn.Sequential(entry, nn.BatchNorm1d(width), nn.ReLU())
        for block in range(config.blocks):
            dilation = 2 ** (block % 4)
            self.temporal.append(
                Residual(
                    nn.Conv1d(width, width, 3, padding=dilation, dilation=dilation, bias=False),
                    nn.BatchNorm1d(width),
                    nn.ReLU(),
                    Dropout(config.dropout, channels=True),
                )
            )
        self.recurrent = None
        if config.recurrent:
            self.recurrent = nn.LSTM(
                width, width // 2, config.recurrent, batch_first=True, bidirectional=True
            )
        self.two_frames = nn.Linear(
            width + (width // 2 * 2 if config.recurrent else 0), 2 * config.bottleneck
        )

    def forward(self, features: Tensor) -> Tensor:
        """(batch, frames, inputs) to (batch, frames, bottleneck)."""
        batch, frames, _ = features.shape
        hidden = features.transpose(1, 2)
        if self.spectral:
            image = hidden[:, None].contiguous(memory_format=torch.channels_last)
            hidden = self.spectral(image).flatten(1, 2)
        hidden = self.temporal(hidden).transpose(1, 2)
        if self.recurrent:
            hidden = torch.cat([hidden, self.recurrent(hidden)[0]], 2)
        return self.two_frames(hidden).reshape(batch, 2 * hidden.shape[1], -1)[:, :frames]


def convolve_plane(
    inputs: int, outputs: int, size: int, stride: tuple[int, int]
) -> list[nn.Module]:
    """Give the layers of a convolution over bands and frames, with its normalisation and ReLU."""
    convolution = nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False)
    return [convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)]
