"""The table of `cascade align`, with a row for each word and each phone."""

from bisect import bisect_right
from collections.abc import Iterator

from cascade.data.timelines import Timed, Timeline, known_speaker

COLUMNS = (
    "file", "speaker", "utterance", "tier", "label", "word", "word_number",
    "start", "end", "duration", "confidence", "start_confidence", "end_confidence", "mark",
)  # fmt: skip


def table_rows(timeline: Timeline) -> Iterator[list[str]]:
    """Yield each utterance's words and then its phones, as fields in the order of `COLUMNS`."""
    for result, tiers in timeline.placed():
        source = [timeline.name, known_speaker(result.utterance) or "", result.utterance.id]
        words = list(enumerate(tiers.get("words", ()), 1))
        for number, word in words:
            yield [*source, "words", word.text, word.text, str(number), *_measures(word)]
        spoken = [(number, word) for number, word in words if word.has_length]
        starts = [word.start for _, word in spoken]
        for phone in tiers["phones"]:
            middle, within = (phone.start + phone.end) / 2, ["", ""]
            if begun := bisect_right(starts, middle):
                number, word = spoken[begun - 1]
                within = [word.text, str(number)] if middle < word.end else within
            yield [*source, "phones", phone.text, *within, *_measures(phone)]


def _measures(each: Timed) -> list[str]:
    start, end, _, confidence, of_start, of_end, mark = each
    return [
        *(_seconds(start), _seconds(end), _seconds(end - start)),
        *(_share(confidence), _share(of_start), _share(of_end), mark),
    ]


def _seconds(time: float) -> str:
    return f"{time:.6f}".rstrip("0").rstrip(".")


def _share(confidence: float | None) -> str:
    return "" if confidence is None else f"{confidence:.4f}"
