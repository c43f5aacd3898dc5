"""An outside model's stored posteriors as an encoder, in place of the frame network."""

import numpy as np
from pydantic import Field

from cascade.features.base import Context
from cascade.model.encoder import Encoder, Stream
from cascade.networks.streams import Frames


class StoredPosteriors(Encoder):
    """Gives the stream `frame` from features that are log-posteriors already."""

    class Options(Encoder.Options):
        labels: tuple[str | None, ...] = Field(
            description="the label of each column; null drops one"
        )
        blank: int | None = Field(None, description="the column of a CTC model's blank")

    reads_streams = ("features",)

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self.streams = {
            "frame": Stream(len(options.labels), True, options.labels, None, options.blank)
        }

    def encode(self, frames: Frames) -> dict[str, np.ndarray]:
        return {"frame": frames.matrix("features")}
