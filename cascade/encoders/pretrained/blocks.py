"""Runs a network over a long recording in overlapping blocks, so that memory stays bounded."""

import math
from collections.abc import Callable, Mapping

import torch
from torch import Tensor

Network = Callable[[Tensor], Mapping[str, Tensor]]  # to (rows, width) for each layer, by name


def run_in_blocks(
    network: Network,
    values: Tensor,
    hops: Mapping[str, float],
    *,
    longest: int,
    overlap: int,
    shortest: int,
) -> dict[str, Tensor]:
    """Give the rows that `network` makes of `values`, which it sees a block at a time.

    Args:
        network: Takes a stretch of `values`.
        values: Samples or frames, with time on the first axis. All lengths here count these.
        hops: For each layer that is wanted, the length between its rows.
        longest: The length of a block. An input that is no longer is run whole.
        overlap: The length at each inner end of a block whose rows are taken from its neighbour.
        shortest: A shorter input is padded with zeros, as a convolution may refuse it.

    Returns:
        Shape (rows, width) for each of `hops`.
    """
    if len(values) < shortest:
        outputs = network(torch.cat([values, values.new_zeros(shortest, *values.shape[1:])]))
        return {name: outputs[name][: math.ceil(len(values) / hop)] for name, hop in hops.items()}
    if len(values) <= longest:
        outputs = network(values)
        return {name: outputs[name] for name in hops}
    # Blocks start where every layer has a row, so that all rows keep to one grid.
    grain = math.lcm(*(max(round(hop), 1) for hop in hops.values()))
    overlap = max(overlap // grain, 1) * grain
    stride = max((longest - 2 * overlap) // grain, 1) * grain
    kept: dict[str, list[Tensor]] = {name: [] for name in hops}
    for start in range(0, len(values) - 2 * overlap, stride):
        end = start + stride + 2 * overlap
        outputs = network(values[start:end])
        for name, hop in hops.items():
            first = round(overlap / hop) if start else 0
            last = round((overlap + stride) / hop) if end < len(values) else None
            kept[name].append(outputs[name][first:last])
    return {name: torch.cat(rows) for name, rows in kept.items()}
