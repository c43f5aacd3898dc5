import pytest
import torch

from cascade.encoders.pretrained.blocks import run_in_blocks

HOPS = {"fine": 2, "coarse": 3}


def convolutions(values):
    kernel = torch.arange(7.0).view(1, 1, 7)
    return {name: torch.conv1d(values[None], kernel, stride=hop).T for name, hop in HOPS.items()}


@pytest.mark.parametrize("length", [7, 60, 61, 84, 95, 96, 97, 132, 133, 500])
def test_blocks_give_the_rows_of_the_whole_and_none_is_too_long(length):
    values, seen = torch.randn(length, generator=torch.Generator().manual_seed(0)), []

    def network(block):
        seen.append(len(block))
        return convolutions(block)

    found = run_in_blocks(network, values, HOPS, longest=60, overlap=13, shortest=7)
    torch.testing.assert_close(found, convolutions(values))
    assert max(seen) <= 60


def test_an_input_that_is_too_short_for_the_network_still_gets_its_rows():
    found = run_in_blocks(convolutions, torch.ones(3), HOPS, longest=60, overlap=12, shortest=20)
    assert {name: rows.ravel().tolist() for name, rows in found.items()} == {
        "fine": [3, 0],
        "coarse": [3],
    }
