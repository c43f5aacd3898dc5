"""`--nj` changes nothing that `decode` and `align` write."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

from cascade.data.inputs import read_for_decoding
from cascade.model import pieces
from cascade.model.forking import may_fork
from cascade.model.loading import load_cascade
from tests.experiments import cascade

MODEL = Path(__file__).parents[1] / "model/data/word_cascade_v2"


@pytest.fixture
def speech(tmp_path):
    """Enough recordings of noise for two processes, and one that is broken."""
    random, folder = np.random.default_rng(0), tmp_path / "speech"
    folder.mkdir()
    for number in range(17):
        soundfile.write(folder / f"{number}.wav", random.normal(0, 0.1, 9000 + 500 * number), 16000)
        (folder / f"{number}.lab").write_text(" ".join(random.choice(["a", "b"], 3)))
    (folder / "5.wav").write_text("not audio")
    return folder


@pytest.mark.parametrize("command", ["decode", "align"])
def test_processes_write_what_one_thread_writes(command, speech, tmp_path):
    def outcome(jobs):
        out = tmp_path / "out"
        options = ["--format=ctm", "-o", out / "ctm", "--lattices", out / "all.lat"]
        arguments = [command, MODEL, speech, *(options if command == "decode" else ["-o", out])]
        done = subprocess.run(
            [sys.executable, "-m", "cascade", *arguments, f"--nj={jobs}"], capture_output=True
        )
        files = {path: path.read_bytes() for path in out.rglob("[!.]*") if path.is_file()}
        shutil.rmtree(out)
        return done.returncode, done.stderr, files

    status, errors, files = outcome(2)
    assert status == 1 and b"5.wav" in errors and b"1 of 17" in errors and len(files) > 1
    assert (status, errors, files) == outcome(1)


def test_threads_share_the_pieces_of_one_recording(speech, monkeypatch):
    monkeypatch.setattr(pieces, "LONGEST", 30)
    arguments = "decode", MODEL, speech / "16.wav", "--format=json"
    assert cascade(*arguments, "--nj=3") == cascade(*arguments, "--nj=1") != ""


def test_others_code_pipes_and_containers_stay_on_threads(speech):
    class Foreign(torch.nn.Module):
        pass

    model, (first, *_) = load_cascade(MODEL), read_for_decoding([speech]).utterances
    assert may_fork(model, [first])
    assert not may_fork(model, [first, replace(first, recording_info=None)])
    assert not may_fork(model, [first, replace(first, audio_file=Path("talk.m4a"))])
    model.levels["level1"].features.append(Foreign())
    assert not may_fork(model, [first])
