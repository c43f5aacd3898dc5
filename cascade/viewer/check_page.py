"""The page that lists an alignment's least certain words: one file, with its sound and pictures."""

import io
from base64 import b64encode
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import soundfile
from PIL import Image

from cascade.viewer.markup import asset, filled, html_text, whole_page
from cascade.viewer.sound import spectrogram
from cascade.viewer.tiers import Timed

_PIXELS_A_SECOND = 720
_SHORTEST = 0.01  # seconds that a figure spans


class Excerpt(NamedTuple):
    """A word to check, and the stretch from `start` to `end` around it. Times are its file's."""

    file: str
    speaker: str | None
    word: Timed
    confidence: float | None
    start_confidence: float | None
    end_confidence: float | None
    mark: str
    start: float
    end: float
    tiers: Mapping[str, Sequence[Timed]]
    audio: tuple[np.ndarray, int] | None = None  # the stretch's samples, and their rate in Hz


def format_check_page(
    excerpts: Sequence[Excerpt], role: str, total: int, marks: Mapping[str, int]
) -> str:
    """Write the page.

    Args:
        excerpts: In the order in which they are listed.
        role: What they are: `words` or `phones`.
        total: How many such were aligned.
        marks: How many of those have each mark.
    """
    title = f"{role.capitalize()} to check"
    marked = ", ".join(f"{count:,} {mark}" for mark, count in sorted(marks.items()))
    summary = f"These are the {len(excerpts):,} least certain of {total:,} {role}."
    summary += f" Marked in all: {marked}." if marked else ""
    body = filled(
        "check.html",
        title=title,
        summary=html_text(summary),
        entries="\n".join(map(_entry, excerpts)),
        script=asset("check.js"),
    )
    return whole_page(title, "check.css", body)


def _entry(excerpt: Excerpt) -> str:
    start, end, text = excerpt.word
    time = f"{start:.3f} to {end:.3f} s" if end > start else f"{start:.3f} s"
    facts = {"file": excerpt.file, "speaker": excerpt.speaker, "time": time}
    confidences = {
        "confidence": excerpt.confidence,
        "of its start": excerpt.start_confidence,
        "of its end": excerpt.end_confidence,
    }
    facts |= {name: f"{value:.2f}" for name, value in confidences.items() if value is not None}
    rows = (f"<dt>{name}<dd>{html_text(value)}" for name, value in facts.items() if value)
    mark = f" <mark>{html_text(excerpt.mark)}</mark>" if excerpt.mark else ""
    return (
        f"<li><div><h2><bdi>{html_text(text)}</bdi>{mark}</h2><dl>{''.join(rows)}</dl></div>"
        f"{_figure(excerpt)}</li>"
    )


def _figure(excerpt: Excerpt) -> str:
    """The spectrogram under its boundaries, then a row for each tier, and then the player."""
    seconds = max(excerpt.end - excerpt.start, _SHORTEST)

    def placed(start: float, end: float) -> str:
        low, high = (min(max((time - excerpt.start) / seconds, 0), 1) for time in (start, end))
        return f'style="left:{low:.2%};width:{high - low:.2%}"'

    def button(interval: Timed) -> str:
        start, end, text = interval
        chosen = ' class="chosen"' * (interval == excerpt.word)
        title = f"{html_text(text)}: {start:.3f} to {end:.3f} s"
        return f'<button{chosen} {placed(start, end)} title="{title}">{html_text(text)}</button>'

    picture, player = "<span>no audio</span>", ""
    if excerpt.audio:
        samples, rate = excerpt.audio
        samples = samples * (0.9 / max(np.abs(samples).max(), 0.01))
        picture = f'<img alt="spectrogram" src="{_picture(samples, rate)}">'
        player = f'<audio controls preload="none" src="{_sound(samples, rate)}"></audio>'
    lines = "".join(f"<i {placed(start, end)}></i>" for start, end, _ in excerpt.tiers["phones"])
    rows = (f'<div class="tier">{"".join(map(button, t))}</div>' for t in excerpt.tiers.values())
    return (
        f'<figure style="width:{round(_PIXELS_A_SECOND * seconds)}px">'
        f'<div class="sound">{picture}{lines}<b {placed(*excerpt.word[:2])}></b></div>'
        f"{''.join(rows)}<figcaption><span>{excerpt.start:.2f} s</span>{player}"
        f"<span>{excerpt.end:.2f} s</span></figcaption></figure>"
    )


def _picture(samples: np.ndarray, rate: int) -> str:
    stream = io.BytesIO()
    Image.fromarray(255 - spectrogram(samples, rate).darkness).save(stream, "JPEG", quality=80)
    return f"data:image/jpeg;base64,{b64encode(stream.getvalue()).decode()}"


def _sound(samples: np.ndarray, rate: int) -> str:
    stream = io.BytesIO()
    soundfile.write(stream, samples, rate, "PCM_16", format="FLAC")
    return f"data:audio/flac;base64,{b64encode(stream.getvalue()).decode()}"
