"""Boundary error of `cascade align` beside viter's, and what a wrong transcript does to it.

\b
    tools/setup.sh benchmarks
    python benchmarks/boundaries.py MODEL REFERENCE LEXICON

REFERENCE is as for flat_start.py, with TIMIT's word labels (.wrd) too. MODEL, such as `english`,
must not have heard it. LEXICON is in CMUdict's phones, and every aligner uses it. Both ends of each
phone that an alignment shares with the reference count.
"""

import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import click
import numpy as np
import soundfile
from commands import run
from flat_start import (
    Speech,
    in_common_phones,
    labels_of,
    lay_out,
    read_speech,
    viter_phones,
    with_lexicon,
)
from timing import print_table

import cascade
from cascade.evaluation.boundaries import Timed, summarise_shifts, token_shifts
from cascade.formats.textgrid import format_textgrid, read_textgrid

WRONG_SHARE, DRAWS, DOUBTED_SHARE = 0.05, 5, 0.1
TARGET_GROWTH_MS = 2

Phones = dict[str, list[Timed]]  # by utterance


def error(labelled: list[Speech], found: Phones) -> tuple[float, float]:
    """Return the mean in ms, and the percentage within 20 ms."""
    pairs = ((labels_of(each, ".phn"), found[each.audio.stem]) for each in labelled)
    shifts = [shift for pair in pairs for shift in token_shifts(*map(in_common_phones, pair))]
    figures = summarise_shifts(shifts)
    return figures["mean_ms"], figures["within_20"]


def aligned(model: object, audio: Path, lexicon: Path, *options: str) -> Phones:
    grids = Path(tempfile.mkdtemp(dir=audio.parent))
    run("align", model, audio, "--lexicon", lexicon, "-o", grids, "--check=0", "--nj=1", *options)
    return {path.stem: read_textgrid(path)["phones"] for path in grids.glob("*.TextGrid")}


def adapted(model: str, labelled: list[Speech], lexicon: Path, work: Path) -> Phones:
    """Align each half of the speakers with a model that has the other half's corrections."""
    speakers = sorted({each.speaker for each in labelled})
    first = speakers[: len(speakers) // 2]
    halves = [[each for each in labelled if (each.speaker in first) == side] for side in (1, 0)]
    folders = [lay_out(half, work / f"half{n}") / "viter" for n, half in enumerate(halves)]
    found: Phones = {}
    for half, own, other in zip(halves, folders, reversed(folders), strict=True):
        grids, new = own.with_name("corrected"), own.with_name("model")
        grids.mkdir()
        for each in half:
            tiers, seconds = (
                {"phones": labels_of(each, ".phn")},
                soundfile.info(each.audio).duration,
            )
            (grids / f"{each.audio.stem}.TextGrid").write_text(format_textgrid(tiers, seconds))
        run("adapt", model, own, "--corrections", grids, "--lexicon", lexicon, "-o", new, "--nj=1")
        found |= aligned(new, other, lexicon)
    return found


def compare(model: str, labelled: list[Speech], lexicon: Path, work: Path) -> None:
    audio = lay_out(labelled, work / "all") / "viter"
    theirs = error(labelled, viter_phones(audio, [audio], lexicon, work)[1])
    run("adapt", model, audio, "--lexicon", lexicon, "-o", work / "speakers", "--nj=1")
    trained = aligned(work / "own", audio, lexicon, "--train")
    results = [
        ("the model as it is", aligned(model, audio, lexicon), (11.3, 86)),
        ("`adapt` on the audio and text", aligned(work / "speakers", audio, lexicon), None),
        ("`adapt` on other speakers' boundaries", adapted(model, labelled, lexicon, work), (9, 90)),
        ("`align --train` on the audio and text", trained, theirs),
    ]
    rows = []
    for name, found, target in results:
        mean, within = error(labelled, found)
        rows.append([name, f"{mean:.1f}", f"{within:.1f}", "", ""])
        if target:
            met = mean <= target[0] and within >= target[1]
            rows[-1][3:] = f"{target[0]:.1f}, {target[1]:.1f}", "met" if met else "MISSED"
    rows.append(["viter, likewise trained", f"{theirs[0]:.1f}", f"{theirs[1]:.1f}", "", ""])
    print_table(["aligner", "mean ms", "within 20 ms, %", "target", ""], rows)


def corrupted(
    words: list[str], vocabulary: list[str], random: np.random.Generator
) -> list[tuple[str, int | None]]:
    """Delete, insert or replace some words. Each that is left as it was keeps its number."""
    kept: list[tuple[str, int | None]] = []
    for number, word in enumerate(words):
        right, wrong = (word, number), (vocabulary[random.integers(len(vocabulary))], None)
        faults: list[list[tuple[str, int | None]]] = [[], [wrong, right], [wrong]]
        kept += faults[random.integers(3)] if random.random() < WRONG_SHARE else [right]
    return kept


def word_errors(
    model: cascade.Model, speech: Speech, words: Iterable[tuple[str, int | None]], lexicon: Path
) -> np.ndarray:
    """Give rows of a word's number or NaN, its two ends' mean error in ms, and its confidence."""
    texts, numbers = zip(*words, strict=True)
    found = [each for each in model.align(speech.audio, texts, lexicon=lexicon).words if each.text]
    truth, rows = labels_of(speech, ".wrd"), []
    for number, word in zip(numbers, found, strict=True):
        shifts = np.nan if number is None else np.subtract(word[:2], truth[number][:2])
        rows.append([number, 1000 * np.abs(shifts).mean(), word.confidence])
    return np.array(rows, float)


def wrong_transcripts(model: cascade.Model, labelled: list[Speech], lexicon: Path) -> None:
    vocabulary = sorted({word for each in labelled for word in each.words})
    random, parts = np.random.default_rng(0), []
    for each in labelled:
        right = [(word, number) for number, word in enumerate(each.words)]
        before = word_errors(model, each, right, lexicon)
        for words in (corrupted(each.words, vocabulary, random) for _ in range(DRAWS)):
            after = before if words == right else word_errors(model, each, words, lexicon)
            growth = after[:, 1] - before[np.nan_to_num(after[:, 0]).astype(int), 1]
            parts.append(np.column_stack([growth, after[:, 2]]))
    growth, confidence = np.concatenate(parts).T
    doubted, wrong = confidence <= np.quantile(confidence, DOUBTED_SHARE), np.isnan(growth)
    mean, damage = growth[~wrong].mean(), np.nan_to_num(growth).clip(min=0)
    share = damage[doubted].sum() / damage.sum()
    print(f"With {WRONG_SHARE:.0%} of the words deleted, inserted or replaced, in {DRAWS} draws:")
    verdicts = ["met" if met else "MISSED" for met in (mean < TARGET_GROWTH_MS, share > 0.5)]
    print(f"the others' error grows by {mean:.2f} ms, against {TARGET_GROWTH_MS}: {verdicts[0]}")
    print(f"the least confident tenth has {share:.0%} of the growth, against half: {verdicts[1]}")
    print(f"it also has {doubted[wrong].mean():.0%} of the wrong words")


@click.command(help=__doc__)
@click.argument("model")
@click.argument("reference", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("lexicon", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def main(model: str, reference: Path, lexicon: Path) -> None:
    if not shutil.which("viter"):
        sys.exit("viter is not on the PATH; install it with `pip install viter`")
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        (labelled, _), lexicon = with_lexicon(read_speech(reference, None), lexicon, work)
        compare(model, labelled, lexicon, work)
        wrong_transcripts(cascade.Model(model, phones=True), labelled, lexicon)


if __name__ == "__main__":
    main()
