import json
import shutil

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import cascade as package
from cascade.evaluation.errors import count_errors
from cascade.formats.transcripts import read_transcripts
from tests.experiments import cascade


@pytest.fixture
def model(finished, tmp_path):
    return shutil.copytree(finished[1] / "model", tmp_path / "elsewhere")


@pytest.fixture
def audio(finished):
    return sorted((finished[0].parent / "speech/test").glob("*.wav"))[:2]


@pytest.fixture
def expected(finished):
    return read_transcripts(finished[1] / "decode/level3/test/hyp.trn")


def test_the_command_and_python_repeat_the_experiments_decode(model, audio, expected):
    lines = cascade("decode", model, *audio).splitlines()
    assert lines == [" ".join([path.stem, *expected[path.stem]]) for path in audio]
    assert package.Model(model).decode(audio[0]).tokens == expected[audio[0].stem]


def test_stereo_flac_at_another_rate_decodes_much_the_same(model, audio, expected, tmp_path):
    samples = resample_poly(soundfile.read(audio[0])[0], 441, 160)
    soundfile.write(tmp_path / "u.flac", np.stack([samples, samples], 1), 44100)
    tokens = cascade("decode", model, tmp_path / "u.flac").split()[1:]
    assert count_errors(expected[audio[0].stem], tokens).rate < 20


def test_every_format_holds_the_same_segments(model, audio, tmp_path):
    lattices = tmp_path / "out.lat"
    entry = json.loads(cascade("decode", model, audio[0], "--format=json", "--lattices", lattices))
    labels = [segment["label"] for segment in entry["segments"]]
    assert entry["segments"][-1]["end"] == pytest.approx(
        soundfile.info(audio[0]).duration, abs=0.011
    )
    assert cascade("decode", model, audio[0], "--format=ctm").split()[4::5] == labels
    assert cascade("lattice", "best", lattices).split()[1:] == entry["tokens"]
    cascade("decode", model, *audio, "--format=textgrid", "-o", tmp_path / "grids")
    assert (tmp_path / f"grids/{audio[0].stem}.TextGrid").read_text().count("text =") == len(labels)


@pytest.mark.parametrize("samples", [160, 320, 16000])
def test_a_moment_of_digital_silence_decodes(model, samples):
    segments = package.Model(model).decode(np.zeros(samples), 16000).segments
    assert (segments[0].start, segments[-1].end) == (0, samples / 16000)


def test_a_bad_file_is_reported_and_the_rest_are_written(model, audio, tmp_path, caplog):
    (tmp_path / "bad.wav").write_bytes(audio[0].read_bytes()[:20])
    with pytest.raises(package.CascadeError, match="1 of 2 utterances"):
        cascade("decode", model, tmp_path / "bad.wav", audio[0], "-o", tmp_path / "text")
    assert "bad.wav" in caplog.text
    assert list(read_transcripts(tmp_path / "text")) == [audio[0].stem]
    with pytest.raises(package.CascadeError, match=r"bad\.wav"):
        cascade("decode", model, tmp_path / "bad.wav", "-o", tmp_path / "nothing")
    assert not (tmp_path / "nothing").exists()
