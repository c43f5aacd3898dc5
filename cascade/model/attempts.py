"""What the commands that work through many utterances share."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

from cascade.data.acoustics import read_resampled, resample
from cascade.data.audio import Audio
from cascade.data.inputs import blamed, utterance_features
from cascade.data.utterance import Utterance
from cascade.errors import CascadeError
from cascade.model.cascade import Cascade
from cascade.networks.streams import Frames
from cascade.parallel import forked_map, ordered_map

Result = TypeVar("Result")

_LONG = 1200  # seconds of audio, from which it is resampled as it is read
_NOT_CREDIBLE = 200_000  # seconds, as in the header of a file that was written to a pipe

log = logging.getLogger(__name__)


class Attempts:
    """Work on utterances that goes on past the bad ones. With `fork`, `forked_map` runs it."""

    def __init__(self, utterances: Sequence[Utterance], jobs: int, fork: bool = False) -> None:
        self._utterances, self._jobs = utterances, jobs
        self._map = forked_map if fork else ordered_map
        self._failures: dict[str, CascadeError] = {}

    def map(self, work: Callable[[Utterance], Result]) -> Iterator[tuple[str, Result]]:
        """Each good utterance's id and result. If there is none, the first failure is raised."""

        def attempt(utterance: Utterance) -> tuple[str, Result | CascadeError]:
            if utterance.recording_info:  # To measure an M4A file, for one, is to decode it.
                utterance = replace(utterance, recording_info=cache(utterance.recording_info))
            try:
                return utterance.id, work(utterance)
            except CascadeError as error:
                return utterance.id, error

        for key, result in self._map(attempt, self._utterances, self._jobs):
            if isinstance(result, CascadeError):
                self._failures[key] = result
            else:
                yield key, result
        if len(self._failures) == len(self._utterances):
            raise next(iter(self._failures.values()), CascadeError("the input is empty; check it"))

    def warn(self) -> set[str]:
        """Log each failure so far, and return the ids of those utterances."""
        for failure in self._failures.values():
            log.warning("%s", failure)
        return set(self._failures)

    def report(self, done: str) -> None:
        if self.warn():
            raise CascadeError(
                f"{len(self._failures)} of {len(self._utterances)} utterances could not be {done}, "
                "and the rest were written; correct or remove those above"
            )


def utterance_inputs(cascade: Cascade, utterance: Utterance) -> Frames:
    """Read an utterance, and put it through the model's front end."""
    rate, path = cascade.front_end.config.sample_rate, utterance.audio_file
    audio = utterance.audio
    seconds = utterance.measure_seconds() if path and utterance.recording_info else None
    if rate and path and seconds and _LONG < seconds < _NOT_CREDIBLE:
        utterance = replace(utterance, audio=partial(read_resampled, path, utterance.clip, rate))
        audio = partial(read_resampled, path, utterance.clip, rate, padded=True)
    elif rate and audio and seconds and seconds <= _LONG:
        # It is kept, since the aligner and some encoders read it again.
        audio = cache(partial(_resampled, audio, rate))
        utterance = replace(utterance, audio=audio)
    features = utterance_features(utterance, cascade.front_end.config)
    with blamed(utterance.place, utterance):
        return cascade.front_end.inputs(features, audio or (lambda: None))


def _resampled(read: Callable[[], Audio], rate: int) -> Audio:
    return resample(*read(), rate), rate


def utterance_words(utterance: Utterance) -> tuple[str, ...]:
    """Return an utterance's transcript, or say why it has none."""
    if utterance.words is None:
        raise CascadeError(
            utterance.transcript_problem
            or f"{utterance.place}: {utterance.id}: there is no transcript; give it in `text`, in "
            "a .lab, .txt or TextGrid file beside the audio, or with --text"
        )
    return utterance.words
