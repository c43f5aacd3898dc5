"""Runs per-utterance work on Dask workers: a scheduler's own, or jobs of Slurm or SGE."""

import pickle
import shutil
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from cascade import __version__
from cascade.errors import CascadeError, located
from cascade.formats.yaml_text import read_yaml
from cascade.model.threads import hold_libraries_to_one_thread
from cascade.parallel import Executor, Item, Result
from cascade.registry import MODULE_PREFIX
from cascade.settings import Settings, validated

_CHUNK = 8  # items in a task
_CONNECT_SECONDS = 10
_LOOPBACK = "127.0.0.1"


class QueueConfig(Settings):
    kind: Literal["slurm", "sge"] = Field(description="the batch system")
    jobs: int = Field(ge=1, le=10_000, description="how many jobs to submit, each with one core")
    memory: str = Field("4GB", description="the memory of each job")
    walltime: str = Field(
        "12:00:00",
        pattern=":",
        description="the time after which a job ends; it is not submitted again",
    )
    host: str = Field(_LOOPBACK, description="the address at which the jobs reach this machine")
    options: dict[str, Any] = Field(
        {}, description="further options for dask-jobqueue, such as `queue`"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.options.get("interface") and "host" in self.model_fields_set:
            raise ValueError("`host` and options.interface both say where to listen; keep one")
        return self


@contextmanager
def executor_for(cluster: str | None, jobs: int) -> Iterator[Executor]:
    """`cluster` is a scheduler's address, or a YAML file that describes a queue."""
    if cluster is None:
        yield Executor(jobs)
        return
    queue = None if "://" in cluster else _queue_config(Path(cluster))
    if not (find_spec("distributed") and (queue is None or find_spec("dask_jobqueue"))):
        raise CascadeError("--cluster needs Dask; run `tools/setup.sh cluster`")
    with ExitStack() as stack:
        with located(cluster):
            scheduler = stack.enter_context(_submitted(queue)) if queue else cluster
            client = stack.enter_context(_connected(scheduler))
        yield DaskExecutor(jobs, client)


def _connected(scheduler: Any) -> Any:
    from distributed import Client

    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise CascadeError("no Dask scheduler answers; start one, or drop --cluster") from None


def _queue_config(path: Path) -> QueueConfig:
    values = read_yaml(path)
    with located(path):
        return validated(QueueConfig, values)


@contextmanager
def _submitted(config: QueueConfig) -> Iterator[Any]:
    from dask.utils import parse_bytes
    from dask_jobqueue import SGECluster, SLURMCluster

    # Dask's status pages cannot be turned off, only kept to loopback.
    status = f"{_LOOPBACK}:0"
    # Dask gives an interface to the scheduler and to the workers, and refuses a host beside it.
    host = {} if config.options.get("interface") else {"host": config.host}
    local = ["--host", _LOOPBACK] if host.get("host") == _LOOPBACK else []
    defaults = {
        "cores": 1,
        "memory": config.memory,
        "walltime": config.walltime,
        "scheduler_options": {**host, "dashboard": False, "dashboard_address": status},
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", status, *local],
    }
    try:
        mebibytes = -(-parse_bytes(config.memory) // 2**20)
    except ValueError:
        raise CascadeError(f"memory is '{config.memory}'; write a size such as 4GB") from None
    if config.kind == "sge":  # Dask asks Slurm for the memory, but not SGE.
        defaults["resource_spec"] = f"mem_free={mebibytes}M"
    kind = SLURMCluster if config.kind == "slurm" else SGECluster
    if not shutil.which(command := kind.job_cls.submit_command):
        raise CascadeError(f"there is no `{command}` here; correct `kind`, or run on a login node")

    async def submit(queue: Any) -> None:
        queue.scale(config.jobs)
        await queue  # or a refusal would only be logged

    with ExitStack() as stack:
        try:
            queue = stack.enter_context(kind(**defaults | config.options))
            queue.sync(submit, queue)
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            cause = " ".join(str(error).split())[-300:]
            with suppress(Exception):  # it closes badly with a job that never started
                stack.close()
            raise CascadeError(f"no job was submitted ({cause}); correct `options`") from None
        yield queue


class DaskExecutor(Executor):
    """Workers must have this release, and see the same files at the same paths."""

    is_local = False

    def __init__(self, jobs: int, client: Any) -> None:
        super().__init__(jobs)
        self._client = client

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        import cloudpickle

        for name, module in list(sys.modules.items()):
            if name.startswith(MODULE_PREFIX):
                cloudpickle.register_pickle_by_value(module)
        if not (threads := self._threads()):
            print("  waiting for a worker", file=sys.stderr)
            self._client.wait_for_workers(1)
        # A task, unlike scattered data, is made again if its worker dies.
        packed = self._client.submit(bytes, cloudpickle.dumps(work), pure=False)
        pending: deque[Any] = deque()
        remaining = iter(items)
        while chunk := list(islice(remaining, _CHUNK)):
            task = _run, packed, cloudpickle.dumps(chunk), __version__
            pending.append(self._client.submit(*task, pure=False))
            if len(pending) > 3 * threads:
                yield from _results(pending.popleft())
                threads = self._threads()
        while pending:
            yield from _results(pending.popleft())

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())


def _results(future: Any) -> list[Any]:
    from distributed import CancelledError, KilledWorker

    try:
        return list(future.result())
    except KilledWorker:
        raise CascadeError("several workers died on one task; give them more memory") from None
    except CancelledError:
        raise CascadeError("the scheduler has gone; start it, and run this again") from None


def _run(packed: bytes, chunk: bytes, version: str) -> list[Any]:
    """On a worker. Only what this run has just pickled is unpickled, and never a file."""
    if version != __version__:
        raise CascadeError(f"a worker has release {__version__}; install {version} there")
    hold_libraries_to_one_thread()
    return list(map(_unpacked(packed), pickle.loads(chunk)))


_unpacked = lru_cache(2)(pickle.loads)
