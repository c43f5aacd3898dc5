"""The base of every encoder, and the encoders by name."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from torch import nn

from cascade.features.base import Context
from cascade.networks.streams import Frames
from cascade.registry import Registry
from cascade.settings import Settings

if TYPE_CHECKING:
    from cascade.training.examples import Examples
    from cascade.training.fitting import Run


class Stream(NamedTuple):
    """What an encoder says of one of its outputs.

    Attributes:
        width: The number of its columns.
        log_probabilities: Whether it holds natural logs of probabilities.
        labels: For such a stream, the name of each column's label, or None for a column to drop.
            The cascade then rearranges it to have one column for each of its own labels, adding
            up the probabilities of columns that share one.
        frame_shift: The seconds between its rows, if they are not the cascade's frames. Each
            frame then takes the row in which its middle lies.
        blank: For a CTC model's log-posteriors, the column of the blank. The features `ctc` and
            `posterior` then score a segment as that model does. Without `labels`, the other
            columns are the cascade's labels in order. With them, the blank's name is ignored, a
            column that has none of the cascade's labels counts as blank, and silence needs no
            column. Its rows may be further apart than the frames, but not closer. Features find
            a column for each label, then the blank's, and then one that is 0 on a single frame of
            each row and very low on the row's repeats.

    Example:
        A CTC model with a row every 20 ms, whose blank comes first:

        >>> import cascade
        >>> stream = cascade.Stream(3, True, [None, "a", "b"], frame_shift=0.02, blank=0)
    """

    width: int
    log_probabilities: bool = False
    labels: Sequence[str | None] | None = None
    frame_shift: float | None = None
    blank: int | None = None


class Encoder(nn.Module):
    """Turns audio, or other streams, into named streams for the levels' features to read.

    Subclass it in a file of your own, and name it under `encoders` as FILE.py:CLASS. Its
    parameters and buffers are stored with the model. docs/extending.md has an example.

    Args:
        options: Its settings from YAML, as an instance of `Options`.
        context: The labels, as `num_labels`, `names` and `silence`; the settings `acoustics`; and
            `width(stream)`, the number of columns of a stream that it may read.

    Attributes:
        streams: A `Stream` for each of its outputs, by name. The constructor sets this.
        reads_streams: The streams that it reads: any of `audio`, `features`, `acoustics`, and the
            outputs of the encoders before it.
    """

    class Options(Settings):
        """The encoder's settings. Subclass this, with a typed attribute and a default for each."""

    streams: Mapping[str, Stream] = {}
    reads_streams: Collection[str] = ("acoustics",)

    _kind = ""  # the name under which it was found
    _data_parallel = False  # whether it uses a GPU, and all the processes of `torchrun`
    _reads_transcripts = True  # whether `fit` may, as their graphs take time to build
    # Whether it is a large network that reads only the front end's streams. Such a one runs before
    # the others, and its stage stores its streams, so that it sees each utterance only once.
    _pretrained = False
    _code_options: tuple[str, ...] = ()  # those that name a user's code, as FILE.py:NAME
    # The streams that `_derive` makes cheaply, each with the stream of its own that it comes from.
    _derived: Mapping[str, str] = {}
    _results_key: tuple[str, ...] = ()  # where in results.json, if not under `encoders`

    def __init__(self, options: Any, context: Context) -> None:
        super().__init__()
        self.options, self.context = options, context

    def fit(self, train: "Examples", dev: "Examples", run: "Run") -> dict[str, Any] | None:
        """Learn from the corpus. By default there is nothing to learn.

        Args:
            train: The training set. `train.map(work)` yields `work(example)` for each utterance,
                where `example.frames` is as in `encode`, and `example.segments` holds the
                reference's rows of start, end and label, in frames.
            dev: The same for the set on which choices are made.
            run: `run.seed` is the experiment's seed. torch is already seeded.

        Returns:
            Any figures for results.json, by name.
        """
        return None

    def encode(self, frames: Frames) -> Mapping[str, ArrayLike]:
        """Compute its streams for one utterance. This is called from several threads.

        Args:
            frames: `frames.matrix(name)` is a stream that it reads, as a float32 array of shape
                (frames.num_frames, width).

        Returns:
            An array or a tensor of shape (rows, width) for each of `streams`, by name.
        """
        raise NotImplementedError

    def _derive(self, name: str, source: np.ndarray) -> np.ndarray:
        """Make one of the streams `_derived` from its source, in half precision."""
        raise NotImplementedError

    def _input_files(self) -> list[Path]:
        """List the outside files that it learns from. Its stage is redone when one changes."""
        return []

    def _save_files(self, folder: Path) -> None:
        """Make `folder`, if it keeps more than its tensors. That comes back as `context.folder`."""


ENCODERS = Registry(
    Encoder,
    {
        "frame_network": "cascade.encoders.frame_network:FrameEncoder",
        "biphone_network": "cascade.encoders.frame_network:BiphoneEncoder",
        "segment_network": "cascade.encoders.segment_network:SegmentEncoder",
        "neural_lm": "cascade.encoders.neural_lm:NeuralLanguageModel",
        "hmm": "cascade.encoders.hmm:HmmEncoder",
        "gaussian_states": "cascade.encoders.gaussian_states:GaussianStates",
        "posteriors": "cascade.encoders.posteriors:StoredPosteriors",
        "huggingface": "cascade.encoders.pretrained.huggingface:HuggingFaceEncoder",
        "onnx": "cascade.encoders.pretrained.onnx_file:OnnxEncoder",
        "torch": "cascade.encoders.pretrained.torch_module:TorchEncoder",
    },
)
