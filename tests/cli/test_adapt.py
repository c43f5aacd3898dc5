"""`cascade align --train`, `cascade adapt` and `Model.align`, on synthetic speech."""

import json
import shutil
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import soundfile
from cascade.recipes.demo.language import lexicon
from cascade.recipes.demo.synthesiser import synthesise_corpus

from cascade import CascadeError, Model
from cascade.data.acoustics import read_resampled, resample
from cascade.data.audio import Clip, read_audio
from cascade.evaluation.boundaries import token_shifts
from cascade.formats.ctm import read_ctm
from cascade.formats.lexicon import format_lexicon
from cascade.formats.textgrid import format_textgrid, read_textgrid
from cascade.formats.transcripts import read_transcripts
from tests.experiments import NETWORK, cascade

DATA = Path(__file__).parents[1] / "model/data"


def train(*arguments):
    small = NETWORK | {"more_targets": ["states", "neighbours"]}
    with patch.multiple("cascade.training.corpus_aligner", _NETWORK=small, _MOST_EPOCHS=10):
        return cascade("align", "--train", *arguments, "--nj", 1)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """It has audio with transcripts in `speech`, a model of that, and its output in `aligned`."""
    root = tmp_path_factory.mktemp("adapt")
    synthesise_corpus(root / "all", 0, size=0.2)
    (root / "speech").mkdir()
    for key, words in read_transcripts(root / "all/train/text").items():
        shutil.copy(root / f"all/train/{key}.wav", root / "speech")
        (root / f"speech/{key}.txt").write_text(" ".join(words))
    (root / "lexicon").write_text(format_lexicon({w: [way] for w, way in lexicon().items()}))
    train(root / "model", root / "speech", "--lexicon", root / "lexicon", "-o", root / "aligned")
    return root


def phones_of(ctm):
    phones = defaultdict(list)
    for row in read_ctm(ctm):
        phones[row.utterance] += [(row.start, row.start + row.duration, row.token)]
    return phones


def errors_in_ms(reference, model, root, keys):
    shifts = []
    for key in keys:
        text = (root / f"speech/{key}.txt").read_text()
        found = [each[:3] for each in model.align(root / f"speech/{key}.wav", text).phones]
        shifts += token_shifts(reference[key][1:-1], found)
    return 1000 * np.abs([shift.seconds for shift in shifts])


def test_a_corpus_trains_its_own_aligner_and_python_gives_the_same(root):
    truth, model = phones_of(root / "all/train/phones.ctm"), Model(root / "model")
    assert np.median(errors_in_ms(truth, model, root, truth)) < 12
    key, written = next(iter(phones_of(root / "aligned/phones.ctm").items()))
    samples, rate = soundfile.read(root / f"speech/{key}.wav", dtype="int16")
    words = (root / f"speech/{key}.txt").read_text().split()
    found = model.align(samples, words, rate)
    assert [word.text for word in found.words] == words
    assert [each.start for each in found.phones] == pytest.approx([each[0] for each in written])
    assert any(round(each.start * 1000) % 10 for each in found.phones)
    assert all(0 <= each.start_confidence <= 1 for each in found.words + found.phones)
    guessed = model.align(samples, [words[0] + words[1], *words[2:]], rate).words[0]
    assert guessed.mark == "guessed"


def test_with_no_lexicon_the_units_are_letters(root, tmp_path):
    few = sorted((root / "speech").glob("*.wav"))[:3]
    train(tmp_path / "model", *few, "-o", tmp_path)
    word = next(read_ctm(tmp_path / "words.ctm"))
    phones = Model(tmp_path / "model").align(few[0], few[0].with_suffix(".txt").read_text()).phones
    assert "".join(each.text for each in phones if each.text != "sil").startswith(word.token)


def test_corrections_of_some_utterances_carry_over_to_others(root, tmp_path):
    """This user puts the start of every `a` and `e` 24 ms later than the synthesiser does."""
    wanted = phones_of(root / "all/train/phones.ctm")
    for key, phones in wanted.items():
        starts = [start + 0.024 * (label in "ae") for start, _, label in phones]
        labels = [label for *_, label in phones]
        wanted[key] = list(zip(starts, [*starts[1:], phones[-1][1]], labels, strict=True))
    corrected, others = list(wanted)[::2], list(wanted)[1::2]
    grids = shutil.copytree(root / "aligned", tmp_path / "grids")
    for key in corrected:
        tiers = read_textgrid(grids / f"{key}.TextGrid") | {"phones": wanted[key]}
        seconds = soundfile.info(root / f"speech/{key}.wav").duration
        (grids / f"{key}.TextGrid").write_text(format_textgrid(tiers, seconds))
    arguments = root / "model", root / "speech", "--corrections", grids, "--nj", 1
    assert f"in {len(corrected)} utterances" in cascade("adapt", *arguments, "-o", tmp_path / "new")
    old, new = Model(root / "model"), Model(tmp_path / "new")
    before, after = (errors_in_ms(wanted, model, root, others).mean() for model in (old, new))
    assert after < 0.75 * before
    audio = root / f"speech/{others[0]}.wav"
    assert new.decode(audio) == old.decode(audio)


def test_a_textgrid_of_words_and_phones_beside_the_audio_is_enough(root, tmp_path):
    for path in sorted((root / "speech").glob("*.wav"))[:2]:
        tiers = read_textgrid(root / f"aligned/{path.stem}.TextGrid")
        upper = [
            (start, end, label.upper().replace("SIL", "")) for start, end, label in tiers["phones"]
        ]
        text = format_textgrid({"words": tiers["words"], "phones": upper}, upper[-1][1])
        Path(shutil.copy(path, tmp_path)).with_suffix(".TextGrid").write_text(text)
    assert "boundaries in" in cascade("adapt", root / "model", tmp_path, "-o", tmp_path / "new")

    for path in tmp_path.glob("*.TextGrid"):
        tiers = read_textgrid(path)
        tiers["phones"] = [(start, end, label and "?") for start, end, label in tiers["phones"]]
        path.write_text(format_textgrid(tiers, tiers["phones"][-1][1]))
    with pytest.raises(CascadeError, match="TextGrid: no corrected phone is one that the model"):
        cascade("adapt", root / "model", tmp_path, "-o", tmp_path / "other")


def test_uncorrected_output_teaches_no_boundaries_and_no_model_is_written_over(root, tmp_path):
    few = sorted((root / "speech").glob("*.wav"))[:12]
    arguments = "adapt", root / "model", *few, "--corrections", root / "aligned", "-o"
    printed = cascade(*arguments, tmp_path / "new")
    assert "learned the speakers" in printed and "found no corrected" in printed
    assert json.loads((tmp_path / "new/model.json").read_text())["version"] == 2
    for command in (*arguments, root / "model"), ("align", "--train", root / "speech", *few):
        with pytest.raises(CascadeError, match="exists already"):
            cascade(*command)


def test_a_stored_adapted_model_aligns_as_it_did():
    """It has Gaussians and a fitted boundary level. Never write it again."""
    stored = json.loads((DATA / "adapted.json").read_text())
    found = Model(DATA / "adapted_v3").align(DATA / "adapted.flac", stored["text"]).phones
    assert [each.text for each in found] == stored["phones"]
    assert [each.end for each in found] == pytest.approx(stored["ends"], abs=0.0021)


@pytest.mark.parametrize("clip", [Clip(), Clip(0.5, 6.75, 1)])
def test_long_audio_is_resampled_in_blocks_as_it_is_whole(tmp_path, clip, monkeypatch):
    monkeypatch.setattr("cascade.data.acoustics._BLOCK_SECONDS", 2)
    noise = np.random.default_rng(0).normal(0, 0.1, (7 * 22050 + 123, 2))
    soundfile.write(tmp_path / "a.wav", noise, 22050)
    whole = resample(*read_audio(tmp_path / "a.wav", clip), 16000)
    np.testing.assert_allclose(read_resampled(tmp_path / "a.wav", clip, 16000)[0], whole, atol=1e-6)
