"""Alignment with wrong transcripts and long recordings, on made-up posteriors with known times."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.special import log_softmax, logsumexp, softmax

from cascade.data.config import AcousticsConfig
from cascade.data.labels import LabelSet
from cascade.data.spelling import Speller
from cascade.model import alignment_segments
from cascade.model.aligning import align
from cascade.model.alignment_scores import alignment_scores
from cascade.model.alignment_words import Runs
from cascade.model.cascade import Cascade
from cascade.model.config import LevelConfig
from cascade.model.encoding import FrontEnd
from cascade.model.transcript_search import TranscriptSearch

NAMES = ("sil", *"abcdefghijklmnopqrst")
RANDOM = np.random.default_rng(0)
DRAWN = ("".join(RANDOM.choice(NAMES[1:], 4, replace=False)) for _ in range(1600))
WORDS = list(dict.fromkeys(DRAWN))[:1500]
SPELLER = Speller({word: [tuple(word)] for word in WORDS}, None, "")


@pytest.fixture
def model():
    acoustics = AcousticsConfig(kind="stored", posteriors="log")
    labels = LabelSet(NAMES, (0,), (None, *NAMES[1:]))
    cascade = Cascade(labels, FrontEnd(acoustics, np.ones(len(NAMES), np.float32)))
    cascade = cascade.with_encoder("network", "posteriors", {"labels": NAMES})
    return cascade.with_level("level1", LevelConfig(features=["posterior", "bias"]), None, 20)


def speak(model, words, silence=0):
    """Return the inputs, and each word's start in seconds. A pause follows every tenth word."""
    random, labels, starts = np.random.default_rng(1), [0] * 20, []
    for number, word in enumerate(words, 1):
        starts.append(len(labels) / 100)
        labels += np.repeat(list(map(NAMES.index, word)), random.integers(5, 11, 4)).tolist()
        labels += [0] * (30 * (number % 10 == 0) + silence * (number == 10))
    logits = 10 * np.eye(len(NAMES))[labels + [0] * 20]
    logits += random.standard_normal(logits.shape)
    return model.front_end.inputs(log_softmax(logits, 1).astype(np.float32)), np.array(starts)


def check(model, said, written, silence=0):
    """Words that both have must be in their places, and all others marked. Return the tiers."""
    inputs, starts = speak(model, said, silence)
    tiers = align(model, inputs, written, SPELLER)
    truth, words = dict(zip(said, starts, strict=True)), [w for w in tiers["words"] if w.text]
    assert [word.text for word in words] == written
    assert [word.mark for word in words] == ["not spoken" * (w not in truth) for w in written]
    errors = [abs(word.start - truth[word.text]) for word in words if not word.mark]
    # Where two words have the same phone on either side, nothing tells their boundary.
    assert np.mean(np.greater(errors, 0.011)) < 0.1 and max(errors) < 0.12
    phones = tiers["phones"]
    assert (phones[0].start, phones[-1].end) == (0, inputs.num_frames / 100)
    assert all(a.start < a.end == b.start for a, b in pairwise(phones))
    return tiers


def untranscribed(tiers):
    return sum(word.end - word.start for word in tiers["words"] if word.mark == "untranscribed")


def test_a_missing_an_extra_and_a_replaced_word_harm_no_others(model):
    said = WORDS[:30]
    written = [*said[:4], *said[5:13], WORDS[100], *said[13:24], WORDS[101], *said[25:]]
    words = check(model, said, written)["words"]
    missing, extra, replaced = (word for word in words if word.mark)
    assert (missing.text, missing.mark) == ("", "untranscribed") and words[4] == missing
    assert 0 < extra.end - extra.start < 0.05 and replaced.end - replaced.start > 0.15
    ranked = sorted(range(len(words)), key=lambda place: words[place].confidence)
    assert set(ranked[:9]) == {3, 4, 5, 12, 13, 14, 24, 25, 26}


def test_a_long_recording_is_aligned_in_pieces_that_leave_no_trace(model):
    tiers = check(model, WORDS[:400], WORDS[:400])
    assert len(tiers["words"]) == 400 and len(tiers["phones"]) == 4 * 400 + 41


def test_minutes_of_silence_are_one_pause(model):
    phones = check(model, WORDS[:40], WORDS[:40], silence=15_000)["phones"]
    assert max(each.end - each.start for each in phones if each.text == "sil") > 150


@pytest.mark.parametrize("gap", [slice(0, 400), slice(60, 460), slice(120, 520)])
def test_minutes_of_untranscribed_speech_are_marked(model, gap):
    written = WORDS[:520]
    del written[gap]
    assert untranscribed(check(model, WORDS[:520], written)) == pytest.approx(120, rel=0.1)


@pytest.mark.parametrize("gap", [slice(0, 1200), slice(150, 1350), slice(300, 1500)])
def test_pages_that_were_not_read_are_marked(model, gap):
    said = WORDS[:]
    del said[gap]
    assert not untranscribed(check(model, said, WORDS))


def test_a_stream_may_lie_in_memory_column_by_column(model):
    inputs = speak(model, WORDS[:3])[0]
    turned = model.front_end.inputs(np.asfortranarray(inputs.matrix("features")))
    found, wanted = (align(model, each, WORDS[:3], SPELLER)["phones"] for each in (turned, inputs))
    assert [each[:3] for each in found] == [each[:3] for each in wanted]


def test_no_words_and_no_speech(model):
    assert untranscribed(align(model, speak(model, WORDS[:5])[0], [], SPELLER)) > 1
    tiers = align(model, speak(model, [])[0], [], SPELLER)
    assert [each[:3] for each in tiers["phones"]] == [(0, 0.4, "sil")] and not tiers["words"]


def test_boundary_posteriors_are_those_of_every_way_through_the_states(model, monkeypatch):
    monkeypatch.setattr(alignment_segments, "_SHORT", -1e3)
    monkeypatch.setattr(alignment_segments, "_LATTICE_BEAM", 200)
    logits = np.random.default_rng(0).standard_normal((13, len(NAMES)))
    logits[:, 0] = -20
    inputs = model.front_end.inputs(log_softmax(logits, 1).astype(np.float32))
    scores = alignment_scores(model, model.frames(inputs), inputs.matrix("acoustics"))
    totals = np.full(13, -np.inf)
    for cuts in combinations(range(1, 13), 5):
        state = np.searchsorted(cuts, np.arange(13), "right")
        score = (
            scores.timing[np.arange(13), state % 3, 1 + state // 3].sum() + scores.onset[cuts[2]]
        )
        totals[cuts[2]] = logsumexp([totals[cuts[2]], alignment_segments._POSTERIOR_SCALE * score])
    search, runs = TranscriptSearch(model, inputs), Runs(np.array([0]), np.array([13]))
    found = alignment_segments.find_segments(search, [[[1, 2]]], runs).boundaries
    shares = np.bincount(found.frame.astype(int), found.share, 13)
    np.testing.assert_allclose(shares, softmax(totals), atol=2e-3)


def test_the_models_levels_settle_a_pronunciation_that_the_frames_leave_open(model):
    features = speak(model, ["abcd"])[0].matrix("features").copy()
    features[:, NAMES.index("e")] = features[:, NAMES.index("b")]
    inputs, speller = (
        model.front_end.inputs(features),
        Speller({"w": [*map(tuple, ["abcd", "aecd"])]}, None, ""),
    )
    for favoured in "be":
        model.levels["level1"].families[1].weight.data.view(-1)[:] = 0
        model.levels["level1"].families[1].weight.data.view(-1)[NAMES.index(favoured)] = 1
        assert align(model, inputs, ["w"], speller)["phones"][2].text == favoured
