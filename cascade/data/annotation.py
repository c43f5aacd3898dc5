"""Finds each utterance's transcript and alignment, in one way for every command."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cascade.data.alignments import AlignmentTables, find_tables
from cascade.data.audio import AUDIO_SUFFIXES, WHOLE
from cascade.data.channels import Channels
from cascade.data.config import DataConfig, as_paths
from cascade.data.folder import (
    ANNOTATION_SUFFIXES,
    LABEL_SUFFIXES,
    files_beside,
    having_suffix,
    list_files,
    stem,
)
from cascade.data.label_files import LabelFile, LabelFiles, TierReader, read_plain_transcript
from cascade.data.own_outputs import find_own
from cascade.data.reading import Reading
from cascade.data.stretches import (
    cut_into_stretches,
    with_phone_stretches,
    with_stretches,
    words_within,
)
from cascade.data.tiers import Tiers
from cascade.data.utterance import Alignment, Utterance
from cascade.errors import CascadeError, located

_EDGE = 0.05  # seconds of its recording that an utterance may lack, and still be all of it
_PLAIN_FIRST, _TEXTGRID_FIRST = (".lab", ".txt", ".textgrid"), (".textgrid", ".lab", ".txt")
_NOT_AUDIO = (*ANNOTATION_SUFFIXES, "", ".wrd", ".eaf", ".json", ".ctm", ".fst", ".int", ".npy")


class _NoTextError(CascadeError):
    """A file is sound, but holds no transcript of the utterance."""


class Annotations:
    """The transcripts and labels that go with the utterances of one source.

    Args:
        utterances: All that the source lists.
        source: The folder or the file that they came from.
        config: Says where the alignments are, and which tiers to read.
        reading: Takes the problems and the notes.
        wants_text: Whether the work starts from transcripts, and not from alignments.
    """

    def __init__(
        self,
        utterances: list[Utterance],
        source: Path,
        config: DataConfig,
        reading: Reading,
        *,
        wants_text: bool,
    ) -> None:
        self._utterances, self._config, self._reading = utterances, config, reading
        self._wants_text, self._channels = wants_text, Channels(utterances)
        self._tiers = TierReader(config, wants_text, reading)
        self._given = as_paths(config.alignments)
        self.unreadable: list[str] = []  # why transcripts that are there could not be read

        self._inside = list_files(source, reading) if source.is_dir() else []
        self._index_label_files(source)
        self._open_tables(source)

    def _index_label_files(self, source: Path) -> None:
        inside, beside = having_suffix(self._inside, ANNOTATION_SUFFIXES), self._list_beside_audio()
        if not source.is_dir() and any(each.unlisted for each in self._utterances):
            inside, beside = beside, []  # the source is one audio file
        self._own_files = find_own(having_suffix([*inside, *beside], (".textgrid",)))
        given = having_suffix(self._given, LABEL_SUFFIXES)
        for folder in filter(Path.is_dir, self._given):
            given += list_files(folder, self._reading)

        def index(paths: Iterable[Path]) -> LabelFiles:
            return LabelFiles(paths, self._utterances)

        self._near = index(path for path in inside if path not in self._own_files)
        far = index(path for path in beside if path not in self._own_files)
        self._own, named = index(sorted(self._own_files)), index(given)
        # Each list is in order of preference.
        self._text_files = [self._near, far, named, self._own]
        self._label_files = [named] if self._given else [self._near, self._own]

    def _open_tables(self, source: Path) -> None:
        users: list[Path] = []
        own: list[Path] = []
        for path in self._given or [source]:
            if path.is_dir():
                theirs, ours = find_tables(path)
                users, own = users + theirs, own + ours
            elif self._given and not having_suffix([path], LABEL_SUFFIXES):
                users.append(path)
        folder = source if source.is_dir() else source.parent
        self._tables = AlignmentTables(users, folder, self._config, self._reading)
        self._own_tables = AlignmentTables(own, folder, self._config, self._reading)

    def _list_beside_audio(self) -> list[Path]:
        """The files beside audio that lies outside the source, where it has no transcript yet."""
        inside, found = set(self._inside), []
        for each in self._utterances:
            if each.file is not None and each.words is None and each.file not in inside:
                for name in {stem(each.file), each.id}:
                    found += files_beside(each.file, name, self._reading)
        return having_suffix(sorted(set(found)), ANNOTATION_SUFFIXES)

    def with_transcript(self, utterance: Utterance) -> Utterance:
        """Give an utterance its `words` and any `stretches`, or else its `transcript_problem`."""
        with suppress(CascadeError):  # an ambiguity is reported where the file is needed
            if (found := self._near.find(utterance, ".textgrid")) is not None:
                utterance = replace(utterance, textgrid=found.path)
        if utterance.words is not None:
            return utterance
        problem = utterance.transcript_problem
        try:
            if (words := self._carried_words(utterance)) is not None:
                return replace(utterance, words=words, transcript_problem=None)
            for file in self._transcript_files(utterance):
                try:
                    return self._read_transcript(utterance, file)
                except _NoTextError as error:
                    problem = problem or str(error)
        except CascadeError as error:
            problem = str(error)
            self.unreadable.append(problem)
        return replace(utterance, transcript_problem=problem)

    def _carried_words(self, utterance: Utterance) -> tuple[str, ...] | None:
        """The words of a Lhotse supervision's alignment."""
        tiers = Tiers(utterance.tiers or {})
        with suppress(CascadeError):
            if tiers.texts and not any(tiers.by_name[name].fault for name in tiers.texts.values()):
                return with_stretches(utterance, tiers).words
        return None

    def _transcript_files(self, utterance: Utterance) -> Iterator[LabelFile]:
        """The files that may hold its transcript, the best first."""
        suffixes = _PLAIN_FIRST
        if self._config.transcript_tiers:
            suffixes = _TEXTGRID_FIRST
        elif not self._wants_text:
            # Phones go with the words that were aligned with them, and not with the plain text.
            with suppress(CascadeError):
                file, tiers = self._find_phones(utterance) or (None, None)
                if tiers and tiers.labels_only_parts:
                    suffixes = _TEXTGRID_FIRST
                elif file and tiers and tiers.texts:
                    yield file
        for suffix in suffixes:
            for files in self._text_files:
                if (file := files.find(utterance, suffix)) is not None:
                    yield file

    def _read_transcript(self, utterance: Utterance, file: LabelFile) -> Utterance:
        tiers = self._tiers.read(file, utterance)
        utterance = replace(utterance, transcript_problem=None)
        if tiers is None:
            if not (words := read_plain_transcript(file.path)):
                raise _NoTextError(f"{file.path} is empty; write the transcript in it")
            with located(file.path):
                self._require_all_of(file, utterance)
            if utterance.textgrid and self._has_users_text(utterance):
                what = "TextGrids whose text gave way to a .lab or .txt file, as no tier was named"
                self._reading.note(what, utterance.textgrid)
            return replace(utterance, words=words)
        try:
            with located(file.path):
                return self._read_tiers(utterance, file, tiers)
        except CascadeError as error:
            if self._config.transcript_tiers and file.path == utterance.textgrid:
                raise  # no other file may stand in for a tier that was asked for
            raise _NoTextError(str(error)) from None

    def _read_tiers(self, utterance: Utterance, file: LabelFile, tiers: Tiers) -> Utterance:
        if not tiers.texts and file.path.suffix.lower() == ".lab":
            raise CascadeError(
                "this was read as 'start end label', and not as a transcript; "
                "put the transcript in a .txt file"
            )
        if not tiers.texts:
            raise tiers.explain_no_text()
        if file.of_recording and not (utterance.channel is None and self._is_whole(utterance)):
            return replace(utterance, words=words_within(utterance, tiers, self._channels))
        if self._wants_text and not self._config.transcript_tiers:
            for name in tiers.passed_over():
                self._reading.note("tiers that were not read", f"'{name}' of {file.path}")
        return with_stretches(utterance, tiers)

    def _has_users_text(self, utterance: Utterance) -> bool:
        """Whether its TextGrid is a transcript by the user, and not what an aligner made."""
        with suppress(CascadeError):
            file = self._near.find(utterance, ".textgrid")
            tiers = file and self._tiers.read(file, utterance)
            return bool(tiers and tiers.texts and not tiers.phones)
        return False

    def _require_all_of(self, file: LabelFile, utterance: Utterance) -> None:
        if file.of_recording:
            if not self._is_whole(utterance):
                raise _NoTextError(
                    f"this transcribes a whole recording, and {utterance.id} is only a part of "
                    "it; give each utterance a transcript of its own"
                )
            self._channels.require_alone(utterance)

    def _is_whole(self, utterance: Utterance) -> bool:
        clip = utterance.clip
        if clip.start > _EDGE or clip.end is None:
            return clip.start <= _EDGE
        info = utterance.measure_recording()
        return info is not None and clip.end >= info.seconds - _EDGE

    def cut(self, utterance: Utterance) -> list[Utterance]:
        """Cut a bare recording into its stretches, unless its phones are labelled as a whole."""
        if not utterance.unlisted:
            return [utterance]
        found = None
        with suppress(CascadeError):  # faulty labels are reported where they are needed
            found = self._find_phones(utterance)
        if found and found[1].labels_only_parts:
            if utterance.words is None:
                utterance = with_phone_stretches(utterance, found[1])
        elif (
            found
            or not utterance.stretches
            or Path(utterance.stretches[0].place) in self._own_files  # what a decode recognised
            or utterance.id in self._tables.by_key
        ):
            return [utterance]
        return cut_into_stretches(utterance, self._reading)

    def with_alignments(self, utterances: list[Utterance]) -> list[Utterance]:
        """Give each utterance its phone alignment, if it has one. A faulty one becomes bad."""
        keys, aligned = set(self._tables.by_key), []
        for utterance in utterances:
            with self._reading.attempt(None, utterance.id):
                utterance = replace(utterance, alignment=self._find_alignment(utterance))
            aligned.append(utterance)
            keys -= {utterance.id, utterance.alias, utterance.recording, *(utterance.side or ())}
        for key in () if self._given else keys:  # what is given serves other splits too
            self._reading.note("alignments of no utterance, passed over", key)
        return aligned

    def with_corrections(self, utterance: Utterance) -> Utterance:
        """Give an utterance the phones of its label file, unless they are as `align` left them."""
        alignment = None
        with self._reading.attempt(None):
            alignment = self._read_phones(utterance, corrected=True)
        return replace(utterance, alignment=alignment)

    def _find_alignment(self, utterance: Utterance) -> Alignment | None:
        # A CTM does not say who speaks, so a recording's tiers serve its stretches better.
        if utterance.by_recording and (alignment := self._read_phones(utterance)) is not None:
            return alignment
        if (alignment := self._tables.look_up(utterance, self._channels)) is not None:
            return alignment
        if utterance.tiers and not self._given:
            tiers = Tiers(utterance.tiers, self._config.tier)
            with located(utterance.place):
                for name in self._phones_of(tiers).values():
                    if (fault := tiers.by_name[name].fault) is not None:
                        raise CascadeError(f"{utterance.id}: {fault}")
                    return tiers.by_name[name]
        alignment = self._read_phones(utterance)
        return alignment or self._own_tables.look_up(utterance, self._channels)

    def _read_phones(self, utterance: Utterance, corrected: bool = False) -> Alignment | None:
        if (found := self._find_phones(utterance)) is None:
            return None
        file, tiers = found
        by_speaker = {speaker: tiers.by_name[name] for speaker, name in tiers.phones.items()}
        speaker: str | None = next(iter(by_speaker))
        if file.of_recording or len(by_speaker) > 1:
            with located(file.path):
                speaker = self._channels.pick_speaker(utterance, by_speaker)
        if speaker is None:
            return None
        if tiers.holds_sentences(name := tiers.phones[speaker]):
            self._reading.note("tiers of phones that read as sentences", f"'{name}' of {file.path}")
        whole = not file.of_recording or utterance.clip == WHOLE
        if corrected and tiers.is_unmoved(name, WHOLE if whole else utterance.clip):
            return None
        return by_speaker[speaker] if whole else by_speaker[speaker].within(utterance.clip)

    def _find_phones(self, utterance: Utterance) -> tuple[LabelFile, Tiers] | None:
        """The first of its label files that has phones."""
        for files in self._label_files:
            for suffix in LABEL_SUFFIXES:
                file = files.find(utterance, suffix)
                if file is not None and (tiers := self._tiers.read(file, utterance)) is not None:
                    with located(file.path):
                        if self._phones_of(tiers):
                            return file, tiers
        return None

    def _phones_of(self, tiers: Tiers) -> dict[str, str]:
        try:
            return tiers.phones
        except CascadeError:
            if self._wants_text:  # then it does not matter which tier holds them
                return {}
            raise

    def note_unpaired(self) -> None:
        """Note the transcripts and labels in the source that no audio goes with, and why."""
        files = having_suffix(self._inside, ANNOTATION_SUFFIXES)
        for utterance in self._utterances if files else ():
            for suffix in ANNOTATION_SUFFIXES:
                for index in (self._near, self._own):
                    with suppress(CascadeError):
                        index.find(utterance, suffix)
        paired = self._near.paired | self._own.paired
        # A .txt file could be anything, unless others like it are transcripts.
        kinds = ANNOTATION_SUFFIXES if having_suffix(paired, (".txt",)) else LABEL_SUFFIXES
        without_audio = {each.file for each in self._utterances if not (each.audio or each.matrix)}
        for path in files:
            if (path in paired and path not in without_audio) or path.name.endswith(".trans.txt"):
                continue
            others = files_beside(path, stem(path), self._reading)
            others = [each for each in others if each.suffix.lower() not in _NOT_AUDIO]
            if others and not having_suffix(others, AUDIO_SUFFIXES):
                what = "transcripts or labels whose audio is of no kind that is read, passed over"
                self._reading.note(what, f"{path} with {others[0].name}")
            elif path.suffix.lower() in kinds and path not in paired:
                self._reading.note("transcripts or labels with no audio, passed over", path)
