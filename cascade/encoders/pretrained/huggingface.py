"""A Hugging Face speech model as an encoder: wav2vec 2.0 and its kin, or Whisper's encoder.

transformers is given settings and tensors that were read here, and never a name or a path. So it
downloads nothing, unpickles nothing, and runs no code that came with the model.
"""

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from pydantic import Field
from torch import Tensor, nn

from cascade.encoders.pretrained.base import blamed_on
from cascade.encoders.pretrained.description import POSTERIORS, Description, Layer, as_rows
from cascade.encoders.pretrained.hub_files import HubFiles
from cascade.encoders.pretrained.tunable import (
    OUTPUT,
    TunableEncoder,
    TunableOptions,
    device_of,
    write_weights,
)
from cascade.errors import CascadeError
from cascade.formats.tokens import read_tokens

_CONFIG, _EXTRACTOR, _TOKENS = "config.json", "preprocessor_config.json", "vocab.json"
_WHISPER = "whisper"
_FAMILIES = (
    "data2vec-audio",
    "hubert",
    "unispeech",
    "unispeech-sat",
    "wav2vec2",
    "wav2vec2-bert",
    "wav2vec2-conformer",
    "wavlm",
    _WHISPER,
)
_MEL_SHIFT = 0.02  # seconds between the rows of the families that start from a spectrogram
# These settings, and those that begin with an underscore, can name code to fetch and run.
_CODE_SETTINGS = re.compile(r"^_|auto_map|_implementation$|^quantization_config$")


class HuggingFaceEncoder(TunableEncoder):
    """Layer N is what the Nth block gives, and 0 what the first takes. `output` is the last."""

    class Options(TunableOptions):
        path: str = Field(min_length=1, description="a model's folder, or its name on the hub")
        revision: str | None = Field(None, description="a branch, a tag or a commit on the hub")

    _EXTRA = ("huggingface", "transformers")

    @property
    def _files(self) -> HubFiles:
        folder = self.context.folder or Path(self.options.path).expanduser()
        if self.context.folder or folder.is_dir():
            return HubFiles(folder)
        if folder.exists() or not re.fullmatch(r"\w[\w.-]*(/\w[\w.-]*)?", self.options.path):
            raise CascadeError(f"{folder}: this is no folder; give one that holds {_CONFIG}")
        return HubFiles(self.options.path, self.options.revision)

    def _input_files(self) -> list[Path]:
        folder = self._files.source
        own = (
            [*folder.glob("*.json"), *folder.glob("*.safetensors")]
            if isinstance(folder, Path)
            else []
        )
        return [*sorted(own), *super()._input_files()]

    def _describe(self) -> Description:
        config, extractor = _read_settings(self._files)
        shift, depth = _MEL_SHIFT, config.num_hidden_layers
        if hasattr(config, "conv_stride"):
            shift = math.prod(config.conv_stride) / extractor.sampling_rate
        if config.model_type == _WHISPER and self.options.block > extractor.chunk_length:
            raise CascadeError(f"Whisper hears {extractor.chunk_length} s at once; lower `block`")
        layers = {}
        for name in self._layer_names():
            if name == POSTERIORS:
                layers[name] = self._ctc_layer(config, shift)
            elif name == OUTPUT or (name.isdecimal() and int(name) <= depth):
                layers[name] = Layer(width=config.hidden_size, frame_shift=shift)
            else:
                raise CascadeError(
                    f"{self.options.path} has no layer '{name}'; choose a number from 0 to "
                    f"{depth}, {OUTPUT} or {POSTERIORS}"
                )
        found = Description(layers=layers, sample_rate=extractor.sampling_rate)
        if POSTERIORS not in layers:
            return found
        tokens = None if self.options.tokens else self._own_tokens(config.vocab_size)
        return found.model_copy(update={"tokens": tokens, "blank": config.pad_token_id})

    def _own_tokens(self, width: int) -> tuple[str, ...]:
        self._files.find("added_tokens.json")  # so that it lies beside the others
        if (path := self._files.find(_TOKENS)) is None:
            raise CascadeError(f"{self.options.path} has no {_TOKENS}; set `tokens`")
        # A tokenizer may add sentence marks that the model has no columns for.
        return tuple(read_tokens(path)[:width])

    def _ctc_layer(self, config: Any, shift: float) -> Layer:
        if not any(name.endswith("ForCTC") for name in config.architectures or ()):
            raise CascadeError(
                f"{self.options.path} has no CTC output; take a hidden layer, as in "
                f"`streams: {{hidden: {config.num_hidden_layers}}}`, or set `fine_tune`"
            )
        if getattr(config, "add_adapter", False):
            shift *= config.adapter_stride**config.num_adapter_layers
        return Layer(width=config.vocab_size, frame_shift=shift)

    def _load(self) -> "_Speech":
        files, layers = self._files, self._layer_names()
        config, extractor = _read_settings(files)
        if all(map(str.isdecimal, layers)):
            # Blocks above the layers in use are dropped, but for one: the last may be normalised.
            config.num_hidden_layers = min(config.num_hidden_layers, max(map(int, layers)) + 1)
        weights = files.read_weights()
        with blamed_on(files.source, "check that its files belong together"), _quietly():
            model = _build(config, weights, POSTERIORS in layers)
        if hasattr(model, "freeze_feature_encoder"):
            model.freeze_feature_encoder()
        elif hasattr(model, "feature_extractor"):
            model.feature_extractor._freeze_parameters()
        return _Speech(model, extractor, layers).eval()

    def _write(self, folder: Path) -> None:
        network = self._network()
        assert isinstance(network, _Speech)
        write_weights(network.module, folder)
        for name, settings in {
            _CONFIG: network.module.config,
            _EXTRACTOR: network.extractor,
        }.items():
            (folder / name).write_text(json.dumps(_harmless(settings.to_dict()), indent=1), "utf-8")


class _Speech(nn.Module):
    """A model with its own feature extractor: from samples to the layers that are wanted."""

    def __init__(self, module: Any, extractor: Any, layers: list[str]) -> None:
        super().__init__()
        self.module, self.extractor, self._layers = module, extractor, layers

    def forward(self, samples: Tensor) -> dict[str, Tensor]:
        rate = self.extractor.sampling_rate
        inputs = self.extractor(samples.numpy(), sampling_rate=rate, return_tensors="pt")
        outputs = self.module(**inputs.to(device_of(self)), output_hidden_states=True)
        named = {OUTPUT: outputs.hidden_states[-1], POSTERIORS: outputs.get("logits")}
        rows = as_rows(
            {n: named[n] if n in named else outputs.hidden_states[int(n)] for n in self._layers}
        )
        if self.module.config.model_type != _WHISPER:
            return rows
        # Its input was padded to 30 s.
        return {n: each[: math.ceil(len(samples) / rate / _MEL_SHIFT)] for n, each in rows.items()}


def _harmless(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if not _CODE_SETTINGS.search(key)}


def _read_settings(files: HubFiles) -> tuple[Any, Any]:
    """Make the model's configuration and its feature extractor, from transformers' own classes."""
    if not (settings := files.read_json(_CONFIG)):
        raise CascadeError(
            f"{files.source}: its {_CONFIG} was not found; give a folder that holds one, or a "
            "name on the hub while that can be reached"
        )
    if (family := settings.get("model_type")) not in _FAMILIES or settings.get(
        "quantization_config"
    ):
        raise CascadeError(
            f"{files.source}: its model_type is '{family}'; choose an unquantised model of "
            f"{', '.join(_FAMILIES)}, or export this one to ONNX"
        )
    extraction = files.read_json(_EXTRACTOR)
    extraction = extraction or files.read_json("processor_config.json").get("feature_extractor", {})
    if not extraction:
        raise CascadeError(
            f"{files.source}: there is no {_EXTRACTOR}; save the model's feature extractor there"
        )
    import transformers

    with blamed_on(files.source, "correct its settings, or upgrade transformers"), _quietly():
        config = transformers.CONFIG_MAPPING[family].from_dict(_harmless(settings))
        mel = {_WHISPER: "Whisper", "wav2vec2-bert": "SeamlessM4T"}
        extractor = getattr(transformers, f"{mel.get(family, 'Wav2Vec2')}FeatureExtractor")
        return config, extractor.from_dict(_harmless(extraction))


def _build(config: Any, weights: dict[str, Tensor], with_ctc: bool) -> Any:
    """Make the model from its weights, which must leave none of it random."""
    import transformers

    # With no masking, the model has no vector for masked frames, which many checkpoints lack.
    config.mask_time_prob = config.mask_feature_prob = 0.0
    if config.model_type == _WHISPER:
        from transformers.models.whisper.modeling_whisper import WhisperEncoder

        kind: Any = WhisperEncoder
        weights = {re.sub(r"^(model\.)?encoder\.", "", key): w for key, w in weights.items()}
    else:
        kinds = transformers.MODEL_FOR_CTC_MAPPING if with_ctc else transformers.MODEL_MAPPING
        kind = kinds[type(config)]
    model, report = kind.from_pretrained(
        None, config=config, state_dict=weights, dtype=torch.float32, output_loading_info=True
    )
    if missing := sorted(report["missing_keys"]):
        raise CascadeError(
            f"its weights lack {len(missing)} tensors, such as {missing[0]}; check that its files "
            "belong together"
        )
    return model


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep transformers from listing the weights that are left unused on purpose."""
    from transformers.utils import logging

    level, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if bars:
            logging.enable_progress_bar()
