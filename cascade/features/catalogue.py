"""Finds a feature family by the name that a configuration gives it."""

import sys
import traceback
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType

from cascade.errors import CascadeError, nearest
from cascade.features import (
    frames,
    hmm,
    indicators,
    language,
    patterns,
    scarf,
    scores,
    segment,
    walles,
    window,
)
from cascade.features.base import Feature
from cascade.formats.text import read_text

MODULE_PREFIX = "cascade_feature_"  # of the modules that users' files become

FAMILIES: dict[str, type[Feature]] = {
    "average": frames.Average,
    "samples": frames.Samples,
    "boundary": frames.Boundary,
    "junction": frames.Junction,
    "parts": walles.Parts,
    "window": window.Window,
    "length": indicators.Length,
    "bias": indicators.Bias,
    "posterior": scores.Posterior,
    "hmm": hmm.HmmLikelihood,
    "previous": scores.Previous,
    "lm": language.LanguageModel,
    "full_lm": language.FullLanguageModel,
    "unknown": language.Unknown,
    "states": scores.States,
    "neighbours": scores.Neighbours,
    "segment": segment.SegmentScores,
    "patterns": patterns.Patterns,
    "true_neighbours": patterns.TrueNeighbours,
    "existence": scarf.Existence,
    "expectation": scarf.Expectation,
    "levenshtein": scarf.Levenshtein,
    "baseline": scarf.Baseline,
}


def source_file(kind: str) -> Path | None:
    """The user's file, if `kind` has the form FILE.py:CLASS."""
    return Path(kind.rpartition(":")[0]) if ":" in kind else None


def family(kind: str) -> type[Feature]:
    """A built-in family, or FILE.py:CLASS, which runs that file."""
    if kind in FAMILIES:
        return FAMILIES[kind]
    path = source_file(kind)
    if path is None:
        raise CascadeError(
            f"unknown feature '{kind}'; did you mean '{nearest(kind, FAMILIES)}'? "
            "Name one of your own as FILE.py:CLASS"
        )
    name = kind.rpartition(":")[2]
    found = getattr(_module(path, read_text(path)), name, None)
    if not (isinstance(found, type) and issubclass(found, Feature)):
        raise CascadeError(f"{path}: '{name}' is not a subclass of cascade.Feature; define one")
    return found


@cache
def _module(path: Path, source: str) -> ModuleType:
    module = ModuleType(f"{MODULE_PREFIX}{sha256(source.encode()).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        trail = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in trail if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise CascadeError(
            f"{path}:{line}: {type(error).__name__}: {error}; correct the file"
        ) from None
    return module
