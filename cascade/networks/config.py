"""Settings of the frame, bi-phone and segment networks, and of the HMM."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from cascade.settings import LEARNING_RATE, Settings

Target = Literal["frame", "biphone", "states", "neighbours"]


class Augmentation(Settings):
    warp: float = Field(0.04, ge=0, lt=0.5, description="largest stretch of the mel axis")
    band_mask: int = Field(3, ge=0, description="widest band of features to blank")
    time_mask: int = Field(4, ge=0, description="longest run of frames to blank")
    colour: float = Field(0.1, ge=0, description="size of a random filter, in standard deviations")
    tempo: float = Field(0.08, ge=0, lt=0.5, description="largest change of speaking rate")
    rooms: float = Field(0.0, ge=0, le=1, description="share of spectrograms given reverberation")
    noise: float = Field(0.0, ge=0, le=1, description="share given noise, at 5 to 30 dB below")
    telephone: float = Field(0.0, ge=0, le=1, description="share that lose their outer bands")


class TrainingConfig(Settings):
    epochs: int = Field(24, ge=1, description="passes over the training data")
    optimiser: Literal["adamw", "sgd", "muon"] = Field("adamw", description="all follow one cycle")
    learning_rate: float = Field(0.005, gt=0, validation_alias=LEARNING_RATE, description="peak")
    weight_decay: float = Field(0.05, ge=0, description="share of each weight lost per unit step")
    batch: int = Field(16, ge=1, description="chunks, or segments, in a minibatch")
    shards: int = Field(2, ge=1, description="parts of a minibatch that can run side by side")
    precision: Literal["single", "auto"] = Field(
        "single", description="`auto` trains frame networks in bfloat16 where that is faster"
    )


class SegmentalHead(Settings):
    weight: float = Field(1.0, gt=0, description="of its loss for a segment, against a frame's")
    hidden: int = Field(64, ge=1, description="units in its layer over each span")
    max_length: int = Field(30, ge=1, le=1000, description="frames in its longest segment")
    margin: float = Field(0.0, ge=0, description="taken off each frame's right label in training")


class NetworkConfig(TrainingConfig):
    kind: Literal["conv", "conformer", "paper"] = Field("conv", description="`paper` is Tang's CNN")
    planes: int = Field(32, ge=1, description="filters in the first 2-D convolution")
    width: int = Field(128, ge=2, description="channels; hidden units of `paper`")
    blocks: int = Field(4, ge=0, le=12, description="of dilated convolutions, or Conformer's")
    recurrent: int = Field(0, ge=0, description="bidirectional LSTM layers on top of the blocks")
    bottleneck: int = Field(64, ge=1, description="size of the linear layer under the softmax")
    dropout: float = Field(
        0.05, ge=0, lt=1, description="dropout rate; the paper's CNN has its own"
    )
    chunk: int = Field(160, ge=1, description="frames in a training chunk")
    augment: Augmentation = Field(Augmentation(), description="distortions drawn for each chunk")
    start_from: Path | None = Field(None, description="a model whose network it goes on training")
    stream: str = Field("acoustics", description="what it reads, such as a checkpoint's layer")
    segmental: SegmentalHead | None = Field(None, description="a head for the feature `segmental`")
    ctc: float = Field(0.0, ge=0, description="the weight of a CTC loss beside the others")


class BiphoneConfig(NetworkConfig):
    targets: tuple[Literal["biphone", "states", "neighbours"], ...] = Field(
        ("states", "neighbours"), min_length=1, description="what each frame is labelled with"
    )


class HmmConfig(Settings):
    training: Literal["likelihood", "frames", "sentences"] = Field(
        "likelihood", description="Gaussians by EM, or a log-linear model by a convex loss"
    )
    densities: int = Field(8, ge=1, le=1024, description="in each state's mixture")
    pooled: bool = Field(False, description="one variance for all; or first-order features only")
    derivatives: int = Field(2, ge=0, le=2, description="of the features, to read with them")
    passes: int = Field(2, ge=1, description="of EM, before densities are split")
    scale: float = Field(1.0, gt=0, le=1, description="of likelihoods, as EM shares out frames")
    frame_steps: int = Field(50, ge=1, description="of L-BFGS, by frame")
    sentence_steps: int = Field(10, ge=1, description="of L-BFGS, by sentence")
    margin: float = Field(0.0, ge=0, description="of a convex loss, for each wrong frame")
    l2: float = Field(10.0, ge=0, description="a convex loss gains half this times squared weights")
    transform: int = Field(0, ge=0, le=4, description="frames on either side for a learned one")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.training != "likelihood" and self.densities > 1:
            raise ValueError("a mixture makes the loss non-convex; set `densities: 1`")
        if self.training == "likelihood" and self.transform:
            raise ValueError("a transform is learned by a convex loss; set `training: frames`")
        return self

    @property
    def kind(self) -> str:
        """The name of the encoder that is trained this way."""
        return "hmm" if self.training == "likelihood" else "log_linear_hmm"


class FineTuning(TrainingConfig):
    epochs: int = Field(2, ge=1, description="passes over the training data")
    learning_rate: float = Field(0.0005, gt=0, validation_alias=LEARNING_RATE, description="peak")
    batch: int = Field(8, ge=1, description="utterances in a minibatch")
    criterion: Literal["log", "marginal"] = Field("log", description="the segmental loss")
    max_length: int = Field(50, ge=1, le=1000, description="frames in the longest segment")


class SegmentConfig(TrainingConfig):
    epochs: int = Field(3, ge=1, description="passes for each classifier, and for distillation")
    learning_rate: float = Field(0.004, gt=0, validation_alias=LEARNING_RATE, description="peak")
    batch: int = Field(256, ge=1, description="segments in a minibatch")
    dropout: float = Field(0.2, ge=0, lt=1, description="dropout rate of the `mlp` classifiers")
    kind: Literal["mlp", "paper"] = Field(
        "mlp", description="`paper` adds Tang's CNN at the centre"
    )
    streams: tuple[str, ...] = Field(("acoustics",), min_length=1, description="what is averaged")
    planes: int = Field(64, ge=1, description="filters in the first convolution of `paper`")
    width: int = Field(256, ge=1, description="hidden units in each layer of a classifier")
    ensemble: int = Field(2, ge=1, description="classifiers, each from its own seed")
    student: int = Field(256, ge=1, description="hidden units of the distilled network")
    wrong_segments: float = Field(
        2.0, ge=0, description="lattice spans per reference segment to train on as well"
    )
