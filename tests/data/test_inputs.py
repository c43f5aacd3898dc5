import pytest

from cascade.data.config import AcousticsConfig
from cascade.data.inputs import read_inputs, utterance_features
from cascade.errors import CascadeError

FBANK = AcousticsConfig(sample_rate=16000)


def test_inputs_of_every_kind_get_distinct_ids(kaldi, write, tmp_path):
    folder = kaldi("data", ["u"], ctm=False)
    paths = [write("a/u.wav", 1), tmp_path / "a", folder, folder / "wav.scp", write("my u.flac", 1)]
    utterances = list(read_inputs(paths))
    assert [utterance.id for utterance in utterances] == ["u", "a-u", "data-u", "data-u-2", "my_u"]
    assert {utterance_features(utterance, FBANK).shape for utterance in utterances} == {(100, 40)}


def test_a_bad_utterance_leaves_the_others_readable(kaldi, write):
    folder = kaldi("data", ["r"])
    write("data/segments", "bad r 0.5\ngood r 0 0.5\n")
    bad, good = read_inputs([folder])
    assert len(utterance_features(good, FBANK)) == 50
    with pytest.raises(CascadeError, match="segments:1: the line has 3 fields"):
        utterance_features(bad, FBANK)
    with pytest.raises(CascadeError, match="takes stored features"):
        utterance_features(good, AcousticsConfig(kind="stored"))


@pytest.mark.parametrize(("name", "cause"), [("gone", "no such file"), (".", "no utterances")])
def test_an_input_must_hold_something(tmp_path, name, cause):
    with pytest.raises(CascadeError, match=cause):
        list(read_inputs([tmp_path / name]))
