"""How a stream holds a CTC model's log-posteriors.

It has a column for each of the cascade's labels, then the blank's, and then a mark. The cascade's
frames may be finer than the model's rows, which are then repeated. The mark is log 1 on one frame
of each row, that of the row's middle, so that a row is counted once.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from cascade.networks.streams import LEAST_LOG_POSTERIOR

BLANK, _MARK = -2, -1  # columns
EXTRA_COLUMNS = 2


def ctc_stream(
    log_posteriors: Tensor, label_of: Sequence[int], labels: int, frames: int, spacing: float
) -> Tensor:
    """Lay a CTC model's output out as a stream.

    Args:
        log_posteriors: (rows, columns).
        label_of: Each column's label. -1 stands for the blank, and for what says no label.
        labels: The number of the cascade's labels.
        frames: The utterance's length. A frame holds at most one row, so any further rows are lost.
        spacing: The frames from one row to the next, at least 1.

    Returns:
        (frames, labels + 2).
    """
    rows = min(len(log_posteriors), frames)
    merged = torch.zeros(rows, labels + EXTRA_COLUMNS)
    column = torch.tensor(label_of) % (labels + 1)
    merged.index_add_(1, column, log_posteriors[:rows].float().exp())
    merged = merged.log().clamp(min=LEAST_LOG_POSTERIOR)
    stream = merged[((torch.arange(frames) + 0.5) / spacing).long().clamp(max=rows - 1)]
    # Rows that overrun the utterance move back, and take the places of repeats.
    number = torch.arange(rows)
    own = torch.minimum(((number.double() + 0.5) * spacing + 1e-6).long(), frames - rows + number)
    stream[own] = merged
    stream[own, _MARK] = 0
    return stream


def row_bounds(rows: int, frames: int, spacing: float) -> np.ndarray:
    """Give the frame at which each row of such a stream begins, and then the utterance's end."""
    number = np.arange(rows)
    return np.append(
        np.minimum((number * spacing).round().astype(int), frames - rows + number), frames
    )


def holds_row(stream: np.ndarray) -> np.ndarray:
    """Tell which frames of a CTC stream stand for a row, and are not its repeats."""
    return np.asarray(stream[:, _MARK] == 0)


def model_rows(stream: np.ndarray) -> np.ndarray:
    """Give a CTC stream's rows once each, with the blank first: float32 (rows, 1 + labels)."""
    return np.roll(stream[holds_row(stream), :_MARK], 1, axis=1).astype(np.float32)
