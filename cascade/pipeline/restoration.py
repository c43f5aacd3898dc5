"""Makes finished stages' large files again, when a later stage needs what has been removed."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import torch

from cascade.pipeline.plan import Stage
from cascade.pipeline.workspace import Workspace


class Restoration:
    """Knows a run's finished stages. `say` is given a line for each one that is restored."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._finished: dict[str, tuple[Stage, Workspace]] = {}
        self._whole: set[tuple[str, bool]] = set()

    def add(self, stage: Stage, work: Workspace) -> None:
        """Note a stage that has just been made or reused, and the workspace as it leaves it."""
        self._finished[stage.name] = stage, replace(work, folders=dict(work.folders))

    def make_whole(self, names: Iterable[str], with_train: bool) -> None:
        """Write what these stages lack of dev and test, and perhaps of train."""
        for name in names:
            stage, work = self._finished[name]
            if stage.restorer is None or (name, with_train) in self._whole:
                continue
            self._whole.add((name, with_train))
            folder, splits = work.folders[name], work.reported_splits() + ["train"] * with_train
            # Building a model draws random numbers, which the waiting stage must not lose.
            with torch.random.fork_rng(devices=()):
                if missing := stage.restorer.missing(work, folder, splits):
                    self.make_whole(stage.opens, "train" in missing)
                    self._say(f"  restoring {name}: {', '.join(missing)}")
                    stage.restorer.restore(work, folder, missing)
