"""Chooses the processor that networks train and run on."""

import torch

from cascade.errors import CascadeError


def choose_device(name: str) -> torch.device:
    """Turn the setting `device` into a device that this machine has.

    `auto` is a GPU where torch sees one. It is never Apple's MPS, which is untested here, and which
    torch can crash on when several threads use it.
    """
    found = torch.accelerator.current_accelerator(check_available=True)
    if name == "auto":
        return found if found and found.type != "mps" else torch.device("cpu")
    try:
        device = torch.device(name)
    except RuntimeError:
        raise CascadeError(f"device is '{name}'; choose auto, cpu, cuda, cuda:N or mps") from None
    present = found and found.type == device.type
    if device.type != "cpu" and not (
        present and (device.index or 0) < torch.accelerator.device_count()
    ):
        raise CascadeError(f"device is '{name}', and torch sees no such here; set device=cpu")
    return device


def training_precision(setting: str, device: torch.device) -> torch.dtype:
    """Choose the type of a network's matrix products. Its weights stay in single precision.

    bfloat16 is several times faster where the processor has instructions for it, and far slower
    where torch has to emulate them.
    """
    if setting == "single":
        return torch.float32
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        native = device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
    return torch.bfloat16 if native else torch.float32
