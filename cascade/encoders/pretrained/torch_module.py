"""A torch module from a user's file as an encoder, with its weights from a safetensors file."""

import inspect
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import torch
from pydantic import Field
from safetensors.torch import load_file
from torch import Tensor, nn

from cascade.encoders.pretrained.base import InputOptions, blamed_on, input_advice
from cascade.encoders.pretrained.description import POSTERIORS, Description, as_rows
from cascade.encoders.pretrained.tunable import (
    OUTPUT,
    WEIGHTS,
    TunableEncoder,
    TunableOptions,
    device_of,
    write_weights,
)
from cascade.errors import CascadeError, nearest
from cascade.registry import find_in_file, source_files

# Threads share the module, so each collects its layers' outputs in a place of its own.
_collected: ContextVar[dict[str, Any]] = ContextVar("collected")


class TorchEncoder(TunableEncoder):
    """A layer is the name of a submodule. `output` and `posteriors` are what the module returns."""

    class Options(TunableOptions, InputOptions):
        module: str = Field(pattern=r".:\w+$", description="FILE.py:CLASS, or a function there")
        arguments: dict[str, Any] = Field({}, description="what that is called with, by name")
        path: Path | None = Field(None, description="its weights, as a safetensors file")

    _code_options = ("module",)

    def _input_files(self) -> list[Path]:
        weights = [self.options.path.expanduser()] if self.options.path else []
        return [*source_files(self.options.module), *weights, *super()._input_files()]

    def _describe(self) -> Description:
        return Description.measured(self._network(), *self._input_shape())

    def _load(self) -> "_Tapped":
        options, folder = self.options, self.context.folder
        with blamed_on(options.module, "correct it, or its `arguments`"):
            module = find_in_file(options.module)
            module = module(**options.arguments) if callable(module) else None
            if not isinstance(module, nn.Module):
                raise CascadeError("this does not make a torch.nn.Module; name a class that does")
        if path := folder / WEIGHTS if folder else options.path and options.path.expanduser():
            fix = (
                "give this module's weights as safetensors.torch.save_model writes them, as a "
                "pickle is never read"
            )
            with blamed_on(path, fix):
                _read_weights(module, path)
        return _Tapped(module, self._layer_names(), options).eval()

    def _write(self, folder: Path) -> None:
        network = self._network()
        assert isinstance(network, _Tapped)
        write_weights(network.module, folder)


def _read_weights(module: nn.Module, path: Path) -> None:
    """Load a module's whole state. A tensor that has several names may be under any of them."""
    weights, own = load_file(path), module.state_dict(keep_vars=True)
    by_tensor = {id(own[name]): weight for name, weight in weights.items() if name in own}
    tied = {name: by_tensor[id(tensor)] for name, tensor in own.items() if id(tensor) in by_tensor}
    module.load_state_dict(tied | weights)


class _Tapped(nn.Module):
    """Calls a module on a batch of one, with its length if it needs that, and keeps its layers."""

    def __init__(self, module: nn.Module, layers: list[str], options: TorchEncoder.Options) -> None:
        super().__init__()
        self.module, self._layers, self._options = module, layers, options
        inner = dict(module.named_modules())
        for name in (name for name in layers if name not in (OUTPUT, POSTERIORS)):
            if name not in inner:
                raise CascadeError(
                    f"{options.module} has no submodule '{name}'; did you mean "
                    f"'{nearest(name, [*filter(None, inner), OUTPUT, POSTERIORS])}'?"
                )
            inner[name].register_forward_hook(partial(_collect, name))
        parameters = inspect.signature(module.forward).parameters.values()
        positional = (each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD)
        self._takes_lengths = sum(each.default is each.empty for each in positional) > 1

    def forward(self, values: Tensor) -> dict[str, Tensor]:
        batch, found = values[None].to(device_of(self)), dict[str, Any]()
        lengths = [torch.tensor([len(values)])] * self._takes_lengths
        _collected.set(found)
        with blamed_on(self._options.module, input_advice(self._options, batch.shape)):
            found[OUTPUT] = found[POSTERIORS] = _first(self.module(batch, *lengths))
            for name in (name for name in self._layers if not isinstance(found.get(name), Tensor)):
                raise CascadeError(f"'{name}' gave no tensor; choose a layer that runs, and does")
            return as_rows({name: found[name] for name in self._layers})


def _first(output: Any) -> Any:
    """Pass over what a layer returns after its rows, such as lengths or an LSTM's state."""
    return output[0] if isinstance(output, tuple | list) else output


def _collect(name: str, module: nn.Module, inputs: Any, output: Any) -> None:
    rows = _first(output)
    # The next layer may work in place.
    _collected.get()[name] = rows.clone() if isinstance(rows, Tensor) else rows
