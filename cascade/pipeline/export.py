"""The last stage: model/, decode/ and results.json."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cascade.files import are_equal, atomic_folder, link_file, write_text
from cascade.model.config import WORDS
from cascade.model.folder import COMPILED_SUFFIX
from cascade.pipeline.config import BASELINE, ExperimentConfig
from cascade.pipeline.loading import Experiment
from cascade.pipeline.outline import refuse_replacing_inputs
from cascade.pipeline.workspace import Workspace
from cascade.viewer.experiment import VERSION

OUTPUTS = ("model", "decode", "results.json")


def export(
    experiment: Experiment, work: Workspace, variants: Mapping[str, Workspace], root: Path
) -> dict[str, Any]:
    """Write the outputs under `root`, where they have changed, and return the results."""
    config = work.config
    levels = [*config.levels, *([WORDS, *config.words.levels] if config.words else [])]
    found = work.results["systems"]
    # The baselines come first among the systems of their unit.
    systems = {name: found[name] | {"variant": False} for name in (*config.baselines, *found)}
    stages = {name: _stage_of(work, name) for name in levels}
    stages |= {name: work.folders[name] for name in config.baselines}
    for variant, varied in variants.items():
        marks = {"variant": True, "settings": experiment.variants[variant].changes}
        phones, final = list(varied.config.levels)[-1], list(varied.config.every_level)[-1]
        shown = {variant: final}
        if phones != final and _stage_of(varied, phones) not in stages.values():
            shown[f"{variant}.phones"] = phones
        for name, level in shown.items():
            systems[name] = varied.results["systems"][level] | marks
            stages[name] = _stage_of(varied, level)
    results: dict[str, Any] = {
        "version": VERSION,
        "name": experiment.name,
        "final": levels[-1],
        "final_phones": list(config.levels)[-1],
        "baseline": BASELINE,
        "matched": config.baselines[1:],  # all but `hybrid` get the cascade's n-grams
        "levels": levels,
        "networks": {},
        **work.results,
        "systems": systems,
    }
    scratch = root / ".export"  # a fixed name, so that what a killed run leaves is cleared away
    try:
        work.save(work.model(), scratch)
        _mirror(config, {Path(): scratch / "model"}, root / "model")
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    decodes = {Path(name): stage / "decode" for name, stage in stages.items()}
    _mirror(config, decodes, root / "decode")
    text, target = json.dumps(results, indent=1, default=str) + "\n", root / "results.json"
    if not target.is_file() or target.read_bytes() != text.encode():
        write_text(target, text)
    return results


def _stage_of(work: Workspace, system: str) -> Path:
    """Return the folder that holds a system's decodes."""
    return work.folders[f"lattices/{WORDS}" if system == WORDS else f"levels/{system}"]


def _mirror(config: ExperimentConfig, sources: Mapping[Path, Path], target: Path) -> None:
    """Make `target` hold copies of these folders, by their place in it, unless it already does."""
    files = {
        place / file.relative_to(source): file
        for place, source in sources.items()
        for file in source.rglob("*")
        if file.is_file()
    }
    present = {file.relative_to(target) for file in target.rglob("*") if file.is_file()}
    same = {name for name in present & files.keys() if are_equal(files[name], target / name)}
    if same == present == files.keys():
        return
    for name in present - same:
        refuse_replacing_inputs(config, target / name)
    with atomic_folder(target) as folder:
        for name, file in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            # An edit to a copy cannot reach a stage, but a compiled n-gram may be gigabytes.
            (link_file if file.suffix == COMPILED_SUFFIX else shutil.copyfile)(file, folder / name)
