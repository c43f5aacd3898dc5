"""What all encoders share that wrap a network which was trained elsewhere.

Such a network may be hundreds of megabytes, and a run builds its encoders many times. So the
constructor needs only a description, and the network is loaded when it first has to run. A model
keeps it in a folder of its own, which later stages link to and never write again.
"""

import json
import logging
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, Self

import torch
from pydantic import Field, model_validator
from torch import Tensor

from cascade.caches import Lazy
from cascade.data.acoustics import are_probabilities, resample
from cascade.data.columns import Columns, name_columns
from cascade.encoders.pretrained.blocks import Network, run_in_blocks
from cascade.encoders.pretrained.description import POSTERIORS, VERSION, Description, Layer
from cascade.errors import CascadeError, located, require_readable
from cascade.features.base import Context
from cascade.files import file_version, link_folder
from cascade.formats.text import read_text
from cascade.formats.tokens import read_tokens
from cascade.model.config import Name
from cascade.model.encoder import Encoder, Stream
from cascade.networks.streams import LEAST_LOG_POSTERIOR, Frames
from cascade.settings import Settings, validated
from cascade.text.guesses import UNKNOWN_SPEECH
from cascade.training.examples import Examples
from cascade.training.fitting import Run

_DESCRIPTION = "description.json"
_SHORTEST_SECONDS = 0.25

log = logging.getLogger(__name__)

# Every variant of an experiment builds its encoders, and describing one may mean running it.
_described: dict[Hashable, Description] = {}


class PretrainedOptions(Encoder.Options):
    streams: dict[Name, str] = Field(
        {"frame": POSTERIORS}, min_length=1, description="the layer that each stream holds"
    )
    tokens: Path | tuple[str, ...] | None = Field(
        None,
        description="the names of the columns of `posteriors`, as a list or a token file; by "
        "default the model's own",
    )
    blank: int | str | None = Field(
        "auto",
        description="the name or the number of a CTC model's blank, or null for none; `auto` is "
        "the model's own, or a token such as `<blk>` or `<pad>`",
    )
    frame_shift: float | None = Field(
        None, gt=0, le=1, description="seconds between rows, in place of what is found"
    )
    block: float = Field(
        30.0,
        ge=1,
        description="the most seconds that the network hears at once; a longer recording is run "
        "in blocks",
    )
    overlap: float = Field(
        2.0, ge=0.25, description="seconds of context at each inner end of a block"
    )

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        if self.block < 3 * self.overlap:
            raise ValueError("`block` is under three times `overlap`; raise it, or lower that")
        return self


class InputOptions(Settings):
    """For a network that does not say what it takes."""

    input: Literal["audio", "features", "acoustics"] = Field(
        "audio",
        description="what the network takes: the audio, or our features before or after they are "
        "normalised",
    )
    sample_rate: int = Field(
        16000,
        ge=2000,
        le=384000,
        description="the rate in Hz of the audio that it takes, from −1 to 1",
    )
    normalise: bool = Field(
        False,
        description="give each block of input a mean of 0 and a variance of 1, as wav2vec 2.0 "
        "expects",
    )


class PretrainedEncoder(Encoder):
    """A subclass describes, loads and writes one kind of network.

    Attributes:
        description: Its layers' sizes and rates.
    """

    _device_marker: Tensor  # it moves with the encoder, and the network then follows it
    _pretrained, _reads_transcripts = True, False
    _EXTRA: tuple[str, ...] = ()  # the name of the extra that it needs, and then its modules

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__(options, context)
        for module in (module for module in self._EXTRA[1:] if not find_spec(module)):
            raise CascadeError(
                f"this needs the package {module}; run `tools/setup.sh {self._EXTRA[0]}`, or "
                f"`pip install 'segmental-cascade[{self._EXTRA[0]}]'`"
            )
        self._input = getattr(options, "input", "audio")
        if self._input == "audio" and "audio" not in context.widths:
            raise CascadeError("this takes audio, and the data's features are stored; give audio")
        self.reads_streams = (self._input,)
        self._network = Lazy(self._load)
        self.register_buffer("_device_marker", torch.empty(0), persistent=False)
        self.description = self._stored_description() if context.folder else self._new_description()
        self.streams = {name: self._stream(layer) for name, layer in options.streams.items()}

    def _describe(self) -> Description:
        """Describe the network that the options name."""
        raise NotImplementedError

    def _load(self) -> Network:
        """Load the network from `context.folder`, or if that is None, from where it came."""
        raise NotImplementedError

    def _write(self, folder: Path) -> None:
        """Write what `_load` needs into an empty folder."""
        raise NotImplementedError

    def _layer_names(self) -> list[str]:
        """List the layers that the network must give."""
        return list(dict.fromkeys(self.options.streams.values()))

    def _input_files(self) -> list[Path]:
        tokens = self.options.tokens
        return [tokens.expanduser()] if isinstance(tokens, Path) else []

    def _stored_description(self) -> Description:
        assert self.context.folder
        fields = json.loads(read_text(self.context.folder / _DESCRIPTION))
        require_readable(fields["version"], VERSION)
        return validated(Description, fields)

    def _new_description(self) -> Description:
        options, files = self.options, self._input_files()
        for path in (path for path in files if not path.is_file()):
            raise CascadeError(f"{path}: there is no such file; correct its name")
        key = options.model_dump_json(), self._input_shape(), *map(file_version, files)
        if key not in _described:
            _described[key] = self._describe()
        found = _described[key]
        if options.frame_shift:
            layers = {
                name: Layer(width=layer.width, frame_shift=options.frame_shift)
                for name, layer in found.layers.items()
            }
            found = found.model_copy(update={"layers": layers})
        return self._with_tokens(found) if POSTERIORS in found.layers else found

    def _with_tokens(self, found: Description) -> Description:
        """Let the options name the columns and the blank, in place of what the network says."""
        tokens, blank = self.options.tokens or found.tokens, self.options.blank
        if isinstance(tokens, Path):
            tokens = read_tokens(tokens.expanduser())
        if blank == "auto" and (found.blank is not None or not tokens):
            blank = found.blank
        width = found.layers[POSTERIORS].width
        if tokens:
            names, blank = name_columns(tokens, width, blank, ("`tokens`", "`blank`"))
            return found.model_copy(update={"tokens": tuple(names or ()), "blank": blank})
        if blank is not None and blank not in range(-width, width):
            raise CascadeError(f"`blank` is {blank!r}; give a number under {width}, or `tokens`")
        return found.model_copy(update={"blank": blank and blank % width})

    def _input_shape(self) -> tuple[float, int | None]:
        """Give the samples or frames in a second, and for frames, the values in each."""
        if self._input == "audio":
            return getattr(self.options, "sample_rate", 0), None
        return 1 / self.context.acoustics.frame_shift, self.context.width(self._input)

    def _stream(self, layer: str) -> Stream:
        found = self.description.layers[layer]
        if layer != POSTERIORS:
            return Stream(found.width, frame_shift=found.frame_shift)
        tokens, blank = self.description.tokens, self.description.blank
        assert self.context.label_rules
        labels = tokens and list(map(self.context.label_rules.training_label, tokens))
        # A CTC model's columns are the labels in order, unless they are named; another's must be.
        unnamed = self.context.names if blank is None else None
        return Stream(found.width, True, labels or unnamed, found.frame_shift, blank)

    @property
    def ctc_columns(self) -> Columns | None:
        """The tokens and the blank, if the stream `frame` is a CTC model's that has tokens."""
        tokens, blank = self.description.tokens, self.description.blank
        gives_frame = self.options.streams.get("frame") == POSTERIORS
        return Columns(tokens, blank) if gives_frame and tokens and blank is not None else None

    def fit(self, train: Examples, dev: Examples, run: Run) -> dict[str, Any] | None:
        """Check the columns of `posteriors`, now that the labels are the corpus's own."""
        if POSTERIORS not in self.description.layers:
            return None
        stream, labels = self._stream(POSTERIORS), self.context.labels
        if not self.description.tokens:
            if stream.width != len(labels) + (stream.blank is not None):
                raise CascadeError(
                    f"the network has {stream.width} columns, and the corpus has {len(labels)} "
                    "labels; name the columns in `tokens`, and any CTC blank in `blank`"
                )
            return None
        # A CTC model fills pauses with its blank.
        pauses = [labels.names[y] for y in labels.silence if stream.blank is not None]
        said = {*(stream.labels or ()), *pauses, UNKNOWN_SPEECH}
        missing = [name for name in labels.names if name not in said]
        finding = f"the network has no column for the labels {' '.join(missing[:20])}"
        if 2 * len(missing) > len(labels):
            raise CascadeError(f"{finding}; match them by labels.map, or use a hidden layer")
        if missing:
            log.warning("%s, so it never says those; match them by labels.map", finding)
        return None

    def _save_files(self, folder: Path) -> None:
        if self.context.folder:
            link_folder(self.context.folder, folder)
            return
        folder.mkdir()
        self._write(folder)
        (folder / _DESCRIPTION).write_text(self.description.model_dump_json(indent=1), "utf-8")

    def encode(self, frames: Frames) -> dict[str, Tensor]:
        layers = self._layers(self._network(), frames)
        if POSTERIORS in layers:
            layers[POSTERIORS] = _log_posteriors(layers[POSTERIORS])
        return {name: layers[layer] for name, layer in self.options.streams.items()}

    def _layers(self, network: Network, frames: Frames) -> dict[str, Tensor]:
        """Run `network` on an utterance, and give (rows, width) for each layer in use."""
        values, acoustics = frames.matrix(self._input), self.context.acoustics
        rate = self.description.sample_rate or 1 / acoustics.frame_shift
        if self._input == "audio":
            own_rate = round(values.shape[1] / acoustics.frame_shift)
            values = resample(values.ravel(), own_rate, int(rate))
        return run_in_blocks(
            partial(_normalised, network) if getattr(self.options, "normalise", 0) else network,
            torch.tensor(values),
            {name: layer.frame_shift * rate for name, layer in self.description.layers.items()},
            longest=int(self.options.block * rate),
            overlap=int(self.options.overlap * rate),
            shortest=int(_SHORTEST_SECONDS * rate),
        )


def _normalised(network: Network, values: Tensor) -> Mapping[str, Tensor]:
    variance, mean = torch.var_mean(values, 0, correction=0)
    return network((values - mean) / (variance + 1e-7).sqrt())


def _log_posteriors(scores: Tensor) -> Tensor:
    """Turn rows of logits, of log-probabilities or of probabilities into the second."""
    logits = scores.log() if are_probabilities(scores.cpu().numpy()) else scores
    return logits.log_softmax(1).clamp(min=LEAST_LOG_POSTERIOR)


@contextmanager
def blamed_on(place: object, fix: str) -> Iterator[None]:
    """Report whatever another library or a user's code raises as one line that says what to do."""
    with located(place):
        try:
            yield
        except CascadeError:
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:300].rstrip(".")
            raise CascadeError(f"{type(error).__name__}: {cause}; {fix}") from None


def input_advice(options: InputOptions, shape: Sequence[int]) -> str:
    """Say what a network that failed was given, and which settings change that."""
    sizes = "" if options.input == "audio" else ", acoustics.mel_bins"
    return (
        f"it was given `{options.input}` of shape {tuple(shape)}: check `input`{sizes}, and that "
        "it takes any length"
    )
