"""The processes that `torchrun` starts, which share each minibatch. Alone, this does nothing.

torch's DistributedDataParallel is as fast, but it adds up the gradients of a process's threads in
the order in which they finish, so a seed no longer fixes the result. benchmarks/gradient_sharing.py
shows both.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import TypeVar

import torch
from torch import Tensor
from torch import distributed as dist

Item = TypeVar("Item")

_alone = ContextVar("alone", default=False)


@contextmanager
def joined() -> Iterator[None]:
    world = os.environ.get("WORLD_SIZE", "1")
    if world == "1" or "TORCHELASTIC_RUN_ID" not in os.environ:
        yield
        return
    if os.environ.get("LOCAL_WORLD_SIZE") == world:
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    if torch.cuda.is_available():
        torch.cuda.set_device(int(os.environ["LOCAL_RANK"]) % torch.cuda.device_count())
    # The others wait while the leader runs a whole stage.
    dist.init_process_group("gloo", timeout=timedelta(days=30))
    try:
        yield
    finally:
        dist.destroy_process_group()


def together(
    is_needed: Callable[[], bool], lead: Callable[[], None], follow: Callable[[], None] | None
) -> None:
    """Process 0 decides and leads, and the others follow. If they cannot, it works as if alone."""
    if not leaders(not rank() and is_needed()):
        return
    if not rank():
        token = _alone.set(follow is None)
        try:
            lead()
        finally:
            _alone.reset(token)
    elif follow:
        follow()
    leaders(0)


def size() -> int:
    return dist.get_world_size() if dist.is_initialized() and not _alone.get() else 1


def rank() -> int:
    return dist.get_rank() if size() > 1 else 0


def own(items: Sequence[Item]) -> Sequence[Item]:
    """This process's share."""
    return items[rank() :: size()]


def add_up(value: float, tensors: Sequence[Tensor] = ()) -> float:
    """Sum `value` over the processes, and each of `tensors` in place."""
    if size() == 1:
        return value
    total = torch.tensor(value, dtype=torch.float64)
    dist.all_reduce(total)
    if tensors:
        flat = torch.cat([tensor.reshape(-1) for tensor in tensors]).cpu()
        dist.all_reduce(flat)
        for tensor, part in zip(tensors, flat.split([t.numel() for t in tensors]), strict=True):
            tensor.copy_(part.view(tensor.shape))
    return total.item()


def set_gradients(
    parameters: Sequence[Tensor], parts: Iterable[tuple[float, Sequence[Tensor]]]
) -> float:
    """Sum all the processes' losses, and their gradients, which a part may lack if they are 0."""
    # Laid out like the weights, as fused optimisers assume.
    loss, totals = 0.0, list(map(torch.zeros_like, parameters))
    for value, gradients in parts:
        loss += value
        if gradients:
            torch._foreach_add_(totals, list(gradients))
    for parameter, total in zip(parameters, totals, strict=True):
        parameter.grad = total
    return add_up(loss, totals)


def leaders(value: int) -> int:
    """The value that process 0 has. The others wait here for it."""
    return round(add_up(0 if rank() else value))


def copy_leaders(tensors: Iterable[Tensor]) -> None:
    for tensor in tensors if size() > 1 else ():
        # gloo takes no tensor of MPS, so each goes by way of the CPU.
        dist.broadcast(on_cpu := tensor.cpu(), 0)
        tensor.copy_(on_cpu)
