"""Runs an experiment's stages, reusing each one that still holds."""

import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack
from copy import deepcopy
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch

from cascade.errors import CascadeError, located
from cascade.files import atomic_folder, write_text
from cascade.model.threads import single_threaded_libraries
from cascade.parallel import Executor
from cascade.pipeline.config import ExperimentConfig
from cascade.pipeline.export import OUTPUTS, export
from cascade.pipeline.loading import Experiment, merged, spelt_out
from cascade.pipeline.lock import owned
from cascade.pipeline.logs import log, logging_to
from cascade.pipeline.plan import Stage, plan
from cascade.pipeline.preflight import preflight
from cascade.pipeline.stamps import Stamp, digest, signatures
from cascade.pipeline.workspace import Workspace
from cascade.training import team
from cascade.training.checkpoints import Checkpoint

_EPOCHS = ".epochs"  # checkpoints of unfinished stages, by the stage's name and key


def run_experiment(
    experiment: Experiment,
    folder: Path,
    *,
    first: int | None = None,
    last: int | None = None,
    executor: Executor,
    say: Callable[[str], None] = print,
) -> dict[str, Any]:
    """Run the stages up to `last`, redoing all from `first` on, and return the results so far."""
    preflight(experiment.config)
    for name, variant in experiment.variants.items():
        with located(f"variant '{name}'"):
            preflight(variant.config)
    stages = plan(experiment.config)
    final = len(stages)
    last = final if last is None else min(last, final)
    if first is not None and first > last:
        raise CascadeError(f"--stage is {first}, but the last stage to run is {last}; lower it")
    with ExitStack() as stack:
        stack.enter_context(single_threaded_libraries())
        if leading := not team.rank():
            names = {stage.name.split("/")[0] for stage in stages}
            stack.enter_context(owned(folder, names | {*OUTPUTS, "config.yaml"}))
            (folder / _EPOCHS).mkdir(exist_ok=True)
            write_text(folder / "config.yaml", spelt_out(experiment.config))
        else:
            say = log.debug
        runner = _Runner(folder.absolute(), first, executor, say)
        work = runner.run(experiment.config, stages[: last + 1], None)
        if last < final:
            return work.results if leading else {}
        variants = {
            name: runner.run(variant.config, plan(variant.config, unread_lattices=False), name)
            for name, variant in experiment.variants.items()
        }
        say(f"stage {final}: export")
        return export(experiment, work, variants, folder) if leading else {}


class _Runner:
    def __init__(
        self, root: Path, first: int | None, executor: Executor, say: Callable[[str], None]
    ) -> None:
        self._root, self._first, self._executor, self._say = root, first, executor, say
        self._finished: dict[str, tuple[Path, Stamp]] = {}  # by key, for variants to share

    def run(self, config: ExperimentConfig, stages: list[Stage], variant: str | None) -> Workspace:
        work, outcome = Workspace(config, self._executor, variant is not None), ""
        home = self._root if variant is None else self._root / "variants" / variant
        for number, stage in enumerate(stages):
            title = f"stage {number}: {stage.name}" + (f" of {variant}" if variant else "")
            if not stage.needed:
                if variant is None:
                    self._say(f"{title} (not needed)")
                continue
            key = digest([outcome, stage.name, stage.settings])
            if key not in self._finished:
                stamp = self._obtained(stage, work, home, key, number, title)
                self._finished[key] = home / stage.name, stamp
            work.folders[stage.name], stamp = self._finished[key]
            work.results = merged(work.results, deepcopy(stamp.summary))
            timing = {"number": number, "name": stage.name, "seconds": stamp.seconds}
            work.results["stages"] = [*work.results.get("stages", []), timing]
            if system := work.results.get("systems", {}).get(stage.system):
                system["seconds"] = system.get("seconds", 0) + stamp.seconds
            outcome = stamp.outcome
        return work

    def _obtained(
        self, stage: Stage, work: Workspace, home: Path, key: str, number: int, title: str
    ) -> Stamp:
        epochs = home / _EPOCHS / stage.name
        work.checkpoint = Checkpoint(epochs / key)
        torch.manual_seed(1000 * work.config.seed + number)

        def is_needed() -> bool:
            if self._reusable(home / stage.name, key, number, title):
                return False
            for folder in epochs.glob("*"):
                if folder.name != key or (self._first is not None and number >= self._first):
                    shutil.rmtree(folder)
            return True

        def follow() -> None:
            with TemporaryDirectory(dir=self._root / _EPOCHS) as scratch:
                stage.make(work, Path(scratch))

        lead = partial(self._make, stage, work, home, key, number)
        team.together(is_needed, lead, follow if stage.shared else None)
        if not team.rank():
            shutil.rmtree(epochs, ignore_errors=True)
        stamp = Stamp.read(home / stage.name)
        assert stamp is not None
        return stamp

    def _reusable(self, folder: Path, key: str, number: int, title: str) -> bool:
        stamp = Stamp.read(folder)
        if self._first is not None and number >= self._first:
            self._say(title)
            return False
        if stamp is None:
            reason = ""
        elif stamp.key != key:
            reason = "its settings or an earlier stage changed"
        elif changed := stamp.changed_input(self._root):
            reason = f"{changed} changed"
        else:
            self._say(f"{title} (reused)")
            return True
        if self._first is not None and folder.parts[len(self._root.parts)] != "variants":
            raise CascadeError(
                f"{self._root}: --stage {self._first} needs {title}, but "
                f"{reason or 'it has not run'}; drop --stage, or lower it to {number}"
            )
        self._say(f"{title} ({reason})" if reason else title)
        return False

    def _make(self, stage: Stage, work: Workspace, home: Path, key: str, number: int) -> None:
        began = time.monotonic()
        log_file = home / "log" / f"{number}.{stage.name.replace('/', '.')}.log"
        with logging_to(log_file), atomic_folder(home / stage.name) as folder:
            log.info("%s with %s", stage.name, stage.settings)
            if team.size() > 1:
                log.info("in %d processes", team.size())
            made = stage.make(work, folder)
            inputs = signatures(made.inputs, self._root)
            stamp = Stamp(key, inputs, round(time.monotonic() - began, 2), dict(made.summary))
            stamp.write(folder)
            log.info("finished in %.1f s", stamp.seconds)
