"""Reads the timed words and phones of TextGrids, CTMs and label files, with no need of audio."""

from collections import Counter, defaultdict
from pathlib import Path
from statistics import median

from cascade.data.audio import read_rate
from cascade.data.folder import files_beside, find_recordings, list_files, stem
from cascade.data.label_files import TIMIT_RATE
from cascade.data.own_outputs import find_own
from cascade.data.reading import Reading
from cascade.data.tiers import Tiers
from cascade.data.utterance import Alignment, as_id
from cascade.errors import CascadeError
from cascade.evaluation.boundaries import Timed
from cascade.formats.ctm import read_ctm
from cascade.formats.lab import read_lab
from cascade.formats.textgrid import read_textgrid

# By role, `phones` or `words`, and then by speaker or channel.
Labels = dict[str, dict[str, list[Timed]]]

_OF_ONE_RECORDING = (".phn", ".wrd", ".textgrid", ".lab")
_LONGEST_MEDIAN_PHONE = 0.15  # seconds


def read_timed_labels(
    path: Path, tier: str | None = None, *, is_reference: bool
) -> dict[str, Labels]:
    """Read a file or a folder, and give each recording's labels by its name.

    A folder's CTMs are read only if it has no other labels with times.

    Args:
        path: TextGrids, CTMs, TIMIT's .phn and .wrd files, or .lab files.
        tier: The one tier to take from TextGrids, if not those named like phones and words.
        is_reference: Whether to prefer the user's labels or those of `cascade align`, where a
            folder or a TextGrid has both.
    """
    reading = Reading()
    if not path.is_dir():
        if _suffix(path) not in _OF_ONE_RECORDING:
            return _read_ctms([path])
        if labels := _read_file(path, tier, is_reference, reading):
            return {_name(path): labels}
        raise CascadeError(f"{path}: there are no times here; pass a TextGrid, a CTM or labels")
    files = [f for f in list_files(path, reading) if _suffix(f) in (*_OF_ONE_RECORDING, ".ctm")]
    if reading.problems:
        raise CascadeError(reading.problems[0])
    own = find_own(files)
    preferred = [file for file in files if (file in own) != is_reference]
    for chosen in (preferred, files):
        singles = [file for file in chosen if _suffix(file) != ".ctm"]
        found = _read_files(path, singles, tier, is_reference, reading)
        if found := found or _read_ctms([file for file in chosen if _suffix(file) == ".ctm"]):
            return found
    raise CascadeError(
        f"{path}: there is no TextGrid, CTM, .phn, .wrd or timed .lab file; check it"
    )


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _name(path: Path) -> str:
    return stem(path.with_name(path.name.removesuffix(".gz"))).replace("%2F", "/")


def _read_files(
    folder: Path, files: list[Path], tier: str | None, is_reference: bool, reading: Reading
) -> dict[str, Labels]:
    """Names are led by their folders if any two clash, as a corpus's ids are."""
    order = _OF_ONE_RECORDING if is_reference else (".textgrid", ".phn", ".wrd", ".lab")
    found: dict[tuple[str, ...], Labels] = {}
    for file in sorted(files, key=lambda file: order.index(_suffix(file))):
        key = *file.parent.relative_to(folder).parts, _name(file)
        if len(known := found.get(key, {})) == 2 or (known and _suffix(file) == ".lab"):
            continue
        if labels := _read_file(file, tier, is_reference, reading):
            found[key] = labels | known
    clash = max(Counter(key[-1] for key in found).values(), default=0) > 1
    return {as_id("-".join(key)) if clash else key[-1]: found[key] for key in sorted(found)}


def _read_file(path: Path, tier: str | None, is_reference: bool, reading: Reading) -> Labels:
    suffix = _suffix(path)
    if suffix == ".textgrid":
        return _read_tiers(path, tier, is_reference)
    if suffix == ".lab":
        intervals = read_lab(path)
        return {_role("", intervals): {"": intervals}} if intervals else {}
    audio = find_recordings(files_beside(path, _name(path), reading), reading)
    intervals = read_lab(path, read_rate(audio[0]) if audio else TIMIT_RATE)
    if intervals is None:
        raise CascadeError(f"{path}: there are no times here; write 'start end label' in samples")
    return {"phones" if suffix == ".phn" else "words": {"": intervals}}


def _read_tiers(path: Path, wanted: str | None, is_reference: bool) -> Labels:
    grid = read_textgrid(path)
    if wanted is None:
        tiers = Tiers({name: Alignment.of(each, str(path)) for name, each in grid.items()})
        named = {role: tiers.named_like(role, not is_reference) for role in ("phones", "words")}
        if any(named.values()):
            return {
                role: {speaker: grid[name] for speaker, name in names.items()}
                for role, names in named.items()
                if names
            }
        wanted = next(iter(grid)) if len(grid) == 1 else None
    if wanted is None or wanted not in grid:
        cause = (
            f"there is no tier '{wanted}'" if wanted else "no tier is named like phones or words"
        )
        option = "--ref-tier" if is_reference else "--hyp-tier"
        raise CascadeError(f"{path}: {cause}; name one of {list(grid)} with {option}")
    return {_role(wanted, grid[wanted]): {"": grid[wanted]}}


def _read_ctms(paths: list[Path]) -> dict[str, Labels]:
    found: dict[str, Labels] = defaultdict(dict)
    sources: dict[tuple[str, str], Path] = {}
    for path in paths:
        rows: dict[str, dict[str, list[Timed]]] = defaultdict(lambda: defaultdict(list))
        for key, channel, start, duration, token, _ in read_ctm(path):
            rows[key][channel].append((start, start + duration, token))
        every = [row for channels in rows.values() for each in channels.values() for row in each]
        role = _role(path.name, every)
        for key, channels in rows.items():
            if (first := sources.setdefault((key, role), path)) != path:
                raise CascadeError(f"{first} and {path} both have the {role} of {key}; pass one")
            found[key][role] = channels
    return found


def _role(name: str, intervals: list[Timed]) -> str:
    """Tell words from phones by the name of their tier or file, or else by their lengths."""
    said = [role for role in ("phones", "words") if role[:4] in name.lower()]
    if len(said) == 1:
        return said[0]
    lengths = [end - start for start, end, text in intervals if text.strip()]
    return "words" if lengths and median(lengths) > _LONGEST_MEDIAN_PHONE else "phones"
