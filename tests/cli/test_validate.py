import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

from cascade.cli.validate import command


@pytest.fixture
def data(tmp_path):
    soundfile.write(tmp_path / "r.wav", np.full(8000 * 18, 0.1), 8000)
    (tmp_path / "wav.scp").write_text(f"u {tmp_path}/r.wav\nv {tmp_path}/r.wav\n")
    (tmp_path / "utt2spk").write_text("u s\nv s\n")
    (tmp_path / "phones.ctm").write_text("u 1 0 17.98 a\nv 1 1 17 b\n")
    return tmp_path


def test_good_data_is_summarised(data):
    result = CliRunner().invoke(command, [str(data), "--set", "labels.map={b: a}"])
    lines = [" ".join(line.split()) for line in result.output.splitlines()]
    assert result.exit_code == 0
    assert {"hours 0.010", "speakers 1", "a 2 17.000 17.500 18.000"} <= set(lines)
    assert "labels 2; silence: sil" in lines


def test_every_problem_is_listed_with_its_line(data):
    with (data / "wav.scp").open("a") as stream:
        stream.write(f"gone nowhere.wav\npiped cat x |\nu other.wav\nfast {data}/r.wav\n")
    with (data / "phones.ctm").open("a") as stream:
        stream.write("v 1 x 1 a\nfast 1 0 6 a\ngone 1 0 1 a\ngone 1 0.5 1 a\n")
    result = CliRunner().invoke(command, [str(data)])
    assert result.exit_code == 1
    for place, cause in {
        "wav.scp:3": "No such file",
        "wav.scp:4": "--allow-commands",
        "wav.scp:5": "also at",
        "wav.scp:6": "not in utt2spk",
        "phones.ctm:3": "'x' is not a time",
        "phones.ctm:4": "subsampled by 3",
        "phones.ctm:5": "overlaps",
    }.items():
        assert any(f"{place}: " in line and cause in line for line in result.output.splitlines())
