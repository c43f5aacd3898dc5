"""Names the columns of outside posteriors, and finds a CTC model's blank among them."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cascade.data.config import DataConfig, LabelConfig
from cascade.data.labels import LabelRules
from cascade.data.reading import Reading
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.formats.symbols import is_auxiliary
from cascade.formats.tokens import added_tokens_file, read_tokens
from cascade.text.guesses import UNKNOWN_SPEECH
from cascade.text.pieces import BOUNDARY, Pieces, marks_words
from cascade.text.tokeniser import is_tag

_BLANKS = ("<blk>", "<blank>", "<ctc_blank>")
_UNLISTED = "<unlisted>"  # the last column of a NeMo model, whose files leave out the blank
# These name other things too, so one is the blank only if its column is often the best.
_USUALLY_BLANKS = (_UNLISTED, "<pad>", "[pad]")
_PERHAPS_BLANKS = (*_USUALLY_BLANKS, "<eps>", "<s>", "-", "_")
_OFTEN = 0.2  # of the rows, and more where there are so few columns that any has that many
_PHONE_SHARE = 0.9  # of a transcript's tokens, which are phones if they are the columns' names

logger = logging.getLogger(__name__)


class Columns(NamedTuple):
    """What the columns of outside posteriors stand for, as far as that is known."""

    names: Sequence[str] | None = None
    blank: int | None = None

    @property
    def units(self) -> list[str]:
        """What a CTC model can say, in its own order, without the blank and tags such as <unk>."""
        named = enumerate(self.names or ()) if self.blank is not None else ()
        return [name for at, name in named if at != self.blank and not is_tag(name)]

    @property
    def guesser(self) -> Pieces | None:
        """Spells words in a CTC model's units. Other models have none."""
        return Pieces(self.units) if self.units else None

    def covers(self, labels: Iterable[str], rules: LabelRules) -> bool:
        """Tell whether a CTC model says all these labels, but for silence and unknown speech."""
        said = {*map(rules.training_label, self.names or ()), *rules.silence, UNKNOWN_SPEECH}
        return self.blank is not None and said.issuperset(labels)

    def settled(
        self, data: DataConfig, labels: LabelConfig, utterances: Sequence[Utterance]
    ) -> tuple[DataConfig, LabelConfig]:
        """Suit the settings for transcripts without a lexicon to a CTC model's units.

        Transcripts that are written in the units are phones. Otherwise the units spell words, and
        a piece such as `sp` is no silence.
        """
        units = set(self.units)
        if not units or not data.flat_start or data.transcripts != "letters":
            return data, labels
        known = [word in units for each in utterances for word in each.words or ()]
        if sum(known) > _PHONE_SHARE * len(known) and not marks_words(self.units):
            return data.model_copy(update={"transcripts": "phones"}), labels
        silence = tuple(name for name in labels.silence if name not in units)
        return data, labels.model_copy(update={"silence": silence})


def find_columns(data: DataConfig, sample: Sequence[np.ndarray], reading: Reading) -> Columns:
    """Name the columns, and find any blank.

    Args:
        data: Its `posterior_labels` and `posterior_blank`.
        sample: Some utterances' posteriors, each (rows, columns).
        reading: Notes the files that are read.
    """
    if data.posteriors is None or not sample:
        return Columns()
    widths = [matrix.shape[1] for matrix in sample]
    width = max(widths, key=widths.count)
    best = np.concatenate([matrix.argmax(1) for matrix in sample if matrix.shape[1] == width])
    share = np.bincount(best, minlength=width) / len(best)
    if data.posterior_labels is None:
        if data.posterior_blank not in ("auto", None):
            raise CascadeError("data.posterior_blank needs names; set data.posterior_labels")
        return Columns()
    if isinstance(listed := data.posterior_labels, Path):
        path = reading.use(listed.expanduser())
        listed = tuple(read_tokens(path))
        if added := added_tokens_file(path):
            reading.use(added)
    keys = "data.posterior_labels", "data.posterior_blank"
    columns = name_columns(listed, width, data.posterior_blank, keys, share)
    if columns.blank is not None:
        logger.info("the posteriors are a CTC model's: column %d is its blank", columns.blank)
    return columns


def name_columns(
    listed: Sequence[str],
    width: int,
    blank: str | int | None,
    keys: tuple[str, str],
    share: np.ndarray | None = None,
) -> Columns:
    """Fit a model's token list to its columns, and find any blank.

    Args:
        listed: The tokens, as the model's file has them.
        width: The number of columns.
        blank: Its name or number, `auto`, or None if there is none.
        keys: The settings that gave `listed` and `blank`, for errors to name.
        share: How often each column is the best of its row, if the model has heard any speech.
    """
    names = _names(listed, width, keys)
    column = _blank(blank, names, share, keys[1])
    if names[-1] == _UNLISTED and column != width - 1:
        raise _miscounted(width - 1, width, keys)
    return Columns(names, column)


def _names(listed: Sequence[str], width: int, keys: tuple[str, str]) -> list[str]:
    names = [BOUNDARY if name == " " else name for name in listed]
    candidates = [
        names,
        [name for name in names if name == "<eps>" or not is_auxiliary(name)],  # icefall's
        [name for name in names if not is_auxiliary(name)],  # Kaldi's
        [*names, _UNLISTED],
    ]
    if marks_words(names) and "<unk>" not in names:  # NeMo's vocab.txt leaves that out too
        candidates.append(["<unk>", *names, _UNLISTED])
    for candidate in candidates:
        if len(candidate) == width:
            return candidate
    raise _miscounted(len(names), width, keys)


def _miscounted(names: int, width: int, keys: tuple[str, str]) -> CascadeError:
    return CascadeError(
        f"{keys[0]} names {names} columns, and the posteriors have {width}; "
        "name each column, in order"
        + (f", or set {keys[1]}=-1 if the last is a CTC blank" * (width == names + 1))
    )


def _blank(
    wanted: str | int | None, names: list[str], share: np.ndarray | None, key: str
) -> int | None:
    if wanted == "auto":
        if share is None:
            lower = [name.lower() for name in names]
            return next((lower.index(n) for n in (*_BLANKS, *_USUALLY_BLANKS) if n in lower), None)
        often = share >= np.clip(3 / len(names), _OFTEN, 0.5)
        for column in np.argsort(-share, kind="stable").tolist():
            name = names[column].lower()
            if name in _BLANKS or (name in _PERHAPS_BLANKS and often[column]):
                return int(column)
        return None
    if isinstance(wanted, int) and -len(names) <= wanted < len(names):
        return wanted % len(names)
    if wanted is not None and wanted not in names:
        raise CascadeError(
            f"{key} is {wanted!r}, and there is no such column; give the blank's "
            f"name, or its number from 0 to {len(names) - 1}"
        )
    return None if wanted is None else names.index(str(wanted))
