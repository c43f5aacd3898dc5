"""Decodes dev and test with one system, and writes and scores the result."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from cascade.evaluation.errors import ErrorCounts, count_errors
from cascade.files import write_text
from cascade.formats.transcripts import format_trn
from cascade.graphs.path import Path as BestPath
from cascade.model.decoding import Decoding, TimedSegment
from cascade.model.outputs import ctm_lines
from cascade.pipeline.stages.references import references
from cascade.pipeline.workspace import Workspace
from cascade.training.examples import Example


def decode_splits(
    work: Workspace, folder: Path, search: Callable[[Example], BestPath], lattices_of: str | None
) -> dict[str, Any]:
    """Fill folder/decode/SPLIT, and return each split's entry in results.json."""
    corpus, results = work.corpus(), {}
    labels, shift = corpus.labels, corpus.frame_shift
    for split in work.reported_splits():
        examples = work.examples(split, lattices_of)
        found = [Decoding.of(path, labels, shift) for path in examples.map(search)]
        decodings = dict(zip(examples.ids, found, strict=True))
        wanted = references(work.config, corpus, split)
        truth = {key: reference.tokens for key, reference in wanted.items()}
        hypotheses = {key: decoding.tokens for key, decoding in decodings.items()}
        files = {
            "ref.trn": format_trn(truth),
            "hyp.trn": format_trn(hypotheses),
            "ref.ctm": _ctm({key: reference.segments for key, reference in wanted.items()}),
            "hyp.ctm": _ctm({key: decoding.segments for key, decoding in decodings.items()}),
        }
        for name, text in files.items():
            write_text(folder / "decode" / split / name, text)
        counts = sum(map(count_errors, truth.values(), hypotheses.values()), ErrorCounts())
        results[split] = counts.summary()
    return results


def _ctm(utterances: Mapping[str, Sequence[TimedSegment]]) -> str:
    return "".join(ctm_lines(key, segments) for key, segments in sorted(utterances.items()))
