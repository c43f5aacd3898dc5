"""An ONNX file as a frozen encoder, which ONNX Runtime runs on the CPU."""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import Field, model_validator
from torch import Tensor

from cascade.encoders.pretrained.base import (
    InputOptions,
    PretrainedEncoder,
    PretrainedOptions,
    blamed_on,
    input_advice,
)
from cascade.encoders.pretrained.description import POSTERIORS, Description, as_rows
from cascade.errors import CascadeError, located, nearest

_GRAPH = "model.onnx"
_FLOATS = {"tensor(float)": np.float32, "tensor(float16)": np.float16, "tensor(double)": np.float64}
_INTEGERS = {"tensor(int64)": np.int64, "tensor(int32)": np.int32, "tensor(bool)": np.bool_}


class OnnxEncoder(PretrainedEncoder):
    """A layer is the name of any tensor in the graph, and `posteriors` is its first output."""

    class Options(PretrainedOptions, InputOptions):
        path: Path = Field(description="the ONNX file, with any external data beside it")
        output: str | None = Field(None, description="the tensor that `posteriors` stands for")

        @model_validator(mode="before")
        @classmethod
        def _refuse_fine_tuning(cls, values: Any) -> Any:
            if isinstance(values, dict) and "fine_tune" in values:
                raise ValueError("an ONNX file cannot be fine-tuned; remove `fine_tune`")
            return values

    _EXTRA = ("onnx", "onnx", "onnxruntime")

    @property
    def _path(self) -> Path:
        folder = self.context.folder
        return folder / _GRAPH if folder else self.options.path.expanduser()

    def _input_files(self) -> list[Path]:
        data = _data_files(self._path) if self._path.is_file() else []
        return [self._path, *(self._path.parent / name for name in data), *super()._input_files()]

    def _describe(self) -> Description:
        return Description.measured(self._network(), *self._input_shape())

    def _load(self) -> "_Session":
        return _Session(self._path, self._layer_names(), self.options)

    def _write(self, folder: Path) -> None:
        for name in _data_files(self._path):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self._path.parent / name, folder / name)
        shutil.copyfile(self._path, folder / _GRAPH)


class _Session:
    """Gives the graph one utterance in the form that its inputs declare, and returns its layers."""

    def __init__(self, path: Path, layers: list[str], options: OnnxEncoder.Options) -> None:
        import onnxruntime

        self._path, self._options, model = path, options, _read_graph(path)
        with blamed_on(path, "export it again, or upgrade onnxruntime"):
            first = options.output or model.graph.output[0].name
            self._tensors = {name: first if name == POSTERIORS else name for name in layers}
            _add_outputs(model.graph, list(self._tensors.values()))
            onnxruntime.disable_telemetry_events()
            settings = onnxruntime.SessionOptions()
            # Utterances go to threads whole, as they do for torch.
            settings.intra_op_num_threads = settings.inter_op_num_threads = 1
            settings.log_severity_level = 4  # its errors are raised as well
            settings.add_session_config_entry(
                "session.model_external_initializers_file_folder_path", str(path.parent.absolute())
            )
            self._session = onnxruntime.InferenceSession(
                model.SerializeToString(), settings, ["CPUExecutionProvider"]
            )
            self._signal, self._others = _sort_inputs(self._session.get_inputs())

    def __call__(self, values: Tensor) -> Mapping[str, Tensor]:
        signal, declared = values.numpy().astype(_FLOATS[self._signal.type]), self._signal.shape
        if signal.ndim == 2 and declared[-2:-1] == [signal.shape[1]] != declared[-1:]:
            signal = signal.T  # as NeMo's graphs have it
        signal = signal.reshape((1,) * (len(declared) - signal.ndim) + signal.shape)
        feed = {self._signal.name: signal}
        for other in self._others:  # a length, or a mask of the steps that are not padding
            rank, kind = len(other.shape), _INTEGERS[other.type]
            is_mask = rank == 2 and other.shape[1] != 1
            shape = (1, len(values)) if is_mask else (1,) * rank
            feed[other.name] = np.full(shape, 1 if is_mask else len(values), kind)
        with blamed_on(self._path, input_advice(self._options, signal.shape)):
            outputs = self._session.run(list(self._tensors.values()), feed)
            return as_rows(dict(zip(self._tensors, map(torch.from_numpy, outputs), strict=True)))


def _sort_inputs(inputs: list[Any]) -> tuple[Any, list[Any]]:
    """Tell the input that takes the speech from those that take its length."""
    signals = [each for each in inputs if each.type in _FLOATS]
    others = [each for each in inputs if each.type in _INTEGERS and len(each.shape) <= 2]
    if len(signals) != 1 or 1 + len(others) != len(inputs):
        raise CascadeError(
            f"its inputs are {', '.join(each.name for each in inputs) or 'missing'}; export it "
            "with one input of floats, and at most lengths or a mask beside it"
        )
    return signals[0], others


def _add_outputs(graph: Any, names: list[str]) -> None:
    """Make these tensors outputs of the graph, where they are not already."""
    made = [name for node in graph.node for name in node.output]
    for name in names:
        if name not in made:
            raise CascadeError(f"it has no tensor '{name}'; did you mean '{nearest(name, made)}'?")
        if all(output.name != name for output in graph.output):
            graph.output.add().name = name


def _read_graph(path: Path) -> Any:
    import onnx

    with blamed_on(path, "pass an ONNX file"):
        model = onnx.load(path, "protobuf", load_external_data=False)
        if not model.graph.output:
            raise CascadeError("this has no graph with an output; pass an ONNX file")
    return model


def _data_files(path: Path) -> list[Path]:
    """List the files of external data that an ONNX file names, relative to its folder."""
    names = sorted(set(map(Path, _locations(_read_graph(path)))))
    with located(path):
        for name in names:
            if name.is_absolute() or ".." in name.parts or name == Path(_GRAPH):
                raise CascadeError(f"its external data is in {name}; save that as NAME.data here")
            if not (path.parent / name).is_file():
                raise CascadeError(f"its external data, {name}, is missing; put that beside it")
    return names


def _locations(message: Any) -> Iterator[str]:
    """Yield the file of each tensor that has one, in subgraphs and attributes too."""
    if message.DESCRIPTOR.name == "TensorProto":
        yield from (entry.value for entry in message.external_data if entry.key == "location")
        return
    for field, value in message.ListFields():
        if field.message_type:
            for inner in [value] if hasattr(value, "ListFields") else value:
                yield from _locations(inner)
