"""Takes an utterance's words from timed tiers, and cuts a recording into what they transcribe."""

from dataclasses import replace

import numpy as np

from cascade.data.audio import Clip
from cascade.data.channels import Channels, assign_channels
from cascade.data.reading import Reading
from cascade.data.scp import with_audio_file
from cascade.data.tiers import Tiers
from cascade.data.utterance import Stretch, Utterance, as_id, split_words
from cascade.errors import CascadeError

_MARGIN = 0.15  # seconds
_OVERHANG = 0.1  # seconds of a sentence that a segment may lack, and still hold all of its words


def with_stretches(utterance: Utterance, tiers: Tiers) -> Utterance:
    """Give an utterance all the words of tiers that span it, and when each part is said."""
    sides: dict[str, int] = {}
    if utterance.unlisted and any(tiers.texts):
        sides = assign_channels(tiers.speakers(), utterance)
    stretches = []
    said: list[tuple[float, str]] = []  # each label after its start
    for speaker, name in tiers.texts.items():
        tier = tiers.by_name[name]
        said += zip(tier.times[:, 0].tolist(), tier.labels, strict=True)
        for start, end, words in tiers.spans(speaker):
            clip = Clip(max(float(start), 0), float(end), sides.get(speaker))
            stretches.append(Stretch(clip, words, speaker, tier.place))
    stretches.sort(key=lambda stretch: stretch.clip.start)
    words = split_words(" ".join(label for _, label in sorted(said, key=lambda pair: pair[0])))
    return replace(utterance, words=words, stretches=tuple(stretches))


def with_phone_stretches(utterance: Utterance, tiers: Tiers) -> Utterance:
    """Give a recording that has no transcript a stretch for each run of a speaker's phones."""
    sides = assign_channels(list(tiers.phones), utterance)
    stretches = [
        Stretch(Clip(max(start, 0), end, sides.get(speaker)), None, speaker, utterance.place)
        for speaker in tiers.phones
        for start, end in tiers.phone_runs(speaker)
    ]
    stretches.sort(key=lambda stretch: stretch.clip.start)
    return replace(utterance, stretches=tuple(stretches))


def words_within(utterance: Utterance, tiers: Tiers, channels: Channels) -> tuple[str, ...]:
    """Take the words that the utterance's speaker says during it from its recording's tiers.

    Raises:
        CascadeError: If there are none, or the utterance holds only a part of a sentence.
    """
    by_speaker = {speaker: tiers.by_name[name] for speaker, name in tiers.texts.items()}
    first, last = utterance.clip.start, utterance.clip.end or np.inf
    words: list[str] = []
    if (speaker := channels.pick_speaker(utterance, by_speaker)) is not None:
        tier = by_speaker[speaker]
        for index in np.flatnonzero((tier.times[:, 1] > first) & (tier.times[:, 0] < last)):
            (start, end), said = tier.times[index], split_words(tier.labels[index])
            inside = min(end, last) - max(start, first)
            if len(said) > 1 and min(inside, end - start - inside) > _OVERHANG:
                raise CascadeError(
                    f"{utterance.id} holds only a part of the interval from {start:g} to {end:g} "
                    "s, so its words are unknown; give it a transcript of its own"
                )
            if 2 * inside > end - start:
                words += said
    if not words:
        raise CascadeError(f"nothing is transcribed during {utterance.id}; transcribe or remove it")
    return tuple(words)


def with_margins(utterance: Utterance) -> Utterance:
    """Widen each stretch, so that its first and last boundary lie inside it and can be learned."""
    stretches = []
    for each in utterance.stretches:
        start, end = max(each.clip.start - _MARGIN, 0), each.clip.end and each.clip.end + _MARGIN
        stretches.append(each._replace(clip=replace(each.clip, start=start, end=end)))
    return replace(utterance, stretches=tuple(stretches))


def cut_into_stretches(utterance: Utterance, reading: Reading) -> list[Utterance]:
    """Make an utterance of each stretch of a whole recording. Anything else is left as it is.

    A lone stretch keeps the recording's id. Others are `RECORDING-SPEAKER-0001` and so on.
    """
    path = utterance.audio_file
    if not utterance.stretches or path is None or utterance.matrix or utterance.clip.start:
        return [utterance]
    if any(stretch.clip.channel is not None for stretch in utterance.stretches):
        reading.note(
            "stereo recordings whose first half of speakers is read from the left channel, and "
            "second half from the right",
            path,
        )
    counts: dict[str, int] = {}
    parts = []
    for clip, words, speaker, place in utterance.stretches:
        counts[speaker] = counts.get(speaker, 0) + 1
        key = "-".join(filter(None, [utterance.id, as_id(speaker), f"{counts[speaker]:04d}"]))
        part = replace(
            utterance,
            id=key if len(utterance.stretches) > 1 else utterance.id,
            speaker=as_id(speaker) or utterance.speaker,
            speaker_name=speaker or None,
            place=place,
            audio_place=str(path),
            recording=utterance.id,
            by_recording=True,
            unlisted=False,
            clip=replace(clip, channel=utterance.clip.channel) if clip.channel is None else clip,
            channel=utterance.channel if clip.channel is None else clip.channel,
            words=words,
            stretches=(),
        )
        parts.append(with_audio_file(part, path, reading))
    return parts
