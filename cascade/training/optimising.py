"""One pass of a level's gradient optimiser over the training set."""

from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from cascade.model.level import Level
from cascade.training import team
from cascade.training.checkpoints import restore_optimiser
from cascade.training.examples import Examples
from cascade.training.gradients import batch_gradients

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

    def state_dict(self) -> dict[str, Any]:
        return {"optimiser": self._optimiser.state_dict(), "centres": self._centres}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        restore_optimiser(self._optimiser, state["optimiser"])
        self._centres = state["centres"]

    def epoch(self, train: Examples) -> tuple[float, Tensor]:
        """Return the mean loss per utterance, and the mean of the weights over the steps."""
        config = self._level.config
        steps = [train] if config.optimiser in _WHOLE_SET else train.local().batches(config.batch)
        total, mean = 0.0, parameters_to_vector(self._parameters).detach()
        for done, step in enumerate(steps, 1):
            share = len(step.ids) / len(train.ids)
            total += float(self._optimiser.step(partial(self.loss, step, share)))
            mean.lerp_(parameters_to_vector(self._parameters).detach(), 1 / done)
        return total / len(train.ids), mean

    def loss(self, examples: Examples, share: float) -> float:
        """Set the gradient. `share` is the part of the L2 term that these examples bear."""
        work, size = partial(batch_gradients, self._level), self._level.config.batch
        examples = examples._replace(ids=team.own(examples.ids))
        parts = examples.map_batches(work, size) if len(examples.ids) > size else [work(examples)]
        loss = team.set_gradients(self._parameters, parts)
        if strength := share * self._level.config.l2:
            for weight, centre in zip(self._parameters, self._centres, strict=True):
                assert weight.grad is not None
                distance = weight.detach() - centre
                weight.grad.add_(distance, alpha=strength)
                loss += strength / 2 * distance.square().sum().item()
        return loss
