"""Says when decoding or aligning may run in forked processes, and not only on threads."""

from collections.abc import Sequence

from torch import nn

from cascade.data.audio import SOUND_FILE_SUFFIXES
from cascade.data.utterance import Utterance
from cascade.model.cascade import Cascade


def may_fork(cascade: Cascade, utterances: Sequence[Utterance]) -> bool:
    """Tell whether the model is all our own code, and the speech all in plain audio files.

    Others' code is promised threads, and may hold threads or a GPU, which a fork would lose. A
    pipe can be read only once, and threads decode a container once for all its segments.
    """
    steps = [getattr(step, "scorer", step) for step in cascade.steps.values()]
    parts = [each for each in (*cascade.encoders.values(), *steps) if isinstance(each, nn.Module)]
    packages = {type(each).__module__.split(".")[0] for part in parts for each in part.modules()}
    return (
        packages <= {"cascade", "torch"}
        and not any(encoder._pretrained for encoder in cascade.encoders.values())
        and all(map(_is_plain_file, utterances))
    )


def _is_plain_file(utterance: Utterance) -> bool:
    path = utterance.audio_file
    return bool(path and utterance.recording_info and path.suffix.lower() in SOUND_FILE_SUFFIXES)
