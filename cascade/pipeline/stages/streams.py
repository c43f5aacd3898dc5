"""Runs the encoders on the corpus, and stores their streams."""

from pathlib import Path

from cascade.files import link_file
from cascade.pipeline.stream_files import TRAINING_STREAMS
from cascade.pipeline.workspace import Made, Workspace


def store_streams(with_train: bool, work: Workspace, folder: Path) -> Made:
    """Store the streams of dev and test, and those of train if any later stage learns from them."""
    restore_streams(work, folder, work.reported_splits() + ["train"] * with_train)
    return Made()


def missing_streams(work: Workspace, folder: Path, splits: list[str]) -> list[str]:
    """Name those of these splits that have streams still to be stored in `folder`."""
    streams = work.streams(work.model(), folder)
    return [split for split in splits if any(map(streams.lacking, _ids(work, [split])[:1]))]


def restore_streams(work: Workspace, folder: Path, splits: list[str]) -> None:
    """Write the archives that these splits lack. A pretrained encoder's own are linked to."""
    cascade = work.model()
    for name, encoder in cascade.encoders.items():
        for file in (f"{stream}.arrays" for stream in encoder.streams):
            if (work.folders[name] / file).is_file() and not (folder / file).exists():
                link_file(work.folders[name] / file, folder / file)
    streams, executor = work.streams(cascade, folder), work.executor_for_encoders(cascade)
    for training in {split == "train": None for split in splits}:
        ids = _ids(work, ["train"] if training else work.reported_splits())
        if ids and (names := streams.lacking(ids[0])):
            place = folder / TRAINING_STREAMS if training else folder
            streams.write(names, ids, place, executor, training)


def _ids(work: Workspace, splits: list[str]) -> list[str]:
    """List each utterance once. One that is in train and also in dev or test goes with those."""
    corpus = work.phones
    ids = dict.fromkeys(key for split in splits for key in corpus.ids(split))
    return list(filter(corpus.only_in_train, ids) if splits == ["train"] else ids)


def missing_own(name: str, work: Workspace, folder: Path, splits: list[str]) -> list[str]:
    """A pretrained encoder's stage holds its streams, with all the splits in each archive."""
    streams = work.model().encoders[name].streams
    whole = all((folder / f"{stream}.arrays").exists() for stream in streams)
    return [] if whole else list(work.phones.splits)


def restore_own(name: str, work: Workspace, folder: Path, splits: list[str]) -> None:
    """Run a pretrained encoder on the corpus again."""
    work.write_streams(work.phones, work.model(), name, folder)
