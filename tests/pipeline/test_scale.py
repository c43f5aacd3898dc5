"""Dask workers, a batch queue and torchrun, all on this machine's loopback address."""

import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path
from unittest.mock import patch

import cloudpickle
import psutil
import pytest
import torch
from distributed import Client, LocalCluster, WorkerPlugin

from cascade import CascadeError, Model
from cascade.data.corpus import Corpus
from cascade.formats.text import read_text
from cascade.networks.device import choose_device
from cascade.parallel import Executor
from cascade.pipeline.loading import load_experiment
from cascade.pipeline.runner import run_experiment
from tests import brief
from tests.experiments import assert_same_outputs, cascade, results, stages_run, write_config
from tests.miniature import random_features

OWN_FAMILY = """
import cascade, torch
class Own(cascade.Feature):
    class Options(cascade.Feature.Options):
        start: float = 0.1
    def __init__(self, options, context):
        super().__init__(options, context)
        self.weight = torch.nn.Parameter(torch.full((context.num_labels,), options.start))
    def forward(self, edges):
        return self.weight[edges.label]
"""


class Dying(WorkerPlugin):
    """The first worker to start its twentieth task is killed in it."""

    def __init__(self, mark):
        self.mark, self.tasks = mark, 0

    def transition(self, key, start, finish, **_):
        self.tasks += finish == "executing"
        if self.tasks == 20 and not self.mark.exists():
            self.mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)


def listening():
    processes = psutil.Process().children(recursive=True)
    sockets = [each for own in [psutil.Process(), *processes] for each in own.net_connections()]
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


def test_dask_gives_the_local_result_though_a_worker_is_killed(copied, finished, cluster, tmp_path):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    config, exp = copied
    for stage in ("features", "posteriors", "hybrid", "levels", "lattices"):
        shutil.rmtree(exp / stage)
    (tmp_path / "own.py").write_text(OWN_FAMILY)
    level = {"features": ["previous", f"{tmp_path}/own.py:Own"], "lm": None, "optimiser": "rprop"}
    settings = {"extends": str(config), "variants": {"own": {"levels.level3": level}}}
    config = write_config(tmp_path / "own.yaml", settings)
    with Client(cluster) as client:
        client.register_plugin(Dying(tmp_path / "killed"))
    printed = cascade("run", config, "--exp", exp, "--cluster", cluster.scheduler_address)
    assert cluster.scheduler.n_tasks > 100
    assert (tmp_path / "killed").exists()
    assert {"features", "posteriors", "lattices/level3"} < set(stages_run(printed))
    assert_same_outputs(exp, finished[1])
    assert results(exp)["systems"]["own"]["curve"][1]["loss"] > 0


def test_dask_runs_the_later_stages_and_is_sent_no_index(with_later_stages, cluster, tmp_path):
    """A pass sends its work once, and then each task names only its own few utterances."""
    config, whole, _ = with_later_stages
    exp = shutil.copytree(whole, tmp_path / "exp")
    for stage in set(exp.glob("*/")) - {exp / name for name in ("data", "network", "neural_lm")}:
        shutil.rmtree(stage)
    with patch.object(Client, "submit", autospec=True, side_effect=Client.submit) as submit:
        printed = cascade("run", config, "--exp", exp, "--cluster", cluster.scheduler_address)
    assert {"encoders/outside", "lattices/words", "matched", "ctc"} < set(stages_run(printed))
    assert_same_outputs(exp, whole)
    passes = [call.args[2] for call in submit.call_args_list if call.args[1] is bytes]
    tasks = [call.args[3] for call in submit.call_args_list if call.args[1] is not bytes]
    ids = [key.encode() for key in Corpus(exp / "features").every_id()]
    assert len(passes) > 30 and any(key in task for key in ids for task in tasks)
    assert not [key for key in ids for work in passes if key in work]
    assert max(map(len, tasks)) < 4000


def test_a_worker_reads_an_index_once_however_many_passes_bring_it(finished):
    corpus = Corpus(finished[1] / "features")
    key = corpus.ids("dev")[0]
    segments = corpus.segments(key)
    sent = pickle.dumps(corpus)
    assert len(sent) < 2500 < (corpus.folder / "corpus.json").stat().st_size / 3
    with patch("cascade.data.corpus.read_text", wraps=read_text) as read:
        for copy in (pickle.loads(sent) for _ in range(3)):
            assert copy.num_frames(key) == copy.segments(key)[-1, 1] == segments[-1, 1]
    assert read.call_count == 1


class Remote(Executor):
    """Stands for a cluster, whose workers get a copy of the work."""

    is_local = False

    def map(self, work, items):
        return map(pickle.loads(cloudpickle.dumps(work)), items)


def test_networks_stay_on_the_cpu_when_they_go_to_workers(copied, finished, monkeypatch):
    """The device `meta`, which holds no numbers, stands in for the driver's GPU."""
    monkeypatch.setattr("cascade.pipeline.workspace.choose_device", lambda _: torch.device("meta"))
    config, exp = copied
    run = partial(run_experiment, load_experiment(str(config)), exp, first=5, last=5)
    with pytest.raises(NotImplementedError, match="meta"):
        run(executor=Executor())
    run(executor=Remote())
    stream = "posteriors/frame.arrays"
    assert (exp / stream).read_bytes() == (finished[1] / stream).read_bytes()


@pytest.mark.parametrize(
    ("seen", "setting", "chosen"),
    [
        (None, "auto", "cpu"),
        ("cuda", "auto", "cuda"),
        ("cuda", "cpu", "cpu"),
        ("cuda", "cuda:0", "cuda:0"),
        ("mps", "auto", "cpu"),
        ("mps", "mps", "mps"),
        ("cuda", "cuda:1", None),
        ("cuda", "mps", None),
        (None, "cuda", None),
        (None, "gpu", None),
    ],
)
def test_the_device_is_the_one_asked_for_and_never_mps_unasked(seen, setting, chosen, monkeypatch):
    monkeypatch.setattr(
        "torch.accelerator.current_accelerator", lambda **_: seen and torch.device(seen)
    )
    monkeypatch.setattr("torch.accelerator.device_count", lambda: 1)
    if chosen:
        assert choose_device(setting) == torch.device(chosen)
    else:
        with pytest.raises(CascadeError, match=f"device is '{setting}'"):
            choose_device(setting)


@pytest.mark.parametrize("name", ["phones_v1", "words_v1"])
def test_every_part_of_a_model_can_go_to_a_worker_after_use(name):
    model = Model(Path(__file__).parents[1] / "model/data" / name)
    before = model.decode_features(random_features(40) / 10)
    assert (
        pickle.loads(cloudpickle.dumps(model)).decode_features(random_features(40) / 10) == before
    )


SUBMIT = """#!/bin/sh
for script; do :; done
cp "$script" {folder}/job
case $0 in *sbatch) sh {folder}/job >{folder}/log 2>&1 & ;; esac
echo 1
"""


@pytest.mark.parametrize(
    ("kind", "submit", "cancel", "header"),
    [
        ("slurm", "sbatch", "scancel", "#SBATCH -p short"),
        ("sge", "qsub", "qdel", "#$ -q short\n#$ -l mem_free=3815M"),
    ],
)
def test_a_queues_jobs_do_the_work_and_listen_on_loopback(
    kind, submit, cancel, header, tmp_path, monkeypatch
):
    """The batch system is a mock that runs each job's script here."""
    from cascade.pipeline.cluster import executor_for

    for name, text in {submit: SUBMIT, cancel: "#!/bin/sh\ntouch {folder}/cancelled\n"}.items():
        (tmp_path / name).write_text(text.format(folder=tmp_path))
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    queue = {"kind": kind, "jobs": 1, "options": {"queue": "short"}}
    if kind == "slurm":  # its worker really starts, and would die if given a host as well
        queue["options"]["interface"] = "lo0" if sys.platform == "darwin" else "lo"
    with executor_for(str(write_config(tmp_path / "queue.yaml", queue)), 1) as executor:
        assert listening() == {"127.0.0.1"}
        if kind == "slurm":  # the rest is the same for both, and a worker is slow to start
            found = list(executor.map(lambda item: (2 * item, os.getpid()), range(30)))
            assert [value for value, _ in found] == list(range(0, 60, 2))
            worker = psutil.Process(found[0][1])
            assert worker != psutil.Process()
            sockets = [*worker.net_connections(), *worker.parent().net_connections()]
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
    assert header in (tmp_path / "job").read_text()
    assert ("--host 127.0.0.1" in (tmp_path / "job").read_text()) == (kind == "sge")
    assert (tmp_path / "cancelled").exists()


@pytest.mark.parametrize(
    ("queue", "message"),
    [
        ({"kind": "pbs", "jobs": 1}, "queue.yaml: kind: got 'pbs'"),
        ({"kind": "slurm", "jobs": 1}, "queue.yaml: there is no `sbatch`"),
        ({"kind": "sge", "jobs": 1}, "queue.yaml: no job was submitted .*no such queue"),
        ({"kind": "sge", "jobs": 1, "memory": "much"}, "queue.yaml: memory is 'much'"),
        (
            {"kind": "sge", "jobs": 1, "host": "127.0.0.1", "options": {"interface": "lo"}},
            "keep one",
        ),
    ],
)
def test_a_queue_that_cannot_be_used_is_refused(queue, message, tmp_path, monkeypatch):
    (tmp_path / "qsub").write_text("#!/bin/sh\necho no such queue >&2\nexit 1\n")
    (tmp_path / "qsub").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(CascadeError, match=message):
        cascade("run", "--exp", tmp_path, "--cluster", write_config(tmp_path / "queue.yaml", queue))


def test_two_gloo_processes_train_the_networks_and_the_levels_as_one_does(copied, finished):
    config, exp = copied
    for stage in ("network", "levels/level2", "segment"):
        shutil.rmtree(exp / stage)
    launch = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--standalone"]
    run = [brief.__file__, "run", config, "--exp", exp, "--nj=1"]
    done = subprocess.run([*launch, "--local-addr=127.0.0.1", *run], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert stages_run(done.stdout) == ["network", "segment", "levels/level2"]
    assert re.search("in 2 processes", Path(exp / "log/3.network.log").read_text())
    weights = "segment/model/weights.safetensors"
    assert (exp / weights).read_bytes() == (finished[1] / weights).read_bytes()
    own, alone = (results(each)["systems"]["level2"]["curve"][1] for each in (exp, finished[1]))
    assert own == pytest.approx(alone, 1e-4)
