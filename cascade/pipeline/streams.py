"""How an experiment keeps its encoders' streams on disk.

Those of dev and test are stored whole, exactly as decoding makes them, in `NAME.arrays`. The far
larger training set is kept small, in `train/NAME.arrays`: a frame network's bottleneck has 8 bits a
value, and its heads are run on that as they are read. A stream that is not stored is made when it
is read, to the same bits. A pretrained encoder's are always stored, whole and undistorted.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

import numpy as np

from cascade.data.corpus import Corpus
from cascade.errors import located
from cascade.formats.archive import Archive, Arrays, write_archive
from cascade.formats.lazy_file import LazyFile
from cascade.model.cascade import Cascade
from cascade.model.encoding import Encoding
from cascade.networks.augment import distorted
from cascade.networks.config import Augmentation
from cascade.networks.streams import Frames
from cascade.parallel import Executor
from cascade.pipeline.stream_files import STREAM_KIND, STREAM_VERSION, TRAINING_STREAMS
from cascade.progress import progress

_STEPS = "@steps"  # beside a stream of 8 bits, what 1 stands for in each of its columns


class Streams:
    """Gives each utterance's streams, from the archives that hold them or else by the encoders.

    Args:
        corpus: The utterances.
        cascade: Its front end and encoders make whatever is not stored.
        folders: Where the archives are.
        distortion: How to make the training speech harder before the encoders hear it.
        seed: For that distortion.
    """

    def __init__(
        self,
        corpus: Corpus,
        cascade: Cascade,
        folders: Iterable[Path],
        distortion: Augmentation | None = None,
        seed: int = 0,
    ) -> None:
        self._corpus, self._front_end = corpus, cascade.front_end
        self._distortion, self._seed = distortion, seed
        self._encoders = {name: each for name, each in cascade.encoders.items() if each.streams}
        self._deriving = {name: each for each in self._encoders.values() for name in each._derived}
        self._narrow = {each._derived[name] for name, each in self._deriving.items()}
        self._names = [name for encoder in self._encoders.values() for name in encoder.streams]
        places = [place for folder in folders for place in (folder, folder / TRAINING_STREAMS)]
        self._archives = {
            name: [
                LazyFile(Archive, path, STREAM_KIND, STREAM_VERSION)
                for place in places
                if (path := place / f"{name}.arrays").is_file()
            ]
            for name in ("acoustics", *self._names)  # earlier releases stored `acoustics` too
        }

    def for_encoders(self, key: str) -> Callable[[str], np.ndarray]:
        """Give what reads an utterance's streams by name, in single precision."""
        return self._encoding(key).for_encoders

    def for_steps(self, key: str) -> Callable[[str], np.ndarray]:
        """Give what reads an utterance's streams by name, in half precision."""
        encoding, training = cache(partial(self._encoding, key)), self._corpus.only_in_train(key)

        def kept(name: str) -> np.ndarray:
            if (stored := self._stored(key, name)) is not None:
                return stored
            made = encoding().for_steps(name)
            return _widened(name, self._entry(name, made, training))

        source = cache(kept)  # of several heads

        def read(name: str) -> np.ndarray:
            if training and name in self._deriving and not self._holders(key, name):
                encoder = self._deriving[name]
                return encoder._derive(name, source(encoder._derived[name]))
            return kept(name)

        return read

    def lacking(self, key: str) -> list[str]:
        """Name the streams that are worth storing for this utterance, and are not stored."""
        derived = self._deriving if self._corpus.only_in_train(key) else {}
        return [n for n in self._names if n not in derived and not self._holders(key, n)]

    def write(
        self,
        names: Sequence[str],
        ids: Sequence[str],
        folder: Path,
        executor: Executor,
        training: bool = False,
    ) -> None:
        """Write an archive for each of these streams, in the smaller form for `training`."""

        def encode(key: str) -> list[Arrays]:
            with located(f"utterance {key}"):
                encoding = self._encoding(key)
                return [self._entry(name, encoding.for_steps(name), training) for name in names]

        with ExitStack() as stack:
            archives = []
            for name in names:
                version = STREAM_VERSION if training and name in self._narrow else 1
                writer = write_archive(folder / f"{name}.arrays", STREAM_KIND, version, {})
                archives.append(stack.enter_context(writer))
            outputs: Iterator[list[Arrays]] = executor.map(encode, ids)
            for key, entries in zip(progress(ids, "utterances"), outputs, strict=True):
                for archive, entry in zip(archives, entries, strict=True):
                    archive.add(key, entry)

    def _entry(self, name: str, values: np.ndarray, training: bool) -> Arrays:
        if not (training and name in self._narrow):
            return {name: values}
        values = values.astype(np.float32)
        steps = np.abs(values).max(0).clip(min=1e-6) / 127
        return {name: np.rint(values / steps).astype(np.int8), _STEPS: steps}

    def _holders(self, key: str, name: str) -> list[Archive]:
        return [archive() for archive in self._archives.get(name, ()) if key in archive()]

    def _stored(self, key: str, name: str) -> np.ndarray | None:
        holders = self._holders(key, name)
        return _widened(name, holders[0][key]) if holders else None

    def _encoding(self, key: str) -> Encoding:
        """Run only the encoders whose streams are not all stored."""
        inputs = self._inputs(key)
        to_run = {
            name: encoder
            for name, encoder in self._encoders.items()
            if not all(self._holders(key, stream) for stream in encoder.streams)
        }

        def read(name: str) -> np.ndarray:
            stored = self._stored(key, name) if name in self._names else None
            return inputs.matrix(name) if stored is None else stored.astype(np.float32)

        return Encoding(to_run, Frames(inputs.num_frames, read))

    def _inputs(self, key: str) -> Frames:
        corpus = self._corpus
        inputs = self._front_end.inputs(corpus.features(key), partial(corpus.audio, key))
        if not (self._distortion and corpus.only_in_train(key)):
            return inputs
        random = np.random.default_rng([self._seed, zlib.crc32(key.encode())])
        spectral = corpus.acoustics.spectral
        harder = distorted(inputs.matrix("acoustics"), self._distortion, spectral, random)
        return inputs.with_stream("acoustics", harder)


def _widened(name: str, entry: Mapping[str, np.ndarray]) -> np.ndarray:
    """Read an archive's entry in half precision."""
    return (entry[name] * entry[_STEPS]).astype(np.float16) if _STEPS in entry else entry[name]
