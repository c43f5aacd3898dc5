"""Runs that are killed, interrupted, short of disk space, or started twice."""

import os
import signal
import time

import numpy as np
import pytest

from cascade import CascadeError
from tests.experiments import assert_same_outputs, cascade, results, stages_run
from tests.processes import started, wait_for

# The stages of `with_later_stages` that run code which those of `finished` do not.
LATER = {"encoders/outside", "network", "lattices/words", "neural_lm", "levels/learned"}
LATER |= {"matched", "matched_words", "ctc_network", "ctc"}


@pytest.mark.parametrize("experiment", ["finished", "with_later_stages"])
def test_a_run_killed_in_every_stage_ends_as_the_whole_one_did(experiment, request, tmp_path):
    config, whole, _ = request.getfixturevalue(experiment)
    run, rng = ["run", config, "--exp", tmp_path, "--nj", 2], np.random.default_rng(0)
    stages = [*results(whole)["stages"], {"name": "export", "seconds": 0.02}]
    for stage in (each for each in stages if experiment == "finished" or each["name"] in LATER):
        with started(*run) as (_, output):
            assert wait_for(output, f": {stage['name']}")
            time.sleep(0.7 * stage["seconds"] * rng.random())
    cascade(*run)
    assert_same_outputs(tmp_path, whole)
    assert not [*tmp_path.rglob(".*.partial/*"), *tmp_path.glob(".epochs/**/*.safetensors")]


def test_ctrl_c_stops_training_which_then_resumes_while_no_other_run_may_start(copied, finished):
    config, exp = copied
    (exp / "network/stage.json").unlink()
    endless = ["run", config, "--exp", exp, "--set", "network.epochs=10000"]
    for attempt in range(2):
        with started(*endless) as (process, output):
            assert wait_for(output, "stage 3: network")
            with pytest.raises(CascadeError, match="another run"):
                cascade("run", config, "--exp", exp)
            log = exp / "log/3.network.log"
            while process.is_alive() and not (
                "resuming after epoch" in log.read_text()
                if attempt
                else any(exp.glob(".epochs/network/*/epoch*"))
            ):
                time.sleep(0.05)
            os.kill(process.pid, signal.SIGINT)
            assert output.read().strip() == "Aborted!"
            process.join()
            assert process.exitcode == 1
    assert stages_run(cascade("run", config, "--exp", exp, "--stop-stage", 3)) == ["network"]
    assert "resuming" not in log.read_text()
    weights = "network/model/weights.safetensors"
    assert (exp / weights).read_bytes() == (finished[1] / weights).read_bytes()


@pytest.mark.parametrize("stage", ["features", "posteriors", "lattices/level2", "model"])
def test_a_write_that_fails_leaves_nothing_that_passes_for_whole(copied, finished, stage):
    """A limit on the size of files stands in for a full disk."""
    config, exp = copied
    largest = max(path.stat().st_size for path in (exp / stage).rglob("*"))
    (exp / stage).rename(exp.parent / "aside")
    with started("run", config, "--exp", exp, file_bytes=largest - 1) as (process, output):
        last = output.read().splitlines()[-1]
        process.join()
    assert process.exitcode == 1
    assert last.startswith("error: ") and last.endswith("the free disk space")
    assert not (exp / stage).exists() and not list(exp.rglob("*.partial"))
    cascade("run", config, "--exp", exp)
    assert_same_outputs(exp, finished[1])
