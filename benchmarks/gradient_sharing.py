"""Times our sharing of gradients against torch's DistributedDataParallel, on gloo.

    python benchmarks/gradient_sharing.py

Two processes on this machine take steps of the default frame network, with four shards of the
minibatch each. Each side runs its shards in turn, and then on four threads, as `--nj 4` does. A
side keeps "one seed, one result" if every step from the same weights gives the same gradient.
"""

import os
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import partial
from hashlib import sha256

import torch
from timing import print_table
from torch import distributed as dist
from torch.nn.parallel import DistributedDataParallel

from cascade.networks.frame import FrameNetwork
from cascade.pipeline.loading import load_experiment
from cascade.training import distributed

PROCESSES, SHARDS, CHUNKS, ROUNDS = 2, 4, 3, 8  # shards in a process, and chunks in a shard


def compare(rank: int, store: str) -> None:
    torch.set_num_threads(1)
    dist.init_process_group("gloo", f"file://{store}", rank=rank, world_size=PROCESSES)
    config = load_experiment("default", ["recipe=demo", "network.segmental=null"]).config.network
    torch.manual_seed(0)
    network = FrameNetwork(config, [], 40, 40, True).eval()  # without dropout, so that steps repeat
    wrapped = DistributedDataParallel(deepcopy(network), broadcast_buffers=False)
    torch.manual_seed(rank)
    shards = torch.randn(SHARDS, CHUNKS, config.chunk + 2 * network.trunk.margin, 40)

    def ours(pool: ThreadPoolExecutor) -> torch.nn.Module:
        weights = list(network.parameters())

        def gradients(shard: torch.Tensor) -> tuple[float, tuple[torch.Tensor, ...]]:
            return 0.0, torch.autograd.grad(network(shard).square().mean(), weights)

        distributed.set_gradients(weights, pool.map(gradients, shards))
        return network

    def torchs(pool: ThreadPoolExecutor) -> torch.nn.Module:
        """Its reducer takes one backward pass at a time, so the last shard has to wait."""
        wrapped.zero_grad()
        with wrapped.no_sync():
            list(
                pool.map(lambda shard: wrapped.module(shard).square().mean().backward(), shards[1:])
            )
        wrapped(shards[0]).square().mean().backward()
        return wrapped

    pools = {threads: ThreadPoolExecutor(threads) for threads in (1, SHARDS)}
    sides = {
        (name, threads): partial(step, pool)
        for threads, pool in pools.items()
        for name, step in (("ours", ours), ("DistributedDataParallel", torchs))
    }
    seconds, gradients = defaultdict(list), defaultdict(set)
    for side, step in [*sides.items()] * ROUNDS:
        began = time.process_time()
        weights = step().parameters()
        seconds[side].append(time.process_time() - began)
        flat = torch.cat([weight.grad.reshape(-1) for weight in weights])
        gradients[side].add(sha256(flat.numpy().tobytes()).digest())
    if rank == 0:
        rows = [
            [side[0], str(side[1]), f"{1000 * min(seconds[side]):.0f}", str(len(gradients[side]))]
            for side in sides
        ]
        print_table(["side", "threads", "CPU ms a step", f"gradients in {ROUNDS} steps"], rows)
    dist.destroy_process_group()


if __name__ == "__main__":
    os.environ["GLOO_SOCKET_IFNAME"] = "lo0" if os.uname().sysname == "Darwin" else "lo"
    with tempfile.TemporaryDirectory() as scratch:
        torch.multiprocessing.spawn(compare, (f"{scratch}/store",), PROCESSES)
