"""The gradient loop that trains every network."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import OneCycleLR

from cascade.errors import CascadeError
from cascade.files import checksum
from cascade.networks.config import TrainingConfig
from cascade.networks.device import training_precision
from cascade.networks.layers import Dropout
from cascade.progress import progress
from cascade.training import distributed
from cascade.training.checkpoints import Checkpoint, restore_optimiser
from cascade.training.curve import DEV_ERROR, LearningCurve
from cascade.training.muon import Muon

Network = TypeVar("Network", bound=nn.Module)


class Run(NamedTuple):
    """What training takes from its stage."""

    seed: int = 0
    jobs: int = 1
    checkpoint: Checkpoint = Checkpoint()
    scratch: Path | None = None  # a folder on a disk with room for the training data
    device: torch.device = torch.device("cpu")  # for networks

    def part(self, name: object, seed: int = 0) -> "Run":
        """For one of several models that a stage trains. `seed` is added to its own."""
        return self._replace(seed=self.seed + seed, checkpoint=self.checkpoint.part(name))

    def made_from(self, files: Iterable[Path]) -> "Run":
        """Its epochs are of no use once one of these has changed."""
        return self.part(sha256("".join(map(checksum, files)).encode()).hexdigest()[:16])


def fit(
    network: Network,
    config: TrainingConfig,
    run: Run,
    *,
    steps: int,
    loss: Callable[[Network, int, np.random.Generator], Tensor],
    dev_error_rate: Callable[[], float],
    measure: str = DEV_ERROR,
) -> LearningCurve:
    """Train for `steps` minibatches an epoch, and keep the epoch that is best on dev.

    `loss(network, count, random)` draws `count` examples. A minibatch is cut into a fixed number
    of shards, each on one thread with its own random numbers, so `jobs` never changes the result.
    """
    network.to(run.device)
    parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
    shards = min(config.shards, config.batch)
    randoms = np.random.default_rng(run.seed).spawn(shards)
    generators = [torch.Generator().manual_seed(int(each.integers(2**63))) for each in randoms]
    shared = {id(parameter): parameter for parameter in network.parameters()}
    copies = [network, *(deepcopy(network, shared.copy()) for _ in range(shards - 1))]
    for copy, generator in zip(copies, generators, strict=True):
        _seed_dropout(copy, generator)

    def gradients(shard: int) -> tuple[float, tuple[Tensor, ...]]:
        value = loss(copies[shard], config.batch // shards, randoms[shard]) / shards
        return value.item(), torch.autograd.grad(value, parameters, materialize_grads=True)

    optimiser = _optimiser(network, config, run.device)
    schedule = _schedule(optimiser, config.learning_rate, max(config.epochs * steps, 10))
    curve = LearningCurve(network, measure)
    done, state = run.checkpoint.load()
    if done:
        restore_optimiser(optimiser, state["optimiser"])
        schedule.last_epoch = done * steps
        curve.load_state_dict(state["curve"])
        for random, generator, own in zip(randoms, generators, state["random"], strict=True):
            random.bit_generator.state = own[0]
            generator.set_state(own[1])

    def step(pool: ThreadPoolExecutor) -> float:
        value = distributed.set_gradients(
            parameters, pool.map(gradients, distributed.own(range(shards)))
        )
        nn.utils.clip_grad_norm_(parameters, 5.0)
        if isinstance(optimiser, Muon):
            optimiser.update(pool.map)
        else:
            optimiser.step()
        schedule.step()
        return value

    with ThreadPoolExecutor(min(run.jobs, shards)) as pool:
        for epoch in progress(range(done + 1, config.epochs + 1), "epochs"):
            network.train()
            total = sum(step(pool) for _ in range(steps))
            if not np.isfinite(total):
                raise CascadeError(
                    f"training diverged in epoch {epoch}; lower the network's learning_rate"
                )
            distributed.copy_leaders(network.eval().buffers())
            curve.record(epoch, total / steps, dev_error_rate())
            states = zip(randoms, generators, strict=True)
            state = {
                "optimiser": optimiser.state_dict(),
                "curve": curve.state_dict(),
                "random": [(own.bit_generator.state, other.get_state()) for own, other in states],
            }
            run.checkpoint.save(epoch, state)
    network.eval()
    curve.restore_best()
    _seed_dropout(network, None)
    return curve


def _seed_dropout(network: nn.Module, generator: torch.Generator | None) -> None:
    for module in network.modules():
        if isinstance(module, Dropout):
            module.generator = generator


def _schedule(optimiser: torch.optim.Optimizer, peak: float, steps: int) -> OneCycleLR:
    if not isinstance(optimiser, Muon):
        return OneCycleLR(optimiser, peak, steps, pct_start=0.2)
    # Muon needs little warming up, but torch divides by zero if that is one step.
    rise = max(0.04, 2 / steps)
    return OneCycleLR(
        optimiser, peak, steps, pct_start=rise, anneal_strategy="linear", cycle_momentum=False
    )


def _optimiser(
    network: nn.Module, config: TrainingConfig, device: torch.device
) -> torch.optim.Optimizer:
    parameters = list(network.parameters())
    if config.optimiser == "muon":
        hidden = getattr(network, "trunk", network).parameters()
        precision = training_precision(config.precision, device)
        return Muon(parameters, hidden, config.weight_decay, precision)
    if config.optimiser == "sgd":
        return torch.optim.SGD(parameters, momentum=0.9, weight_decay=config.weight_decay)
    return torch.optim.AdamW(parameters, weight_decay=config.weight_decay, fused=True)
