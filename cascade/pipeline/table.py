"""The results table that a run ends with."""

from collections.abc import Mapping
from typing import Any

_COLUMNS = {
    "error %": ("error_rate", ".2f"),
    "sub": ("substitutions", "d"),
    "del": ("deletions", "d"),
    "ins": ("insertions", "d"),
    "density": ("density", ".1f"),
    "oracle %": ("oracle_error_rate", ".2f"),
    "hit %": ("hit_rate", ".1f"),
}


def results_table(results: Mapping[str, Any]) -> str:
    """Give a row for each system and split. Density and oracle error are of its lattices."""
    entries = [
        (name, split, system)
        for split in ("dev", "test")
        for name, system in results["systems"].items()
        if split in system
    ]
    entries.sort(key=lambda entry: "unit" in entry[2])
    with_words = "unit" in entries[-1][2]
    columns = dict(_COLUMNS)
    if not any("hit_rate" in system[split] for _, split, system in entries):
        del columns["hit %"]
    names = ["system", *["unit"] * with_words, "set"]
    rows = [[*names, *columns, "time s"]]
    for name, split, system in entries:
        values = system[split]
        cells = [format(values[k], style) if k in values else "-" for k, style in columns.values()]
        unit = [system.get("unit", "phones")] * with_words
        rows.append([name, *unit, split, *cells, f"{system['seconds']:.0f}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = [str.ljust] * len(names) + [str.rjust] * (len(widths) - len(names))
    lines = [
        "  ".join(pad(cell, width) for pad, cell, width in zip(aligned, row, widths, strict=True))
        for row in rows
    ]
    for split, found in results.get("data", {}).items():
        lines.append(f"{split}: {found['utterances']} utterances, {_losses(found)}")
    for name, network in results.get("networks", {}).items():
        measure = "error by greedy decoding" if name == "ctc" else "classification error"
        lines.append(f"{name} network: {network['dev_error_rate']:.2f}% {measure} on dev")
    for split, found in results.get("agreement", {}).items():
        lines.append(
            f"{split}: {found['within_20_ms']:.1f}% of {found['boundaries']} boundaries "
            "lie within 20 ms of those in data.references"
        )
    return "\n".join(lines)


def _losses(split: Mapping[str, Any]) -> str:
    """Say what would flatter an error rate: utterances that are skipped, or were trained on."""
    if split["skipped"] is None:
        skipped = "not counting any that were skipped (--stage 2 counts them)"
    else:
        skipped = f"{len(split['skipped'])} skipped and counted as deleted"
        if unknown := split["without_reference"]:
            skipped += f" (but for {unknown} with no reference)"
    return f"{skipped}, {split['also_in_train']} also in train"
