"""Builds the frame model that a configuration names."""

from cascade.networks.config import NetworkConfig
from cascade.networks.frame import FrameNetwork

FrameModel = FrameNetwork


def frame_model(
    config: NetworkConfig, inputs: int, labels: int, silence: tuple[int, ...], spectral: bool
) -> FrameModel:
    """It has `config`, the `widths` of its streams, among them `frame`, and `streams`."""
    return FrameNetwork(config, ["frame"], inputs, labels, spectral)
