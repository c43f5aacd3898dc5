"""Compares the boundaries in two sets of label files, once their labels are made alike."""

import logging
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

from cascade.data.config import USUAL_SILENCE, LabelConfig
from cascade.data.labels import LabelRules, read_label_map
from cascade.data.timed_labels import Labels, read_timed_labels
from cascade.errors import CascadeError
from cascade.evaluation.boundaries import (
    Shift,
    Timed,
    group_by_classes,
    summarise_shifts,
    token_shifts,
)
from cascade.evaluation.phone_sets import (
    built_in_classes,
    fold_timit,
    is_closure,
    read_classes,
    without_stress,
)
from cascade.text.guesses import UNKNOWN_SPEECH
from cascade.text.tokeniser import fold_case, lookup_key

logger = logging.getLogger(__name__)

TIMIT = "timit"  # the built-in label map

_NOT_COMPARED = ("", "<eps>", UNKNOWN_SPEECH, UNKNOWN_SPEECH.upper(), *USUAL_SILENCE)
_PUNCTUATION_AROUND = re.compile(r'^[“"(¿¡]+|[”"),.;:!?]+$')
_FEW_PAIRED = 0.6  # of the reference's tokens

Pair = tuple[list[Timed], list[Timed]]  # one speaker's reference and hypothesis
Step = Callable[[list[Timed]], list[Timed]]  # a change to one side's labels


def score_boundaries(
    ref: Path,
    hyp: Path,
    *,
    maps: Sequence[str] = (),
    classes: Path | None = None,
    ref_tier: str | None = None,
    hyp_tier: str | None = None,
    ignore: Collection[str] = (),
    case_sensitive: bool = False,
) -> dict[str, Any]:
    """Measure how far the boundaries of `hyp` lie from those of `ref`.

    Args:
        ref: A file or a folder that `read_timed_labels` takes.
        hyp: The same.
        maps: Files that rename the phones of both sides, or `timit`, applied in this order. If
            only one side then has TIMIT's closures, `timit` follows.
        classes: A file of phone classes, in place of the built-in ones.
        ref_tier: The tier to take from the reference's TextGrids, if not the usual ones.
        hyp_tier: The same, for the hypothesis.
        ignore: Labels that are taken as pauses.
        case_sensitive: Whether `s` and `S` differ.

    Returns:
        What `cascade score --boundaries --json` prints.
    """
    references = read_timed_labels(ref, ref_tier, is_reference=True)
    hypotheses = read_timed_labels(hyp, hyp_tier, is_reference=False)
    partners = _partners(references, hypotheses)
    if len(references) == len(hypotheses) == 1 and not (ref.is_dir() or hyp.is_dir()):
        partners = dict(zip(references, hypotheses, strict=True))
    if not partners:
        raise CascadeError(
            f"{ref} and {hyp} have no recording in common, with '{next(iter(references), '')}' in "
            f"one and '{next(iter(hypotheses), '')}' in the other; name their files or ids alike"
        )
    result: dict[str, Any] = {
        "recordings": len(partners),
        "only_in_ref": sorted(references.keys() - partners),
        "only_in_hyp": sorted(hypotheses.keys() - set(partners.values())),
    }
    for path, names in ((ref, result["only_in_ref"]), (hyp, result["only_in_hyp"])):
        if names:
            logger.warning("only %s has %d recording(s), such as %s", path, len(names), names[0])
    both = {key: (references[key], hypotheses[other]) for key, other in partners.items()}
    fold = (lambda text: text) if case_sensitive else fold_case
    dropping = _dropping({*map(fold, (*_NOT_COMPARED, *ignore))}, fold)
    for role in ("phones", "words"):
        if not (pairs := _pairs(both, role)):
            continue
        # Pauses are dropped both before and after the maps, which may rename them or make more.
        if role == "phones":
            pairs = _changed(pairs, dropping, *_phone_steps(maps, fold))
            if _closures_on_one_side(pairs):
                logger.warning("only one side has TIMIT's closures, so --map timit is applied")
                pairs = _changed(pairs, fold_timit)
        else:
            pairs = _changed(pairs, _renaming(lambda word: _PUNCTUATION_AROUND.sub("", word)))
            pairs = pairs if case_sensitive else _changed(pairs, _renaming(lookup_key))
        pairs = _changed(pairs, dropping)
        shifts = list(chain.from_iterable(token_shifts(*pair) for pair in pairs))
        result[role] = _summary(role, pairs, shifts)
        if role == "phones":
            named = _classes(classes, pairs, fold)
            result[role]["by_class"] = [
                {"before": before, "after": after, **summarise_shifts(group)}
                for (before, after), group in group_by_classes(shifts, named).items()
            ]
    if not any(result.get(role, {}).get("paired") for role in ("phones", "words")):
        raise CascadeError(
            f"{ref} and {hyp} have no phone or word in common; check that both hold the same one "
            "of the two, and choose tiers with --ref-tier and --hyp-tier, or rename with --map"
        )
    return result


def _partners(references: Collection[str], hypotheses: Collection[str]) -> dict[str, str]:
    """Pair names that are equal, or else that differ only in case."""
    folded = {fold_case(name): name for name in hypotheses if name not in references}
    found = {n: n if n in hypotheses else folded.get(fold_case(n)) for n in references}
    return {name: partner for name, partner in found.items() if partner}


def _pairs(both: dict[str, tuple[Labels, Labels]], role: str) -> list[Pair]:
    """Pair speakers or channels by name. If the names differ, each side's are merged by time."""
    pairs, lacking = [], []
    for name, sides in both.items():
        reference, found = (side.get(role, {}) for side in sides)
        if not (reference and found):
            lacking.append(name)
        elif reference.keys() == found.keys():
            pairs += [(sorted(reference[part]), sorted(found[part])) for part in reference]
        else:
            pairs.append((sorted(chain(*reference.values())), sorted(chain(*found.values()))))
    if pairs and lacking:
        logger.warning(
            "%d recording(s) lack %s on a side, such as %s", len(lacking), role, lacking[0]
        )
    return pairs


def _renaming(rename: Callable[[str], str]) -> Step:
    remembered = cache(rename)
    return lambda tier: [(start, end, remembered(text.strip())) for start, end, text in tier]


def _dropping(labels: set[str], fold: Callable[[str], str]) -> Step:
    is_dropped = cache(lambda text: fold(text.strip()) in labels)
    return lambda tier: [each for each in tier if not is_dropped(each[2])]


def _changed(pairs: list[Pair], *steps: Step) -> list[Pair]:
    for step in steps:
        pairs = [(step(reference), step(found)) for reference, found in pairs]
    return pairs


def _closures_on_one_side(pairs: list[Pair]) -> bool:
    sides = ({text for pair in pairs for *_, text in pair[side]} for side in (0, 1))
    return sum(any(map(is_closure, labels)) for labels in sides) == 1


def _phone_steps(maps: Iterable[str], fold: Callable[[str], str]) -> list[Step]:
    """A map is tried on a label as it is written, and then without its position, stress or case."""
    strip_position = LabelRules(LabelConfig()).training_label

    def plain(phone: str) -> str:
        return fold(without_stress(strip_position(phone) or ""))

    def mapping(path: Path) -> Step:
        renamed = {old: new or "" for old, new in read_label_map(path).items()}
        by_fold = {fold(old): new for old, new in renamed.items()}

        def rename(phone: str) -> str:
            forms = map(fold, (strip_position(phone) or "", plain(phone)))
            return renamed.get(phone, next((by_fold[f] for f in forms if f in by_fold), phone))

        return _renaming(rename)

    steps: list[Step] = []
    for name in maps:
        steps += [_renaming(plain), fold_timit] if name == TIMIT else [mapping(Path(name))]
    return [*steps, _renaming(plain)]


def _classes(path: Path | None, pairs: list[Pair], fold: Callable[[str], str]) -> dict[str, str]:
    phones = {text for reference, _ in pairs for *_, text in reference}
    if path is None:
        classes = built_in_classes(phones)
    else:
        classes = {fold(without_stress(phone)): name for phone, name in read_classes(path).items()}
    if others := sorted(phones - classes.keys()):
        logger.warning(
            "%d phone(s) have the class `other`, such as %s; list them in a file for --classes",
            *(len(others), " ".join(others[:8])),
        )
    return classes


def _summary(role: str, pairs: list[Pair], shifts: list[Shift]) -> dict[str, Any]:
    tokens, paired = sum(len(reference) for reference, _ in pairs), len(shifts) // 2
    if 0 < paired < _FEW_PAIRED * tokens or (role == "phones" and tokens and not paired):
        fix = "rename labels with --map" if role == "phones" else "check the transcripts"
        logger.warning("only %d of the reference's %d %s are paired; %s", paired, tokens, role, fix)
    return {"tokens": tokens, "paired": paired, **summarise_shifts(shifts)}
