"""Muon (Keller Jordan and others, 2024): momentum whose matrices are made orthogonal.

Every direction of a layer then learns at one rate, which on a few hours of speech reaches AdamW's
error in about half the epochs. torch has it only from 2.9, only for matrices, and only in bfloat16,
which is slow on most laptops.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM = 0.95
_NEWTON_SCHULZ = 3.4445, -4.7750, 2.0315  # of a quintic that drives singular values toward 1
_ITERATIONS = 5
_ADAM_SIZE = 0.2  # the root mean square of a usual AdamW step, so that both take one learning rate
_NARROWEST = 16  # a matrix with a shorter side is left to AdamW


def orthogonalised(matrix: Tensor) -> Tensor:
    """Keep a matrix's singular vectors, and move its singular values to about 1."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    linear, cubic, quintic = _NEWTON_SCHULZ
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        polynomial = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
        matrix = torch.addmm(matrix, polynomial, matrix, beta=linear)
    return matrix


class Muon(torch.optim.AdamW):
    """Moves the weight matrices of hidden layers by Muon, and all other weights by AdamW.

    Args:
        parameters: All the weights.
        hidden: Those of the hidden layers. A convolution's filters are the rows of its matrix.
        weight_decay: The share of each weight that is lost in a step of size 1.
        precision: The type in which matrices are made orthogonal.
    """

    def __init__(
        self,
        parameters: Sequence[nn.Parameter],
        hidden: Iterable[nn.Parameter],
        weight_decay: float,
        precision: torch.dtype,
    ) -> None:
        trained = (w for w in hidden if w.requires_grad and w.ndim > 1)
        self._matrices = [w for w in trained if min(w.flatten(1).shape) >= _NARROWEST]
        self._precision = precision
        others = [w for w in parameters if not any(w is each for each in self._matrices)]
        groups = [{"params": others}, {"params": self._matrices}]
        super().__init__(groups, betas=(0.9, 0.98), weight_decay=weight_decay, fused=True)

    def update(self, each: Callable[..., Iterable[Any]] = map) -> None:
        """Take a step. `each` is `map`, or that of a pool of threads."""
        for weight in self._matrices:
            if not self.state[weight]:  # AdamW's loader expects every state to have a `step`
                self.state[weight] = {"step": torch.zeros(()), "mean": torch.zeros_like(weight)}
        list(each(self._move, self._matrices))
        self.step()

    @torch.no_grad()
    def _move(self, weight: nn.Parameter) -> None:
        """Use up the weight's gradient, so that AdamW passes over it."""
        gradient, weight.grad = weight.grad, None
        assert gradient is not None
        group = self.param_groups[1]
        mean = self.state[weight]["mean"].lerp_(gradient, 1 - _MOMENTUM)
        ahead = gradient.lerp_(mean, _MOMENTUM)  # Nesterov's momentum
        direction = orthogonalised(ahead.flatten(1).to(self._precision))
        size = group["lr"] * _ADAM_SIZE * max(direction.shape) ** 0.5
        weight.mul_(1 - group["lr"] * group["weight_decay"])
        weight.sub_(direction.reshape(weight.shape), alpha=size)
