"""The flat start's Gaussians as an encoder, which sharpens the boundaries of `cascade align`."""

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from cascade.features.base import Context
from cascade.graphs.states import padded
from cascade.model.encoder import Encoder, Stream
from cascade.model.gaussian_aligner import GAUSSIANS, observe
from cascade.networks.config import HmmConfig
from cascade.networks.hmm import mixture_scores
from cascade.networks.paper import CEPSTRA
from cascade.networks.streams import Frames
from cascade.networks.targets import STATES
from cascade.training.aligner import count_inputs, train_aligner
from cascade.training.examples import Examples
from cascade.training.fitting import Run

_FLOOR = -100.0  # so that the stream fits in half precision


class GaussianStates(Encoder):
    """Gives the stream `gaussians`: each label's three states' log-likelihoods, less the best."""

    class Options(Encoder.Options):
        densities: int = Field(4, ge=1, le=1024, description="Gaussians in each state's mixture")
        passes: int = Field(4, ge=1, description="passes of EM before densities are split")

    weights: Tensor  # as a `GaussianAligner` has them

    def __init__(self, options: Options, context: Context) -> None:
        super().__init__(options, context)
        self._config = HmmConfig(densities=options.densities, passes=options.passes, scale=0.2)
        width, states = context.width("acoustics"), STATES * context.num_labels
        self._spectral = context.acoustics.spectral and width > CEPSTRA
        columns = 1 + 2 * count_inputs(self._config, width, self._spectral)
        zeros = padded(np.zeros((states, options.densities, columns)))
        self.register_buffer("weights", torch.from_numpy(zeros))
        self.streams = {GAUSSIANS: Stream(states)}

    def fit(self, train: Examples, dev: Examples, run: Run) -> None:
        labels = self.context.labels
        aligner = train_aligner(self._config, train, labels, self._spectral, run.checkpoint)
        self.weights.copy_(torch.from_numpy(aligner.weights))

    def encode(self, frames: Frames) -> dict[str, Tensor]:
        moments = observe(frames, self._config.derivatives, self._spectral).moments
        scores = mixture_scores(torch.from_numpy(moments), self.weights.transpose(0, 1))
        return {GAUSSIANS: (scores - scores.amax(1, keepdim=True)).clamp(min=_FLOOR)}
