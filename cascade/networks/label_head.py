"""The layer that turns a pretrained network's rows into a corpus's labels."""

import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm, linear

from cascade.networks.layers import Dropout


class LabelHead(nn.Module):
    """A linear softmax that makes several rows of each, so that boundaries can fall inside one.

    It starts at zero, so the network below is disturbed only once the head has learnt a little.

    Attributes:
        gain: Its weights are multiplied by this, which under Adam multiplies their learning rate.
    """

    gain: Tensor

    def __init__(self, width: int, labels: int, rows_per_row: int) -> None:
        super().__init__()
        self._labels, self.dropout = labels, Dropout(0.1)
        self.weight = nn.Parameter(torch.zeros(rows_per_row * labels, width))
        self.bias = nn.Parameter(torch.zeros(rows_per_row * labels))
        self.register_buffer("gain", torch.ones(()))

    def forward(self, rows: Tensor) -> Tensor:
        """Map (rows, width) to log-probabilities of shape (rows × rows_per_row, labels)."""
        rows = self.dropout(layer_norm(rows, rows.shape[1:]))
        scores = self.gain * linear(rows, self.weight, self.bias)
        return scores.view(-1, self._labels).log_softmax(1)
