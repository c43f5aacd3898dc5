"""From an utterance's sound to its streams: the front end, and then the encoders."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import NamedTuple, Self

import numpy as np
import torch
from numpy.typing import ArrayLike

from cascade.data.acoustics import resample
from cascade.data.audio import Audio
from cascade.data.config import AcousticsConfig
from cascade.data.labels import LabelSet
from cascade.errors import CascadeError, located
from cascade.model.encoder import Encoder, Stream
from cascade.networks.ctc import ctc_stream
from cascade.networks.normalise import centred, spread
from cascade.networks.streams import LEAST_LOG_POSTERIOR, Frames

_MOST_MISSING = 0.1  # seconds by which a stream may be shorter or longer than its utterance


class FrontEnd(NamedTuple):
    """Makes the streams that encoders start from."""

    config: AcousticsConfig
    spread: np.ndarray  # of each feature in the training set

    @classmethod
    def estimate(cls, config: AcousticsConfig, training: Iterable[np.ndarray]) -> Self:
        """Measure the spread in each training utterance's (frames, values) features."""
        return cls(config, spread(training, config.spectral))

    @property
    def widths(self) -> dict[str, int]:
        """The columns of each stream that `inputs` gives."""
        widths = dict.fromkeys(("features", "acoustics"), len(self.spread))
        hop = round(self.config.frame_shift * (self.config.sample_rate or 16000))
        return widths if self.config.kind == "stored" else widths | {"audio": hop}

    def inputs(
        self, features: np.ndarray, audio: Callable[[], Audio | None] = lambda: None
    ) -> Frames:
        """Give the streams `features`, `acoustics` and `audio` of one whole recording.

        `acoustics` is the features once normalised. `audio` has each frame's own samples as a row,
        and is read only if an encoder asks for it.
        """
        if features.ndim != 2 or not len(features) or features.shape[1] != len(self.spread):
            raise CascadeError(
                f"the features have shape {features.shape}; this model takes one or more frames of "
                f"{len(self.spread)} values"
            )
        if not np.isfinite(features).all():
            raise CascadeError("the features hold NaN or infinite values; compute them again")

        @cache
        def read(name: str) -> np.ndarray:
            if name == "audio":
                return self._by_frame(audio(), len(features))
            values = features.astype(np.float32, copy=False)
            if name == "features":
                return values
            return centred(values, self.config.spectral) / self.spread

        return Frames(len(features), read)

    def _by_frame(self, audio: Audio | None, frames: int) -> np.ndarray:
        if audio is None:
            raise CascadeError("an encoder reads the audio, and there is none; give the audio")
        size = frames * self.widths["audio"]
        samples = resample(*audio, self.config.sample_rate or audio[1])[:size]
        whole = samples if len(samples) == size else np.pad(samples, (0, size - len(samples)))
        return whole.reshape(frames, -1)


class Encoding:
    """One utterance's streams. An encoder runs once, when one of its streams is first read."""

    def __init__(self, encoders: Mapping[str, Encoder], inputs: Frames) -> None:
        self._encoders, self._inputs = encoders, inputs
        self._givers = {stream: name for name, each in encoders.items() for stream in each.streams}
        self._outputs: dict[str, np.ndarray] = {}

    def for_encoders(self, name: str) -> np.ndarray:
        """Read a stream in single precision."""
        if name in self._givers:
            return self.for_steps(name).astype(np.float32)
        return self._inputs.matrix(name)

    def for_steps(self, name: str) -> np.ndarray:
        """Read a stream in half precision, as an experiment stores it, so that the two agree."""
        if name not in self._outputs and name in self._givers:
            with located(self._givers[name]):
                self._run(self._encoders[self._givers[name]])
        elif name not in self._outputs:
            self._outputs[name] = self._inputs.matrix(name).astype(np.float16)
        return self._outputs[name]

    @torch.no_grad()
    def _run(self, encoder: Encoder) -> None:
        outputs = encoder.encode(Frames(self._inputs.num_frames, self.for_encoders))
        for name, stream in encoder.streams.items():
            with located(f"stream '{name}'"):
                self._outputs[name] = self._conform(outputs.get(name, ()), stream, encoder)

    def _conform(self, output: ArrayLike, stream: Stream, encoder: Encoder) -> np.ndarray:
        """Give an output one row for each frame and, if it has labels, one column for each."""
        values, frames = torch.as_tensor(output).cpu(), self._inputs.num_frames
        frame_shift = encoder.context.acoustics.frame_shift
        row_shift, rows = stream.frame_shift or frame_shift, len(values)
        misfit = abs(rows * row_shift - frames * frame_shift) > row_shift + _MOST_MISSING
        if values.shape[1:] != (stream.width,) or not rows or misfit:
            raise CascadeError(
                f"`encode` gave shape {tuple(values.shape)} for {frames} frames; give "
                f"{stream.width} columns every {row_shift:g} s, or correct its `Stream`"
            )
        if stream.blank is not None:
            values = _as_ctc(
                values, stream, encoder.context.labels, frames, row_shift / frame_shift
            )
        elif rows != frames or row_shift != frame_shift:
            middles = (torch.arange(frames) + 0.5) * (frame_shift / row_shift)
            values = values[middles.long().clamp(max=rows - 1)]
        if stream.labels is not None and stream.blank is None:
            members = np.equal.outer(np.array(stream.labels), encoder.context.names)
            merged = values.float().exp() @ torch.from_numpy(members.astype(np.float32))
            values = merged.log().clamp(min=LEAST_LOG_POSTERIOR)
        values = values.half()
        if not values.sum(dtype=torch.float32).isfinite():  # far quicker than testing each
            raise CascadeError("it holds NaN, or values beyond ±65,504; bound it in `encode`")
        return values.numpy()


def _as_ctc(
    values: torch.Tensor, stream: Stream, labels: LabelSet, frames: int, spacing: float
) -> torch.Tensor:
    """Check a CTC model's output, whose rows are `spacing` frames apart, and lay it out."""
    if spacing < 1 - 1e-6:
        raise CascadeError(
            f"a CTC model's rows cannot be skipped, and these come every {stream.frame_shift:g} s; "
            "lower acoustics.frame_shift to that"
        )
    names = list(labels.names if stream.labels is None else stream.labels)
    if stream.blank is None or not -stream.width <= stream.blank < stream.width:
        raise CascadeError(f"there is no column {stream.blank} for the blank; correct its `Stream`")
    label_of = [labels.numbers.get(name or "", -1) for name in names]
    blank = stream.blank % stream.width
    label_of[blank : blank + (stream.labels is not None)] = [-1]
    if len(label_of) != stream.width:
        raise CascadeError(
            f"it has {stream.width} columns, and {len(label_of)} with the blank are named; name "
            "each in the `labels` of its `Stream`"
        )
    return ctc_stream(values, label_of, len(labels), frames, max(spacing, 1))
