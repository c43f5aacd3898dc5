"""Remembers what our commands wrote into a folder, to tell it from the user's own work.

Only what is unchanged since then counts as ours. A second run may replace that, and it never
hides the user's labels or transcripts from the reader.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from cascade.errors import located, require_readable
from cascade.files import checksum, write_text
from cascade.formats.textgrid import Tier

VERSION = 1
RECORD = ".cascade-outputs.json"


class OwnOutputs:
    """The record of one folder. If it is absent or broken, everything there is the user's."""

    def __init__(self, folder: Path) -> None:
        self._path, self._changed = folder / RECORD, False
        self._files: dict[str, str] = {}  # the checksum of each file that is all ours
        self._tiers: dict[str, list[str]] = {}  # those of our tiers in each TextGrid
        version = VERSION
        with suppress(OSError, ValueError, LookupError, TypeError):
            record = json.loads(self._path.read_bytes())
            version = int(record["version"])
            self._files, self._tiers = dict(record["files"]), dict(record["tiers"])
        with located(self._path):
            require_readable(version, VERSION)

    def has_file(self, path: Path) -> bool:
        """Tell whether we wrote all of this file, and it has not changed."""
        known = self._files.get(path.name)
        return known is not None and path.is_file() and known == checksum(path)

    def has_tiers(self, path: Path) -> bool:
        """Tell whether the tiers that we wrote into this TextGrid are on record."""
        return path.name in self._tiers

    def has_tier(self, path: Path, tier: Tier) -> bool:
        """Tell whether we wrote this tier of a TextGrid, and it has not changed."""
        return _tier_checksum(tier) in self._tiers.get(path.name, ())

    def add_file(self, path: Path) -> None:
        """Note a file that was just written, and holds nothing of the user's."""
        self._files[path.name], self._changed = checksum(path), True

    def add_tiers(self, path: Path, tiers: Iterable[Tier]) -> None:
        """Note the tiers that were just written into a TextGrid, in place of any earlier ones."""
        self._tiers[path.name], self._changed = list(map(_tier_checksum, tiers)), True

    def save(self) -> None:
        """Write the record, if anything was added to it."""
        if self._changed:
            record = {"version": VERSION, "files": self._files, "tiers": self._tiers}
            write_text(self._path, json.dumps(record))


def find_own(files: Iterable[Path]) -> set[Path]:
    """Pick out the files that are wholly ours."""
    records: dict[Path, OwnOutputs] = {}
    own = set()
    for path in files:
        if path.parent not in records:
            records[path.parent] = OwnOutputs(path.parent)
        if records[path.parent].has_file(path):
            own.add(path)
    return own


def _tier_checksum(tier: Tier) -> str:
    """It survives being saved again by Praat, which prints times with other digits."""
    rows = [(f"{start:.7f}", f"{end:.7f}", text) for start, end, text in tier.intervals]
    return sha256(json.dumps([tier.name, rows]).encode()).hexdigest()[:16]
