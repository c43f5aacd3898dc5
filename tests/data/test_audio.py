from pathlib import Path

import numpy as np
import pytest
import soundfile

from cascade.data.audio import Clip, read_audio
from cascade.errors import CascadeError

RAMP = np.arange(-4000, 4000, dtype=np.int16)


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "NIST", "AIFF"])
def test_the_content_decides_the_format(tmp_path, kind):
    soundfile.write(tmp_path / "a.raw", RAMP, 8000, "PCM_16", format=kind)
    samples, rate = read_audio(tmp_path / "a.raw")
    assert rate == 8000 and samples.dtype == np.float32
    assert np.array_equal(samples * 32768, RAMP)


def test_big_endian_sphere(tmp_path):
    fields = "sample_count -i 8000\nsample_rate -i 16000\nchannel_count -i 1\nsample_n_bytes -i 2\n"
    header = f"NIST_1A\n   1024\n{fields}sample_byte_format -s2 10\nend_head\n".ljust(1024)
    (tmp_path / "SA1.WAV").write_bytes(header.encode() + RAMP.astype(">i2").tobytes())
    assert np.array_equal(read_audio(tmp_path / "SA1.WAV")[0] * 32768, RAMP)


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_a_wav_written_to_a_pipe_has_no_true_length(tmp_path, size):
    path = tmp_path / "a.wav"
    soundfile.write(path, RAMP, 8000)
    data, field = path.read_bytes(), size.to_bytes(4, "little")
    path.write_bytes(data[:4] + field + data[8:40] + field + data[44:])
    assert np.array_equal(read_audio(path)[0] * 32768, RAMP)


def test_channels_and_clips(tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, np.column_stack([RAMP, 3 * RAMP]), 8000)
    assert np.array_equal(read_audio(path)[0] * 32768, 2 * RAMP)
    assert np.array_equal(read_audio(path, Clip(0.50009, 1.4, 1))[0] * 32768, 3 * RAMP[4001:])
    for clip, cause in ((Clip(0, 1.6), "passes the end"), (Clip(channel=2), "no channel 2")):
        with pytest.raises(CascadeError, match=cause):
            read_audio(path, clip)


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "empty"), (b"RIFF", "as audio"), (b"NIST_1A\npcm,embedded-shorten-v2.00", "sph2pipe")],
)
def test_bad_audio_is_refused(tmp_path, data, cause):
    (tmp_path / "a.wav").write_bytes(data)
    with pytest.raises(CascadeError, match=f"a.wav: .*{cause}"):
        read_audio(tmp_path / "a.wav")


def test_reading_leaves_no_file_open(tmp_path):
    soundfile.write(tmp_path / "good.wav", np.zeros(80), 8000)
    (tmp_path / "bad.wav").write_bytes(b"RIFF, and nothing more")
    before = len(list(Path("/dev/fd").iterdir()))
    for _ in range(20):
        read_audio(tmp_path / "good.wav")
        with pytest.raises(CascadeError, match="cannot be read as audio"):
            read_audio(tmp_path / "bad.wav")
    assert len(list(Path("/dev/fd").iterdir())) < before + 10
