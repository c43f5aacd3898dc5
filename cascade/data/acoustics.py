"""Acoustic features: computed from audio, or stored by another tool."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from cascade.data.audio import Audio, Clip, read_info, read_overlapping
from cascade.data.config import AcousticsConfig
from cascade.data.resampling import resample_polyphase
from cascade.errors import CascadeError
from cascade.files import PathLike

if TYPE_CHECKING:
    from cascade.data.filterbank import Filterbank

LOG_POSTERIOR_FLOOR = math.log(1e-10)

_SAMPLE_SCALE = 32768  # Kaldi's; at a scale of 1, quiet speech hits the floor of the log
_BLOCK_SECONDS = 120
_CHUNK_FRAMES = 3000  # at a time, so that a long recording needs little memory


def extract(samples: np.ndarray, rate: int, config: AcousticsConfig) -> np.ndarray:
    """(T, D) float32 features of mono samples: floats with full scale at 1, or signed integers."""
    if config.kind == "stored":
        needed = "outside posteriors" if config.posteriors else "stored features"
        raise CascadeError(f"the model takes {needed}, not audio; pass ark, scp or npy matrices")
    samples = np.asarray(samples)
    if samples.ndim != 1 or samples.dtype.kind not in "if" or not np.isfinite(samples).all():
        raise CascadeError("the samples are not one channel of finite numbers; pass shape (N,)")
    if rate <= 0 or rate != int(rate):
        raise CascadeError(f"the sample rate is {rate}; pass a positive whole number of Hz")
    frames = count_frames(len(samples), rate, config)
    target = config.sample_rate or int(rate)
    samples, scale = resample(samples, rate, target), np.float32(_SAMPLE_SCALE)
    hop = _hop(target, config)
    margin = math.ceil(config.frame_length / config.frame_shift) + 1
    if len(samples) < margin * hop:  # the ends are mirrored, which takes a window of samples
        samples = np.pad(samples, (0, margin * hop - len(samples)), "symmetric")
    filterbank, chunks = _filterbank(config, target), []
    for first in range(0, frames, _CHUNK_FRAMES):
        before, size = min(first, margin), min(_CHUNK_FRAMES, frames - first)
        chunk = samples[(first - before) * hop : (first + size + margin) * hop]
        chunks.append(filterbank(scale * chunk)[before : before + size])
    return np.concatenate(chunks)


def resample(samples: np.ndarray, rate: int, target: int) -> np.ndarray:
    """Return float32 samples at `target` Hz, with full scale at 1."""
    if samples.dtype.kind == "i":
        samples = samples.astype(np.float32) / -np.iinfo(samples.dtype).min
    samples = samples.astype(np.float32, copy=False)
    return samples if rate == target else resample_polyphase(samples, int(rate), target)


def read_resampled(path: PathLike, clip: Clip, target: int, padded: bool = False) -> Audio:
    """Give what `resample` makes of `read_audio`, without ever holding the file's own samples.

    With `padded`, a second or two of silence follows, which saves a copy to add some.
    """
    seconds = (clip.end or read_info(path).seconds) - clip.start
    samples, filled = np.zeros(math.ceil(seconds + 1) * target, np.float32), 0
    for block, rate in read_overlapping(path, clip, _BLOCK_SECONDS):
        # A second on either side lets the filter settle. The first block has none before it.
        own = resample(block, rate, target)[target * bool(filled) :][: _BLOCK_SECONDS * target]
        samples[filled : filled + len(own)] = own
        filled += len(own)
    return samples if padded else samples[:filled], target


def count_frames(num_samples: int, rate: int, config: AcousticsConfig) -> int:
    """How many frames `extract` gives."""
    target = config.sample_rate or int(rate)
    hop = _hop(target, config)
    frames = (-(-num_samples * target // int(rate)) + hop // 2) // hop
    if not frames:
        raise CascadeError("the audio is shorter than one frame; remove it")
    return frames


def true_frame_shift(rate: int, config: AcousticsConfig) -> float:
    """The shift as a whole number of samples: at 22,050 Hz, 10 ms would drift by 0.2%."""
    return _hop(rate, config) / rate


def _hop(rate: int, config: AcousticsConfig) -> int:
    return round(config.frame_shift * rate)


@lru_cache(maxsize=8)
def _filterbank(config: AcousticsConfig, rate: int) -> "Filterbank":
    from cascade.data.filterbank import Filterbank  # commands that only check data need no torch

    return Filterbank(config, rate, _hop(rate, config))


def adapt_stored(
    matrix: np.ndarray, config: AcousticsConfig, mean: np.ndarray | None
) -> np.ndarray:
    """A stored matrix as the model sees it. `mean` is its speaker's, where that is known."""
    if matrix.ndim == 3 and len(matrix) == 1:  # a batch of one, as networks give
        matrix = matrix[0]
    if matrix.ndim != 2 or not matrix.size:
        raise CascadeError(f"the matrix has shape {matrix.shape}; store frames by dimensions")
    with np.errstate(over="ignore"):
        matrix = matrix.astype(np.float32, order="C")
    if config.posteriors:
        return _log_posteriors(matrix, linear=config.posteriors == "linear")
    if not np.isfinite(matrix).all():
        raise CascadeError("the features hold NaN or infinite values; compute them again")
    if config.cmvn:
        if mean is not None and mean.shape != matrix.shape[1:]:
            raise CascadeError(
                f"the features have {matrix.shape[1]} dimensions and cmvn.scp has {len(mean)}; "
                "compute the statistics again, or set acoustics.cmvn=false"
            )
        matrix -= matrix.mean(axis=0) if mean is None else mean
    return matrix


def are_probabilities(matrix: np.ndarray) -> bool:
    """Whether the rows are probabilities, allowing for compression and for dropped columns."""
    return bool(matrix.size and matrix.min() > -0.01 and matrix.sum(axis=-1).max() < 1.5)


def _log_posteriors(matrix: np.ndarray, *, linear: bool) -> np.ndarray:
    peaks = matrix.max(axis=1, keepdims=True)
    if not np.isfinite(peaks).all():
        raise CascadeError("the posteriors hold NaN or infinite values; compute them again")
    if are_probabilities(matrix) != linear:
        found, expected = ("logs", "linear") if linear else ("probabilities", "log")
        raise CascadeError(
            f"the posteriors look like {found}, but their scale is {expected}; "
            "store all of them on the scale of data.posterior_scale"
        )
    logs = np.log(np.maximum(matrix, 1e-30)) if linear else matrix - peaks
    logs -= np.log(np.exp(logs).sum(axis=1, keepdims=True))
    return np.maximum(logs, LOG_POSTERIOR_FLOOR)
