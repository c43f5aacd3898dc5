"""Tells which tiers of a TextGrid hold phones and which hold transcripts, and whose they are."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cascade.data.audio import Clip
from cascade.data.config import USUAL_SILENCE
from cascade.data.utterance import Alignment, split_words
from cascade.errors import CascadeError

WORD_PAUSE = 0.3  # seconds between two words of a word tier at which an utterance ends
LONGEST_RUN = 30.0  # seconds of such words after which the longest pause ends one anyway

_LONG_PHONE = 0.2  # seconds: the median phone is shorter, and the median utterance longer
_SHORT_SENTENCE = 0.3  # seconds
_SAME_TIME = 0.001
_UNMOVED = 1e-5  # seconds, as editors print times with other digits

_PHONES = re.compile(r"phones?\b|phonem|phn|segment|^mau$", re.IGNORECASE)
_WORDS = re.compile(r"word|^ort", re.IGNORECASE)
_WORDS_AS_A_WORD = re.compile(r"(?<![a-z])(words?|ort|ortho\w*)(?![a-z])", re.IGNORECASE)
_PHONES_AS_A_WORD = re.compile(r"(?<![a-z])(phones?|phonem\w*|phn|segments?|mau)(?![a-z])", re.I)
_UTTERANCES = re.compile(r"\b(utterances?|sentences?)\b", re.IGNORECASE)
_REMARKS = re.compile(
    r"\b(notes?|comments?|translation|gloss(es)?|[wp]-confidence)\b|(^| - )check( \(|$)", re.I
)
# What a tier holds, as against who speaks in it.
_ROLE = (
    r"(?:words?|phones?|phonemes?|utt(?:erances?)?|sentences?|phrases?|transcri\w*|text|ipus?"
    r"|speech|turns?|segments?|labels?|ortho\w*|default)"
)
_WITH_SPEAKER = (
    re.compile(rf"(?:(.*?) ?- ?)?{_ROLE}", re.IGNORECASE),  # Montreal Forced Aligner's
    re.compile(rf"{_ROLE}@(.+)", re.IGNORECASE),  # ELAN's
)
_SECOND_NAME = re.compile(r" \(aligned(?: \d+)?\)$")
# White space, the marks that end a sentence, or a run of a script that has no spaces.
_SENTENCE = re.compile(r"\S\s+\S|\w\w[.?!。]$|[\u0e00-\u0eff\u3040-\u30ff\u4e00-\u9fff]{4}")


class Span(NamedTuple):
    start: float
    end: float
    words: tuple[str, ...]


def name_tier(role: str, speaker: str | None, attempt: int = 0) -> str:
    """Name a tier that is to be written. Each further `attempt` gives another name for it."""
    suffix = "" if not attempt else " (aligned)" if attempt == 1 else f" (aligned {attempt})"
    return f"{speaker} - {role}{suffix}" if speaker else f"{role}{suffix}"


def confidence_name(name: str) -> str | None:
    """Name the tier of confidences that `cascade align` writes with a tier of this name."""
    match = re.fullmatch(r"(.* - )?(words|phones)( \(aligned(?: \d+)?\))?", name, re.DOTALL)
    return match and f"{match[1] or ''}{match[2][0]}-confidence{match[3] or ''}"


class Tiers:
    """The tiers of one TextGrid, label file or Lhotse supervision, sorted by their use.

    Args:
        tiers: Each tier by its name.
        phone_tier: The one that the user named as that of the phones.
        text_tiers: Those that the user named as transcripts, by their names or their speakers'.
        wants_text: Whether transcripts are what is looked for. A tier of long, single labels,
            which could be either, is then a speaker's utterances.
    """

    def __init__(
        self,
        tiers: Mapping[str, Alignment],
        phone_tier: str | None = None,
        text_tiers: Sequence[str] = (),
        wants_text: bool = False,
    ) -> None:
        self.by_name = tiers
        self._phone_tier, self._text_tiers, self._wants_text = phone_tier, text_tiers, wants_text
        self._usable = [name for name in tiers if not _REMARKS.search(name)]
        self._spoken = {name: _without_silence(tier) for name, tier in tiers.items()}
        self._sentences = [
            name for name in self._usable if _holds_sentences(name, self._spoken[name])
        ]
        # A speaker may be called Ortega or Persephone, so theirs must be named more exactly.
        speaking = {*self._sentences, *filter(self._takes_turns, self._usable)}
        self._words = [
            name
            for name in self._usable
            if (_WORDS_AS_A_WORD if name in speaking else _WORDS).search(name)
        ]
        self._phones = [
            name
            for name in self._usable
            if (_PHONES_AS_A_WORD if name in speaking else _PHONES).search(name)
            and name not in self._sentences
        ]

    def _takes_turns(self, name: str) -> bool:
        """Whether a tier's labels are long, and mostly lie between the other tiers' sentences."""
        tier = self._spoken[name]
        if not self._sentences or name in self._sentences or _is_fine(tier):
            return False
        middles, covered = tier.times.mean(axis=1), np.zeros(len(tier.labels), bool)
        for starts, ends in (self._spoken[each].times.T for each in self._sentences):
            covered |= np.searchsorted(starts, middles) > np.searchsorted(ends, middles)
        return bool(2 * covered.sum() < len(covered))

    def is_ours(self, name: str) -> bool:
        """Tell whether `cascade align` wrote this tier, though the user may have corrected it."""
        return confidence_name(name) in self.by_name or bool(_SECOND_NAME.search(name))

    def is_unmoved(self, name: str, clip: Clip) -> bool:
        """Tell whether, within `clip`, a tier of ours still has the times of its confidences."""
        if (original := self.by_name.get(confidence_name(name) or "")) is None:
            return False
        then, now = np.unique(original.times), np.unique(self.by_name[name].times)
        now = now[(now > clip.start) & (now < (clip.end or np.inf))]
        nearest = then[np.searchsorted(then, now - _UNMOVED).clip(max=len(then) - 1)]
        return bool((np.abs(nearest - now) <= _UNMOVED).all())

    @cached_property
    def texts(self) -> dict[str, str]:
        """The name of each speaker's tier of transcripts. An unnamed speaker is an empty string.

        Raises:
            CascadeError: If no tier that the user named is there, or two could be one speaker's.
        """
        if self._text_tiers:
            return self._named_texts()
        for name in self._matching(self._phone_tier or "") if self._wants_text else ():
            if name in self._sentences or name in self._words:
                return {self._speaker(name): name}
        return self._usual_texts()

    def _named_texts(self) -> dict[str, str]:
        chosen = []
        for wanted in self._text_tiers:
            chosen += self._matching(wanted) or [
                name
                for name in self._words
                if self._speaker(name).lower() == wanted.lower() and not self._is_second(name)
            ]
        if not chosen:
            raise self._choose_text(f"there is no tier '{self._text_tiers[0]}'")
        by_speaker = {self._speaker(name): name for name in chosen}
        return by_speaker if len(by_speaker) == len(set(chosen)) else {n: n for n in chosen}

    def _usual_texts(self) -> dict[str, str]:
        words = [name for name in self._words if self._spoken[name].labels]
        users_words = [name for name in words if not self.is_ours(name)]
        utterances = self._utterance_tiers()
        if users_words:  # beside these, another tier of sentences may well be a translation
            speakers = {self._speaker(name) for name in users_words} - {""}
            utterances = [name for name in utterances if self._speaker(name) in speakers]
        chosen = self._by_speaker(users_words) | self._by_speaker(utterances)
        return chosen or self._by_speaker([name for name in words if not self._is_second(name)])

    def _utterance_tiers(self) -> list[str]:
        others = [
            name
            for name in self._usable
            if self._spoken[name].labels
            and name not in (*self._words, *self._phones, *self._matching(self._phone_tier or ""))
        ]
        sentences = [name for name in others if name in self._sentences]
        if not (sentences or self._wants_text or any(map(self.is_ours, self._words))):
            return []
        # A speaker may say only single words. Those of a finer tier fill another's sentences.
        return [
            name
            for name in others
            if name in sentences
            or not (
                _is_fine(self._spoken[name])
                or any(_subdivides(self._spoken[name], self._spoken[each]) for each in sentences)
            )
        ]

    def _by_speaker(self, names: list[str]) -> dict[str, str]:
        by_speaker = {self._speaker(name): name for name in names}
        if len(by_speaker) < len(names):
            raise self._choose_text("it is unclear which tier holds the transcript")
        return by_speaker

    def _choose_text(self, cause: str) -> CascadeError:
        return CascadeError(
            f"{cause}; name one of {list(self.by_name)} with --tier or data.transcript_tiers"
        )

    def explain_no_text(self) -> CascadeError:
        """Make the error that says why `texts` is empty."""
        return self._choose_text(
            "no tier with text in it is named like 'words', or holds a speaker's utterances"
        )

    @cached_property
    def phones(self) -> dict[str, str]:
        """The name of each speaker's tier of phones. There are none if all tiers are transcripts.

        Raises:
            CascadeError: If the tier that the user named is not there, or several could be meant.
        """
        if self._phone_tier is not None:
            named = self._matching(self._phone_tier)
            if len(named) != 1:
                raise self._choose_phones(f"there is no tier '{self._phone_tier}'")
            return {} if self._wants_text and named[0] in self._text_names() else {"": named[0]}
        texts = self._text_names()
        free = [name for name in self._usable if name not in texts]
        if texts:  # an empty tier beside a transcript is yet to be filled
            free = [name for name in free if any(self.by_name[name].labels)]
        named = [name for name in free if name in self._phones and not self._is_second(name)]
        others = [n for n in free if n not in (*self._phones, *self._words, *self._sentences)]
        if any(name not in self._words for name in texts) or any(map(self.is_ours, named)):
            others = [name for name in others if _is_fine(self._spoken[name])]
            others = [name for name in others if not self._holds_words_of(name, texts)]
        ours = [name for name in named if self.is_ours(name)]
        chosen = [name for name in named if name not in ours]
        if not chosen and (len(others) == 1 or not ours):
            chosen = others
        by_speaker = {self._speaker(name) if name in named else "": name for name in chosen}
        if len(by_speaker) < len(chosen) or (len(chosen) > 1 and "" in by_speaker):
            raise CascadeError(
                f"{self._choose_phones('it is unclear which tier holds the phones')}, or if they "
                "hold transcripts set data.transcript_tiers"
            )
        if "" in by_speaker:
            return by_speaker
        return {self._speaker(name): name for name in ours} | by_speaker

    def _holds_words_of(self, name: str, texts: list[str]) -> bool:
        """Whether most of a tier's labels are words of the transcripts, and so not phones."""
        said = " ".join(label for each in texts for label in self._spoken[each].labels)
        words, labels = set(re.findall(r"\w+", said.lower())), self._spoken[name].labels
        return 2 * sum(label.lower() in words for label in labels) > len(labels)

    def _choose_phones(self, cause: str) -> CascadeError:
        return CascadeError(f"{cause}; set data.tier to one of {list(self.by_name)}")

    def _text_names(self) -> list[str]:
        try:
            return list(self.texts.values())
        except CascadeError:  # phones can be trained on without the words
            return []

    @cached_property
    def labels_only_parts(self) -> bool:
        """Whether the phones leave out speech: another speaker's, or what was not transcribed."""
        if self._phone_tier is not None or not self.phones:
            return False
        if len(self.phones) > 1 or ("" not in self.phones and len(self._text_names()) > 1):
            return True
        # Our aligner names its pauses, so an empty interval is time that it was not given.
        (name,) = self.phones.values()
        return self.is_ours(name) and "" in self.by_name[name].labels

    def named_like(self, role: str, prefer_ours: bool) -> dict[str, str]:
        """Name each speaker's filled tier of `phones` or of `words`, going by the tiers' names.

        Where one has several, `prefer_ours` says if that of `cascade align` wins or the user's.
        """
        names = self._phones if role == "phones" else self._words
        filled = [name for name in names if self._spoken[name].labels] or names
        ranked = sorted(filled, key=lambda name: bool(_SECOND_NAME.search(name)) != prefer_ours)
        return {self._speaker(name): name for name in reversed(ranked)}

    def speakers(self) -> list[str]:
        """List all who have a tier of transcripts, in order, whichever the user has named."""
        return list(Tiers(self.by_name, wants_text=self._wants_text)._usual_texts())

    def passed_over(self) -> list[str]:
        """List the tiers that have text and no known purpose, and that are not read."""
        known = (*self._words, *self._phones, *self.texts.values())
        return [name for name in self._usable if name not in known and self._spoken[name].labels]

    def holds_sentences(self, name: str) -> bool:
        """Tell whether a tier's labels read as sentences."""
        return name in self._sentences

    def spans(self, speaker: str) -> list[Span]:
        """Divide a speaker's transcript into utterances, with their times in seconds."""
        name = self.texts[speaker]
        tier = self._spoken[name]
        if not tier.labels:
            return []
        phones = self.by_name.get(name.replace("words", "phones"))
        if name in self._words and self.is_ours(name) and phones is not None:
            return _as_aligned(tier, phones)
        single = np.mean([len(label.split()) == 1 for label in tier.labels]) >= 0.8
        starts, ends = tier.times.T
        touching = 2 * np.sum(starts[1:] - ends[:-1] < _SAME_TIME) > len(starts)
        by_word = single and (name in self._words or (touching and np.median(ends - starts) < 0.5))
        openings = _group_words(tier.times) if by_word else list(range(len(starts)))
        return [
            Span(starts[first], ends[stop - 1], split_words(" ".join(tier.labels[first:stop])))
            for first, stop in zip(openings, [*openings[1:], len(starts)], strict=True)
        ]

    def phone_runs(self, speaker: str) -> list[tuple[float, float]]:
        """Give the start and the end of each run of a speaker's phones, named pauses included."""
        tier = self.by_name[self.phones[speaker]]
        times = tier.times[[bool(label) for label in tier.labels]]
        if not len(times):
            return []
        openings = np.array(_group_words(times))
        ends = times[np.append(openings[1:], len(times)) - 1, 1]
        return list(zip(times[openings, 0].tolist(), ends.tolist(), strict=True))

    def _matching(self, wanted: str) -> list[str]:
        if wanted in self.by_name and wanted:
            return [wanted]
        return [name for name in self.by_name if wanted and name.lower() == wanted.lower()]

    def _is_second(self, name: str) -> bool:
        """Whether it got a suffix because the user has a filled tier of its name."""
        first = _SECOND_NAME.sub("", name)
        return first != name and first in self.by_name and any(self.by_name[first].labels)

    def _speaker(self, name: str) -> str:
        bare = _SECOND_NAME.sub("", name).strip()
        for pattern in _WITH_SPEAKER:
            if match := pattern.fullmatch(bare):
                return (match[1] or "").strip()
        return "" if name in self._words or name in self._phones else bare


def _without_silence(tier: Alignment) -> Alignment:
    silence = {"", "<eps>", *USUAL_SILENCE}
    kept = [index for index, label in enumerate(tier.labels) if label.strip() not in silence]
    labels = tuple(tier.labels[index].strip() for index in kept)
    return Alignment(tier.times[kept], labels, tier.place)


def _holds_sentences(name: str, tier: Alignment) -> bool:
    """Judge by the labels, for a speaker may say many single words and a phone may hold a space."""
    if tier.labels and _UTTERANCES.search(name) and not _is_fine(tier):
        return True
    lengths = tier.times[:, 1] - tier.times[:, 0]
    sentences = lengths[[bool(_SENTENCE.search(label)) for label in tier.labels]]
    fewest = len(lengths) / 2 if _is_fine(tier) or _PHONES.search(name) else len(lengths) / 10
    return len(sentences) >= max(fewest, 1) and bool(sentences.mean() >= _SHORT_SENTENCE)


def _is_fine(tier: Alignment) -> bool:
    """Whether its labels are as many and as short as phones are."""
    return len(tier.labels) > 1 and bool(np.median(np.diff(tier.times)) < _LONG_PHONE)


def _subdivides(fine: Alignment, coarse: Alignment) -> bool:
    """Whether `fine` lies within the intervals of `coarse`, and fills most of them in parts."""
    around = np.searchsorted(coarse.times[:, 0], fine.times[:, 0] + 0.05) - 1
    inside = (around >= 0) & (fine.times[:, 1] <= coarse.times[around, 1] + 0.05)
    fills = 2 * np.diff(fine.times).sum() > np.diff(coarse.times).sum()
    return bool(inside.all() and fills and len(fine.labels) > len(coarse.labels))


def _group_words(times: np.ndarray) -> list[int]:
    """The index of each utterance's first word."""
    pauses = np.append(np.inf, times[1:, 0] - times[:-1, 1])  # before each word
    openings = np.flatnonzero(pauses >= WORD_PAUSE).tolist()
    for first, stop in zip(openings[:], [*openings[1:], len(times)], strict=True):
        while times[stop - 1, 1] - times[first, 0] > LONGEST_RUN and stop - first > 1:
            # Of the words that start in the second half of the longest run, take the clearest.
            bounds = times[first, 0] + np.array([LONGEST_RUN / 2, LONGEST_RUN])
            low, high = np.clip(np.searchsorted(times[:, 0], bounds), first + 1, stop - 1)
            first = int(low + pauses[low : max(high, low + 1)].argmax())
            openings.append(first)
    return sorted(openings)


def _as_aligned(words: Alignment, phones: Alignment) -> list[Span]:
    """Recover the stretches that our aligner was given: each is an unbroken run of its phones."""
    runs: list[list[float]] = []
    filled = phones.times[[bool(label) for label in phones.labels]]
    # The words count too, in case the user has since moved one, or emptied a pause.
    for start, end in sorted([*filled.tolist(), *words.times.tolist()]):
        if runs and start - runs[-1][1] < _SAME_TIME:
            runs[-1][1] = max(runs[-1][1], end)
        else:
            runs.append([start, end])
    run_of_word = np.searchsorted([start for start, _ in runs], words.times[:, 0], "right") - 1
    said: dict[int, list[str]] = {}
    for run, label in zip(run_of_word.tolist(), words.labels, strict=True):
        said.setdefault(run, []).extend(split_words(label))
    return [Span(runs[run][0], runs[run][1], tuple(each)) for run, each in said.items()]
