"""Settings of the frame, bi-phone and segment networks, and of the HMM."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from cascade.settings import LEARNING_RATE, Settings

Target = Literal["frame", "biphone", "states", "neighbours"]


class Augmentation(Settings):
    warp: float = Field(
        0.04,
        ge=0,
        lt=0.5,
        description="the largest stretch of the mel axis, as a share of its length",
    )
    band_mask: int = Field(3, ge=0, description="the widest band of features to blank")
    time_mask: int = Field(4, ge=0, description="the longest run of frames to blank")
    colour: float = Field(
        0.1, ge=0, description="the size of a random filter, in standard deviations"
    )
    tempo: float = Field(
        0.08, ge=0, lt=0.5, description="the largest change of speaking rate, as a share of it"
    )
    rooms: float = Field(0.0, ge=0, le=1, description="the share of chunks that get reverberation")
    noise: float = Field(
        0.0,
        ge=0,
        le=1,
        description="the share of chunks that get noise, 5 to 30 dB below the speech",
    )
    telephone: float = Field(
        0.0, ge=0, le=1, description="the share of chunks that get a telephone's bandwidth"
    )


class TrainingConfig(Settings):
    epochs: int = Field(24, ge=1, description="passes over the training data")
    optimiser: Literal["adamw", "sgd", "muon"] = Field(
        "adamw", description="how the weights are updated; `sgd` has momentum"
    )
    learning_rate: float = Field(
        0.005,
        gt=0,
        validation_alias=LEARNING_RATE,
        description="the step size at the peak of its one-cycle schedule",
    )
    weight_decay: float = Field(
        0.05, ge=0, description="the share of each weight that is lost per unit of step size"
    )
    batch: int = Field(16, ge=1, description="chunks in a minibatch")
    shards: int = Field(
        2,
        ge=1,
        description="parts of a minibatch that can run side by side; raise it, with `batch`, to "
        "use more cores",
    )
    precision: Literal["single", "auto"] = Field(
        "single", description="`auto` trains frame networks in bfloat16 where that is faster"
    )


class SegmentalHead(Settings):
    weight: float = Field(
        1.0,
        gt=0,
        description="the weight of its loss for a segment, against each other head's for a frame",
    )
    hidden: int = Field(64, ge=1, description="units in its layer over each span")
    max_length: int = Field(30, ge=1, le=1000, description="frames in its longest segment")
    margin: float = Field(
        0.0,
        ge=0,
        description="what is taken off the right label's score at each frame, in training",
    )


class NetworkConfig(TrainingConfig):
    kind: Literal["conv", "conformer", "paper"] = Field(
        "conv",
        description="`conv` has 2-D and then dilated convolutions, `conformer` has Conformer "
        "blocks, and `paper` is the CNN of Tang and others, §5.1.1",
    )
    planes: int = Field(
        32,
        ge=1,
        description="filters in the first 2-D convolution; there are none unless the features are "
        "`fbank`",
    )
    width: int = Field(128, ge=2, description="channels in each block, or hidden units of `paper`")
    blocks: int = Field(
        4, ge=0, le=12, description="the number of residual blocks, or of Conformer blocks"
    )
    recurrent: int = Field(0, ge=0, description="bidirectional LSTM layers on top of the blocks")
    bottleneck: int = Field(64, ge=1, description="size of the linear layer under the softmax")
    dropout: float = Field(
        0.05, ge=0, lt=1, description="the dropout rate; `paper` has its own rates"
    )
    chunk: int = Field(160, ge=1, description="frames in a training chunk")
    augment: Augmentation = Field(
        Augmentation(), description="distortions that are drawn anew for each training chunk"
    )
    start_from: Path | None = Field(
        None,
        description="a model folder whose network, of the same sizes and labels, is trained "
        "further; the baseline `ctc` still starts from nothing",
    )
    stream: str = Field(
        "acoustics", description="the stream that it reads, such as a checkpoint's layer"
    )
    segmental: SegmentalHead | None = Field(
        None, description="adds a head that scores whole segments, for the feature `segmental`"
    )
    ctc: float = Field(0.0, ge=0, description="the weight of a CTC loss beside the others")


class BiphoneConfig(NetworkConfig):
    targets: tuple[Literal["biphone", "states", "neighbours"], ...] = Field(
        ("states", "neighbours"),
        min_length=1,
        description="what the bi-phone network learns to label each frame with",
    )


class HmmConfig(Settings):
    training: Literal["likelihood", "frames", "sentences"] = Field(
        "likelihood",
        description="`likelihood` trains Gaussians by EM; the others train a log-linear model "
        "from nothing, by a convex loss",
    )
    densities: int = Field(
        8,
        ge=1,
        le=1024,
        description="Gaussians in each state's mixture; a log-linear model from nothing must have "
        "1",
    )
    pooled: bool = Field(
        False,
        description="one diagonal covariance for all densities; in log-linear form, first-order "
        "features only",
    )
    derivatives: int = Field(
        2,
        ge=0,
        le=2,
        description="how many derivatives are read with the 13 cepstra of `fbank` features, or "
        "with any other features as they are",
    )
    passes: int = Field(
        2, ge=1, description="passes of EM before densities are split; three more follow each split"
    )
    scale: float = Field(
        1.0,
        gt=0,
        le=1,
        description="the weight of log-likelihoods when EM shares frames among states",
    )
    frame_steps: int = Field(50, ge=1, description="steps of L-BFGS on the loss by frame")
    sentence_steps: int = Field(
        10, ge=1, description="steps of L-BFGS on the loss by sentence, which follow those by frame"
    )
    margin: float = Field(
        0.0, ge=0, description="a convex loss's reward for each frame in a wrong state"
    )
    l2: float = Field(10.0, ge=0, description="a convex loss gains half this times squared weights")
    transform: int = Field(
        0, ge=0, le=4, description="learns a linear transform of this many frames on either side"
    )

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
    learning_rate: float = Field(
        0.0005,
        gt=0,
        validation_alias=LEARNING_RATE,
        description="the step size at the peak of its one-cycle schedule",
    )
    batch: int = Field(8, ge=1, description="utterances in a minibatch")
    criterion: Literal["log", "marginal"] = Field(
        "log", description="the segmental loss; `marginal` ignores the reference's times"
    )
    max_length: int = Field(50, ge=1, le=1000, description="frames in the longest segment")


class SegmentConfig(TrainingConfig):
    epochs: int = Field(3, ge=1, description="passes for each classifier, and for distillation")
    learning_rate: float = Field(
        0.004,
        gt=0,
        validation_alias=LEARNING_RATE,
        description="the step size at the peak of its one-cycle schedule",
    )
    batch: int = Field(256, ge=1, description="segments in a minibatch")
    dropout: float = Field(0.2, ge=0, lt=1, description="dropout rate of the `mlp` classifiers")
    kind: Literal["mlp", "paper"] = Field(
        "mlp",
        description="`paper` adds the CNN of Tang and others on the span's middle, and averages "
        "MFCCs",
    )
    streams: tuple[str, ...] = Field(
        ("acoustics",),
        min_length=1,
        description="the streams that are averaged over parts of the span",
    )
    planes: int = Field(64, ge=1, description="filters in the first convolution of `paper`")
    width: int = Field(256, ge=1, description="hidden units in each layer of a classifier")
    ensemble: int = Field(
        2, ge=1, description="the number of deep classifiers, each from its own seed"
    )
    student: int = Field(256, ge=1, description="hidden units of the distilled network")
    wrong_segments: float = Field(
        2.0,
        ge=0,
        description="spans from level 1's lattices to train on as well, for each reference "
        "segment; Tang and others have 0",
    )
