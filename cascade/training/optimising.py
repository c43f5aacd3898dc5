"""One pass of a level's optimiser over the training set."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from cascade.model.level import Level
from cascade.training.examples import Examples
from cascade.training.gradients import add_gradients

_WHOLE_SET = ("rprop", "lbfgs")  # these take one step an epoch


class Optimising:
    def __init__(self, level: Level) -> None:
        self._level, self._parameters = level, list(level.parameters())
        config = level.config
        self._centres = [
            weight.detach().clone() * (config.l2_toward == "start") for weight in self._parameters
        ]
        kinds: dict[str, tuple[Any, dict[str, Any]]] = {
            # From an empty accumulator, a first gradient takes a whole step however small it is.
            "adagrad": (torch.optim.Adagrad, {"initial_accumulator_value": 1.0, "fused": True}),
            "sgd": (torch.optim.SGD, {}),
            "adam": (torch.optim.Adam, {"fused": True}),
            "rprop": (torch.optim.Rprop, {}),
            "lbfgs": (
                torch.optim.LBFGS,
                {"max_iter": 1, "max_eval": 10, "line_search_fn": "strong_wolfe"},
            ),
        }
        kind, options = kinds[config.optimiser]
        self._optimiser = kind(self._parameters, config.step, **options)

    def epoch(self, train: Examples) -> tuple[float, Tensor]:
        """Return the mean loss per utterance, and the mean of the weights over the steps."""
        size = self._level.config.batch
        batches = [
            train._replace(ids=train.ids[first : first + size])
            for first in range(0, len(train.ids), size)
        ]
        steps = [batches] if self._level.config.optimiser in _WHOLE_SET else [[b] for b in batches]
        total, mean = 0.0, parameters_to_vector(self._parameters).detach()
        for done, step in enumerate(steps, 1):
            share = sum(len(batch.ids) for batch in step) / len(train.ids)
            total += float(self._optimiser.step(lambda: self.loss(step, share)))  # noqa: B023
            mean.lerp_(parameters_to_vector(self._parameters).detach(), 1 / done)
        return total / len(train.ids), mean

    def loss(self, batches: list[Examples], share: float) -> float:
        """Set the gradient. `share` is the part of the L2 term that these batches bear."""
        self._optimiser.zero_grad()
        loss = sum(add_gradients(self._level, batch) for batch in batches)
        if strength := share * self._level.config.l2:
            pairs = zip(self._parameters, self._centres, strict=True)
            penalty = strength / 2 * torch.stack([(w - c).square().sum() for w, c in pairs]).sum()
            penalty.backward()
            loss += penalty.item()
        return loss
