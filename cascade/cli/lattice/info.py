"""`cascade lattice info`."""

from collections.abc import Iterator
from typing import Any

import click

from cascade.cli.lattice.options import (
    LatticeSource,
    json_line,
    output_option,
    print_all,
    reads_lattices,
)
from cascade.formats.lattices import LatticeRecord
from cascade.graphs.summary import best_segments, log10_paths

_ROW = "{:<24} {:>9} {:>10} {:>8} {:>9} {:>11} {:>13}  {}"


@click.command("info")
@reads_lattices
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each lattice.")
@output_option
def command(source: LatticeSource, as_json: bool, output: str) -> None:
    """Print each lattice's size, duration, density and best score.

    Density is edges per segment of the best path.

    \b
    Example: cascade lattice info lat.1.gz
    """
    facts = source.map(_facts)
    print_all(output, map(json_line, facts) if as_json else _table(facts, source.empty))


def _facts(record: LatticeRecord) -> dict[str, Any]:
    lattice = record.lattice
    frames = None if lattice.time is None else lattice.num_frames
    segments = best_segments(lattice, record.silence)
    return {
        "utterance": record.key,
        "format": record.format,
        "nodes": lattice.num_nodes,
        "edges": len(lattice),
        "frames": frames,
        "seconds": None if frames is None else round(frames * record.frame_shift, 6),
        "segments": segments,
        "density": len(lattice) / segments,
        "log10_paths": log10_paths(lattice),
        "best_score": lattice.best_path().score,
        "scales": record.scales._asdict(),
        "attributes": list(lattice.attributes),
    }


def _table(facts: Iterator[dict[str, Any]], empty: list[str]) -> Iterator[str]:
    count = nodes = edges = segments = seconds = 0
    for row in facts:
        if not count:
            titles = "nodes", "edges", "seconds", "density", "log10 paths", "best score", "format"
            yield _ROW.format("utterance", *titles) + "\n"
        duration = "-" if row["seconds"] is None else f"{row['seconds']:.2f}"
        figures = f"{row['density']:.1f}", f"{row['log10_paths']:.1f}", f"{row['best_score']:.2f}"
        cells = row["utterance"], row["nodes"], row["edges"], duration, *figures, row["format"]
        yield _ROW.format(*cells) + "\n"
        count, nodes, edges = count + 1, nodes + row["nodes"], edges + row["edges"]
        segments, seconds = segments + row["segments"], seconds + (row["seconds"] or 0)
    name = f"total of {count}" + (f" (+{len(empty)} empty)" if empty else "")
    totals = nodes, edges, f"{seconds:.2f}" if seconds else "-", f"{edges / segments:.1f}"
    yield _ROW.format(name, *totals, "", "", "").rstrip() + "\n"
