"""The gradient loop that trains every network."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from cascade.errors import CascadeError
from cascade.networks.config import Fitting
from cascade.networks.layers import Dropout, best_device
from cascade.progress import progress
from cascade.training.curve import LearningCurve

Network = TypeVar("Network", bound=nn.Module)


def fit(
    network: Network,
    config: Fitting,
    *,
    steps: int,
    loss: Callable[[Network, int, np.random.Generator], Tensor],
    dev_error_rate: Callable[[], float],
    seed: int,
    jobs: int,
) -> LearningCurve:
    """Train for `steps` minibatches an epoch, and keep the epoch that is best on dev.

    `loss(network, count, random)` draws `count` examples. A minibatch is cut into a fixed number
    of shards, each on one thread with its own random numbers, so `jobs` never changes the result.
    """
    network.to(best_device())
    parameters = list(network.parameters())
    shards = min(config.shards, config.batch)
    randoms = np.random.default_rng(seed).spawn(shards)
    shared = {id(parameter): parameter for parameter in parameters}
    copies = [network, *(deepcopy(network, shared.copy()) for _ in range(shards - 1))]
    for copy, random in zip(copies, randoms, strict=True):
        _seed_dropout(copy, torch.Generator().manual_seed(int(random.integers(2**63))))

    def gradients(shard: int) -> tuple[float, tuple[Tensor, ...]]:
        value = loss(copies[shard], config.batch // shards, randoms[shard]) / shards
        return value.item(), torch.autograd.grad(value, parameters)

    optimiser = _optimiser(parameters, config)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, config.step, max(config.epochs * steps, 10), pct_start=0.2
    )
    curve = LearningCurve(network)
    with ThreadPoolExecutor(min(jobs, shards)) as pool:
        for epoch in progress(range(1, config.epochs + 1), "epochs"):
            network.train()
            total = 0.0
            for _ in range(steps):
                values, parts = zip(*pool.map(gradients, range(shards)), strict=True)
                for parameter, first, *others in zip(parameters, *parts, strict=True):
                    parameter.grad = torch.empty_like(parameter).copy_(sum(others, first))
                nn.utils.clip_grad_norm_(parameters, 5.0)
                optimiser.step()
                schedule.step()
                total += sum(values)
            if not np.isfinite(total):
                raise CascadeError(f"training diverged in epoch {epoch}; lower the network's step")
            network.eval()
            curve.record(epoch, total / steps, dev_error_rate())
    curve.restore_best()
    _seed_dropout(network, None)
    return curve


def _seed_dropout(network: nn.Module, generator: torch.Generator | None) -> None:
    for module in network.modules():
        if isinstance(module, Dropout):
            module.generator = generator


def _optimiser(parameters: list[nn.Parameter], config: Fitting) -> torch.optim.Optimizer:
    if config.optimiser == "sgd":
        return torch.optim.SGD(parameters, momentum=0.9, weight_decay=config.weight_decay)
    return torch.optim.AdamW(parameters, weight_decay=config.weight_decay, fused=True)
