"""Runs an experiment's stages, reusing each one that still holds."""

import shutil
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from copy import deepcopy
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import torch

from cascade.errors import CascadeError
from cascade.files import atomic_folder, link_duplicates, write_text
from cascade.model.threads import single_threaded_libraries
from cascade.parallel import Executor
from cascade.pipeline.export import OUTPUTS, export
from cascade.pipeline.loading import Experiment, spelt_out
from cascade.pipeline.lock import owned
from cascade.pipeline.logs import log, logging_to
from cascade.pipeline.migration import upgrade_stamps
from cascade.pipeline.outline import refuse_replacing_inputs
from cascade.pipeline.plan import Plan, Stage, plan_experiment
from cascade.pipeline.restoration import Restoration
from cascade.pipeline.stamps import VERSION, Stamp, signatures, stage_key
from cascade.pipeline.workspace import Workspace
from cascade.settings import merged
from cascade.training import distributed
from cascade.training.checkpoints import Checkpoint

_EPOCHS = ".epochs"  # checkpoints of unfinished stages, by the stage's name and key
_NOT_RUN = "it has not run"


def run_experiment(
    experiment: Experiment,
    folder: Path,
    *,
    first: int | None = None,
    last: int | None = None,
    executor: Executor,
    say: Callable[[str], None] = print,
    dry_run: bool = False,
    restore: bool = False,
) -> dict[str, Any]:
    """Run the stages up to `last`, redoing all from `first` on, and return the results so far.

    `say` is given a line for each stage. A dry run only says them, and writes nothing. Files
    that `cascade clean` removed are made again as stages need them, or all of them with `restore`.
    """
    plans, root = plan_experiment(experiment), folder.absolute()
    main, *variants = plans
    final = main.stages[-1].number + 1
    last = final if last is None else min(last, final)
    if first is not None and first > last:
        raise CascadeError(f"--stage is {first}, but the last stage to run is {last}; lower it")
    with ExitStack() as stack:
        stack.enter_context(single_threaded_libraries())
        if writing := not (distributed.rank() or dry_run):
            names = {stage.name.split("/")[0] for stage in main.stages}
            stack.enter_context(owned(folder, names | {*OUTPUTS, "config.yaml"}))
            for stage_folder, stamp in reversed(upgrade_stamps(root, plans).items()):
                stamp.write(stage_folder)
            (folder / _EPOCHS).mkdir(exist_ok=True)
            write_text(folder / "config.yaml", spelt_out(experiment.config))
        say = log.debug if distributed.rank() else say
        runner = (_DryRunner if dry_run else _Runner)(
            root, first, executor, say, restore and writing
        )
        if isinstance(runner, _DryRunner):
            runner.upgraded = upgrade_stamps(root, plans)
        work = runner.run(main._replace(stages=[s for s in main.stages if s.number <= last]))
        if last < final:
            return work.results if writing else {}
        varied = {str(plan.variant): runner.run(plan) for plan in variants}
        say(f"stage {final}: export")
        return export(experiment, work, varied, folder) if writing else {}


class _Job(NamedTuple):
    """A stage, once the outcomes of those that it reads are known."""

    stage: Stage
    reads: dict[str, str]
    home: Path
    title: str

    @property
    def key(self) -> str:
        return stage_key(self.stage.name, self.stage.settings, self.reads)

    @property
    def folder(self) -> Path:
        return self.home / self.stage.name

    def stamp(self, inputs: dict[str, list[Any]], seconds: float, summary: Any) -> Stamp:
        return Stamp(self.key, inputs, seconds, dict(summary), self.stage.settings, self.reads)


class _Runner:
    def __init__(
        self,
        root: Path,
        first: int | None,
        executor: Executor,
        say: Callable[[str], None],
        restore: bool,
    ) -> None:
        self._root, self._first, self._executor, self._say = root, first, executor, say
        self._restores_all = restore
        self._finished: dict[str, tuple[Path, Stamp]] = {}  # by key, for variants to share

    def run(self, plan: Plan) -> Workspace:
        work = Workspace(plan.config, self._executor, bool(plan.variant))
        outcomes: dict[str, str] = {}
        earlier = Restoration(self._say)
        for stage in plan.stages:
            title = f"stage {stage.number}: {stage.name}" + f" of {plan.variant}" * work.variant
            if not stage.needed:
                if not work.variant:
                    self._say(f"{title} (not needed)")
                continue
            reads = {name: outcomes[name] for name in stage.reads}
            job = _Job(stage, reads, plan.home(self._root), title)
            if job.key not in self._finished:
                self._finished[job.key] = job.folder, self._obtain(job, work, earlier)
            work.folders[stage.name], stamp = self._finished[job.key]
            work.results = merged(work.results, deepcopy(stamp.summary))
            timing = {"number": stage.number, "name": stage.name, "seconds": stamp.seconds}
            work.results["stages"] = [*work.results.get("stages", []), timing]
            if system := work.results.get("systems", {}).get(stage.system):
                system["seconds"] = system.get("seconds", 0) + stamp.seconds
            outcomes[stage.name] = stamp.outcome
            earlier.add(stage, work)
            if self._restores_all:
                earlier.make_whole([stage.name], stage.with_train)
        return work

    def _obtain(self, job: _Job, work: Workspace, earlier: Restoration) -> Stamp:
        """Reuse the stage or make it, and return its stamp."""
        epochs = job.home / _EPOCHS / job.stage.name
        work.checkpoint = Checkpoint(epochs / job.key)
        torch.manual_seed(1000 * work.config.seed + job.stage.number)

        def is_needed() -> bool:
            reason = self._reason_to_make(job, Stamp.read(job.folder))
            self._say(job.title if reason == _NOT_RUN else f"{job.title} ({reason or 'reused'})")
            for folder in epochs.glob("*"):
                if folder.name != job.key or self._is_forced(job):
                    shutil.rmtree(folder)
            if reason:
                earlier.make_whole(job.stage.opens, job.stage.with_train)
            return reason is not None

        def follow() -> None:
            with TemporaryDirectory(dir=self._root / _EPOCHS) as scratch:
                job.stage.make(work, Path(scratch))

        lead = partial(self._make, job, work)
        distributed.together(is_needed, lead, follow if job.stage.shared else None)
        if not distributed.rank():
            shutil.rmtree(epochs, ignore_errors=True)
        stamp = Stamp.read(job.folder)
        assert stamp is not None
        return stamp

    def _is_forced(self, job: _Job) -> bool:
        return self._first is not None and job.stage.number >= self._first

    def _reason_to_make(self, job: _Job, stamp: Stamp | None) -> str | None:
        """Return None if the stage that left `stamp` can be reused."""
        if self._is_forced(job):
            return f"--stage is {self._first}"
        if stamp is None:
            reason = _NOT_RUN
        elif stamp.version < VERSION:
            reason = "its settings or an earlier stage changed"
        elif stamp.key != job.key:
            changes = stamp.changes(job.stage.settings, job.reads)
            reason = f"{', '.join(changes) or 'its settings'} changed"
        elif changed := next(stamp.changed_inputs(self._root), None):
            reason = f"{changed} changed"
        else:
            return None
        if self._first is not None and job.home == self._root:
            raise CascadeError(
                f"{self._root}: --stage {self._first} needs {job.title}, but {reason}; "
                f"drop --stage, or lower it to {job.stage.number}"
            )
        return reason

    def _make(self, job: _Job, work: Workspace) -> None:
        refuse_replacing_inputs(work.config, job.folder)
        began, stage = time.monotonic(), job.stage
        log_file = job.home / "log" / f"{stage.number}.{stage.name.replace('/', '.')}.log"
        with logging_to(log_file), atomic_folder(job.folder) as folder:
            log.info("%s with %s", stage.name, stage.settings)
            if distributed.size() > 1:
                log.info("in %d processes", distributed.size())
            made = stage.make(work, folder)
            _share_copies(folder, work.folders.values())
            inputs = signatures(made.inputs, self._root)
            stamp = job.stamp(inputs, round(time.monotonic() - began, 2), made.summary)
            stamp.write(folder)
            log.info("finished in %.1f s", stamp.seconds)


def _share_copies(folder: Path, earlier: Iterable[Path]) -> None:
    """Store once what many stages hold alike: n-gram models, lexicons, weights and references."""

    def files(stage: Path) -> list[Path]:
        return sorted([*stage.glob("model/*"), *stage.glob("decode/*/ref.*")])

    link_duplicates(files(folder), (path for stage in earlier for path in files(stage)))


class _DryRunner(_Runner):
    """Says what would be done. It takes a stage to read the same files as when it last ran."""

    upgraded: dict[Path, Stamp]

    def _obtain(self, job: _Job, work: Workspace, earlier: Restoration) -> Stamp:
        stamp = self.upgraded.get(job.folder) or Stamp.read(job.folder)
        reason = self._reason_to_make(job, stamp)
        self._say(f"{job.title} ({f'would run: {reason}' if reason else 'would be reused'})")
        if stamp and not reason:
            return stamp
        files = (self._root / name for name in (stamp.inputs if stamp else ()))
        return job.stamp(signatures(files, self._root), 0, {})
