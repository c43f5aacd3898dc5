"""Changes a sample rate as `scipy.signal.resample_poly` does, which takes long to import."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_ZERO_CROSSINGS, _KAISER_BETA = 10, 5.0  # on either side of the filter's centre; of its window
_BLOCK = 1 << 20  # input samples, which stay in the processor's cache while each phase reads them


def resample_polyphase(samples: np.ndarray, rate: int, target: int) -> np.ndarray:
    """Take float32 samples from `rate` to `target` Hz, with silence before and after them.

    In effect the rate is raised to a common multiple, filtered and lowered. Only every `up`-th
    tap meets a sample, so each output takes one of `up` short filters, called phases.
    """
    up, down = target // math.gcd(rate, target), rate // math.gcd(rate, target)
    phases, centre = _phases(up, down)
    taps, periods = phases.shape[1], -(-len(samples) // down)
    windows = sliding_window_view(np.pad(samples, (taps - 1, taps + 2 * down)), taps)
    result = np.empty((periods, up), np.float32)
    block = max(_BLOCK // down, 1)
    for low in range(0, periods, block):
        outputs = result[low : low + block]
        for place in range(up):
            latest, phase = divmod(centre + place * down, up)
            inputs = windows[latest + low * down :: down][: len(outputs)]
            outputs[:, place] = np.einsum("ij,j->i", inputs, phases[phase])
    return result.ravel()[: -(-len(samples) * up // down)]


@lru_cache(maxsize=8)
def _phases(up: int, down: int) -> tuple[np.ndarray, int]:
    """Give a low-pass filter as (up, taps), the earliest sample's tap first, and its centre."""
    centre = _ZERO_CROSSINGS * max(up, down)
    response = np.sinc(np.arange(-centre, centre + 1) / max(up, down))
    response *= np.kaiser(len(response), _KAISER_BETA)
    response = np.pad(response * up / response.sum(), (0, -len(response) % up))
    return np.ascontiguousarray(response.reshape(-1, up)[::-1].T, np.float32), centre
