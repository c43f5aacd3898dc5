"""Discriminative segmental cascades for speech recognition."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cascade.errors import CascadeError, NoPathError
from cascade.graphs.compose import compose
from cascade.graphs.dense import SegmentSpace
from cascade.graphs.lattice import Lattice
from cascade.graphs.ngram import NgramModel
from cascade.graphs.overlap import OverlapCost
from cascade.graphs.path import Path, Segment

if TYPE_CHECKING:
    from cascade.data.recipe import Recipe, Recording
    from cascade.evaluation.errors import ErrorCounts, count_errors
    from cascade.evaluation.oracle import oracle_path
    from cascade.features.base import Feature
    from cascade.formats.arpa import read_arpa, write_arpa
    from cascade.formats.compiled_ngram import write_compiled_ngram
    from cascade.formats.lattice_archive import LatticeArchive
    from cascade.formats.lattice_record import LatticeRecord
    from cascade.formats.lattices import read_lattices, write_lattices
    from cascade.graphs.beam import beam_search
    from cascade.graphs.mbr import confusion_network
    from cascade.graphs.nbest import nbest
    from cascade.graphs.rescore import Rescoring
    from cascade.graphs.scales import Scales
    from cascade.graphs.smoothing import estimate_ngram
    from cascade.graphs.summary import prune_to_density
    from cascade.model.aligning import Alignment
    from cascade.model.decoding import Decoding, Model
    from cascade.model.encoder import Encoder, Stream
    from cascade.model.language_model import LanguageModel
    from cascade.pipeline.inspection import view_experiment
    from cascade.training.optimisers import Optimiser
    from cascade.viewer.view import LatticeView

__version__ = "0.1.0"

# Imported on first use, so that commands start quickly: torch alone takes seconds.
_LAZY = {
    "Alignment": "model.aligning",
    "Decoding": "model.decoding",
    "Encoder": "model.encoder",
    "ErrorCounts": "evaluation.errors",
    "Feature": "features.base",
    "LanguageModel": "model.language_model",
    "LatticeArchive": "formats.lattice_archive",
    "LatticeRecord": "formats.lattice_record",
    "LatticeView": "viewer.view",
    "Model": "model.decoding",
    "Optimiser": "training.optimisers",
    "Recipe": "data.recipe",
    "Recording": "data.recipe",
    "Rescoring": "graphs.rescore",
    "Scales": "graphs.scales",
    "Stream": "model.encoder",
    "beam_search": "graphs.beam",
    "confusion_network": "graphs.mbr",
    "count_errors": "evaluation.errors",
    "estimate_ngram": "graphs.smoothing",
    "nbest": "graphs.nbest",
    "oracle_path": "evaluation.oracle",
    "prune_to_density": "graphs.summary",
    "read_arpa": "formats.arpa",
    "read_lattices": "formats.lattices",
    "view_experiment": "pipeline.inspection",
    "write_arpa": "formats.arpa",
    "write_compiled_ngram": "formats.compiled_ngram",
    "write_lattices": "formats.lattices",
}

__all__ = [
    "Alignment",
    "CascadeError",
    "Decoding",
    "Encoder",
    "ErrorCounts",
    "Feature",
    "LanguageModel",
    "Lattice",
    "LatticeArchive",
    "LatticeRecord",
    "LatticeView",
    "Model",
    "NgramModel",
    "NoPathError",
    "Optimiser",
    "OverlapCost",
    "Path",
    "Recipe",
    "Recording",
    "Rescoring",
    "Scales",
    "Segment",
    "SegmentSpace",
    "Stream",
    "beam_search",
    "compose",
    "confusion_network",
    "count_errors",
    "estimate_ngram",
    "nbest",
    "oracle_path",
    "prune_to_density",
    "read_arpa",
    "read_lattices",
    "view_experiment",
    "write_arpa",
    "write_compiled_ngram",
    "write_lattices",
]


def __getattr__(name: str) -> Any:
    if name == "nn":
        return import_module("cascade.nn")
    if name not in _LAZY:
        raise AttributeError(f"module 'cascade' has no attribute '{name}'")
    return getattr(import_module(f"cascade.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
