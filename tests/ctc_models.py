"""Cascades on given CTC log-posteriors, and what CTC says of them by enumeration."""

from dataclasses import replace
from itertools import groupby, product

import numpy as np

from cascade import Encoder, Stream
from cascade.data.config import AcousticsConfig
from cascade.features.base import Context
from cascade.model.cascade import Cascade
from cascade.model.config import LevelConfig
from cascade.model.encoding import FrontEnd
from tests.miniature import LABELS


class Given(Encoder):
    def encode(self, frames):
        return {"ctc": self.options}


def ctc_level(rows, repeat=1, max_length=4, frames=None, stream=None, **options):
    """A first level and its streams. `rows` has the blank first, and each lasts `repeat` frames."""
    front_end = FrontEnd(AcousticsConfig(), np.ones(1, np.float32))
    encoder = Given(rows, Context(LABELS, 0, {}))
    encoder.streams = {"ctc": stream or Stream(rows.shape[1], True, None, 0.01 * repeat, blank=0)}
    cascade = replace(Cascade(LABELS, front_end), encoders={"given": encoder})
    config = LevelConfig(features=[{"kind": "ctc", **options}])
    cascade = cascade.with_level("level1", config, None, max_length)
    inputs = front_end.inputs(np.zeros((frames or len(rows) * repeat, 1), np.float32))
    return cascade.levels["level1"], cascade.frames(inputs)


def random_rows(count, seed, sharpness=2.0, columns=4):
    """Log-posteriors that half precision holds exactly."""
    logits = sharpness * np.random.default_rng(seed).standard_normal((count, columns))
    rows = logits - np.logaddexp.reduce(logits, 1, keepdims=True)
    return rows.clip(-25).astype(np.float16).astype(np.float32)


def collapsed(columns):
    return tuple(int(column) - 1 for column, _ in groupby(columns) if column)


def string_scores(rows, combine=np.logaddexp):
    """Each string's score, over every alignment."""
    scores = {}
    for columns in product(range(rows.shape[1]), repeat=len(rows)):
        said, score = collapsed(columns), rows[np.arange(len(rows)), columns].sum(dtype=float)
        scores[said] = combine(scores.get(said, -np.inf), score)
    return scores
