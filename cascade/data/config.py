"""The `data`, `acoustics` and `labels` sections of a configuration."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from cascade.settings import Settings

Paths = Path | tuple[Path, ...]
LabelMap = dict[str, str | None]

USUAL_SILENCE = ("sil", "SIL", "sp", "SP", "pau", "PAU", "h#", "H#", "<sil>", "<SIL>", "<p:>")


def as_paths(paths: Paths | None) -> list[Path]:
    several = paths if isinstance(paths, tuple | list) else [paths]
    return [Path(path).expanduser() for path in several if path is not None]


class DataConfig(Settings):
    train: Paths | None = Field(
        None,
        description="Training data: a Kaldi directory, Lhotse or NeMo manifests, a Common Voice "
        "table, or a folder of audio with its transcripts or labels. A list is joined.",
    )
    dev: Paths | None = Field(
        None, description="Data on which choices are made. Without it, speakers are held out."
    )
    test: Paths | None = Field(None, description="Data that is only reported on.")
    held_out: float = Field(
        0.1, gt=0, lt=1, description="Share of the training data held out when there is no dev."
    )
    alignments: Paths | None = Field(
        None,
        description="Phone alignments for all splits: CTM, ali-to-phones output, ali.N.gz, or "
        "folders of these or of TextGrid or .lab files. By default, those beside the data.",
    )
    lexicon: Paths | None = Field(
        None,
        description="Pronunciations of the transcripts' words. In a list, each file adds to and "
        "overrides those before. Unless data.alignments is set, training then starts from the "
        "transcripts alone.",
    )
    transcripts: Literal["words", "phones", "letters"] = Field(
        "words",
        description="With `phones` or `letters`, those are the units, and no lexicon is needed. "
        "Data with neither alignments nor a lexicon is taken to have `letters`.",
    )
    unknown_words: Literal["guess", "refuse"] = Field(
        "guess", description="What a flat start does with words that the lexicon lacks."
    )
    g2p: Path | None = Field(
        None, description="A model to guess with. By default, one is learnt from the lexicon."
    )
    numbers: Literal["english"] | None = Field(
        None,
        description="The language in which to read out tokens such as 1984 and $5 when aligning. "
        "The model keeps this. By default, they are unknown speech.",
    )
    references: Path | None = Field(
        None, description="A CTM to score dev and test against. Nothing is trained or chosen on it."
    )
    tier: str | None = Field(
        None,
        description="The TextGrid tier or Lhotse alignment that holds the labels. By default, "
        "the one named like 'phone', or the only one.",
    )
    transcript_tiers: str | tuple[str, ...] = Field(
        (),
        description="The TextGrid tiers that hold transcripts, one for each speaker. By default, "
        "those named like 'words', or else those that hold sentences.",
    )
    phones: Path | None = Field(
        None,
        description="Table that names numbered phones. By default, phones.txt beside the "
        "alignments.",
    )
    transition_model: Path | None = Field(
        None,
        description="Kaldi model that maps the transition-ids of ali.N.gz to phones. By default, "
        "final.mdl beside them.",
    )
    alignment_frame_shift: float | None = Field(
        None,
        gt=0,
        le=1,
        description="Seconds per frame of Kaldi alignments, such as 0.03 for chain models. By "
        "default, what their folder declares, else 0.01. A CTM is rescaled from 0.01 to this.",
    )
    length_tolerance: int = Field(
        5, ge=0, description="Frames by which an alignment and its features may differ in length."
    )
    posteriors: Paths | None = Field(
        None,
        description="Frame posteriors of an outside model for all splits, in place of the frame "
        "network: ark, scp or npz files, or folders of UTTERANCE.npy.",
    )
    posterior_labels: Path | tuple[str, ...] | None = Field(
        None,
        description="Names of the posteriors' columns: a list, a file with one on each line, a "
        "symbol table, Hugging Face's vocab.json, or NeMo's model_config.yaml or tokenizer.vocab.",
    )
    posterior_blank: int | str | None = Field(
        "auto",
        description="The name or number of the column that is a CTC model's blank, or null for "
        "none. By default it is known by its name.",
    )
    posterior_frame_shift: float = Field(
        0.01, gt=0, le=1, description="Seconds per frame of the posteriors."
    )
    posterior_scale: Literal["auto", "log", "linear"] = Field(
        "auto", description="Whether the posteriors are natural logs (or logits) or probabilities."
    )
    allow_commands: bool = Field(
        False,
        description="Run the shell commands in wav.scp, other scp files and Lhotse manifests. "
        "Turn this on only for files that you trust.",
    )
    max_bad_share: float = Field(
        0.1,
        ge=0,
        le=1,
        description="Share of a split that may be skipped as bad before the run stops. Unless "
        "this is 0, one bad utterance is always allowed.",
    )

    @property
    def flat_start(self) -> bool:
        spelt = self.lexicon is not None or self.transcripts != "words"
        return spelt and self.alignments is None


class AcousticsConfig(Settings):
    kind: Literal["fbank", "mfcc", "stored"] = Field(
        "fbank",
        description="Log-mel energies or MFCCs from the audio, or the features stored with the "
        "data. Data that lists no audio uses its stored features.",
    )
    sample_rate: int | None = Field(
        None,
        ge=2000,
        le=384000,
        description="Audio is resampled to this rate in Hz. By default, that of the training data.",
    )
    mel_bins: int = Field(40, ge=4, le=256, description="Number of mel filters.")
    cepstra: int = Field(13, ge=1, description="Number of MFCCs.")
    frame_shift: float = Field(
        0.01,
        ge=0.001,
        le=1,
        description="Seconds between frames. Stored features that declare their own keep it.",
    )
    frame_length: float = Field(0.025, ge=0.002, le=1, description="Seconds in a frame's window.")
    cmvn: bool | None = Field(
        None,
        description="Subtract from stored features their speaker's mean in cmvn.scp, or without "
        "it the utterance's mean. By default, on if the training data has cmvn.scp.",
    )
    posteriors: Literal["log", "linear"] | None = Field(
        None,
        description="The scale of the stored matrices when they are outside posteriors. It is "
        "filled in from data.posteriors.",
    )

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.kind == "mfcc" and self.cepstra > self.mel_bins:
            raise ValueError("there are more cepstra than mel_bins; raise mel_bins")
        if self.kind != "stored" and self.frame_length < self.frame_shift:
            raise ValueError("frame_length is shorter than frame_shift; raise frame_length")
        return self

    @property
    def spectral(self) -> bool:
        """Whether the features are bands of a spectrogram."""
        return self.kind == "fbank"


class LabelConfig(Settings):
    silence: tuple[str, ...] = Field(
        USUAL_SILENCE,
        description="Training labels that are silence. Gaps and empty intervals take the "
        "commonest of them.",
    )
    map: LabelMap | Path = Field(
        {},
        description="Renames labels for training, inline or as a file. A label mapped to null "
        "is deleted, and its time goes to the segment before it.",
    )
    score_map: LabelMap | Path = Field(
        {},
        description="Renames training labels for scoring, inline or as a file. A label mapped "
        "to null is not scored.",
    )
    unscored: tuple[str, ...] | None = Field(
        None, description="Labels left out of scoring. By default, the silence labels."
    )
    strip_positions: bool = Field(
        True, description="Drop Kaldi's word-position suffixes _B, _E, _I and _S from labels."
    )
