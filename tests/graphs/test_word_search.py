"""The search of every segmentation for words, against every parse of every path."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from cascade import SegmentSpace, compose, estimate_ngram
from cascade.errors import NoPathError
from cascade.graphs.lexicon_tree import LexiconTree
from cascade.graphs.pronunciation import Pronunciation
from cascade.graphs.transcript import Transcript, forced_path
from cascade.graphs.word_phones import PHONE_ATTRIBUTES, path_phones, phones_of
from cascade.graphs.word_search import search_words
from cascade.graphs.words import PAUSE, SearchSettings
from tests.graphs.ngrams import random_model

NAMES = ["pause", "a", "b", "c"]
# Phone 0 is silence. One word is a prefix of another, and two share a pronunciation.
SPELLINGS = [[], [(1,), Pronunciation((2, 2), 0.3)], [(1, 2), (2,)], [(1, 2), (2, 1, 1)]]
LM_WEIGHT, INSERTION = 1.5, 0.3


def settings(**beams):
    return SearchSettings(lm_weight=LM_WEIGHT, insertion=INSERTION, **{"word_beam": 1e3} | beams)


def random_scores(rng, frames, lengths=3, labels=3):
    scores = 2 * rng.normal(size=(frames, lengths, labels))
    scores[rng.random(scores.shape) < 0.1] = -np.inf
    scores[:, 0, 0] = rng.normal(size=frames)
    shape = [None, (labels, labels), (frames, labels, labels)][rng.integers(3)]
    # The search reads floats, so these are doubles that floats hold exactly.
    return as_floats(scores), shape and as_floats(rng.normal(size=shape))


def as_floats(values):
    return values.astype(np.float32).astype(np.float64)


def segment_score(scores, transitions, start, end, label, before):
    paid = 0
    if transitions is not None and before >= 0:
        paid = (transitions if transitions.ndim == 2 else transitions[start])[before, label]
    return scores[start, end - start - 1, label] + paid


def best_by_phones(scores, transitions):
    """The best score of each sequence of phones."""
    reached = [{(): 0.0}, *({} for _ in scores)]
    for start, length, label in np.ndindex(scores.shape):
        end = start + length + 1
        for phones, score in reached[start].items() if end <= len(scores) else ():
            score += segment_score(scores, transitions, start, end, label, (-1, *phones)[-1])
            longer = (*phones, label)
            reached[end][longer] = max(reached[end].get(longer, -np.inf), score)
    return reached[-1]


@cache
def parses(phones):
    """Each way to read phones as words and silence, with the pronunciations' log-probability."""
    if not phones:
        return [((), 0.0)]
    found = list(parses(phones[1:])) if phones[0] == 0 else []
    for word, ways in enumerate(SPELLINGS):
        for way in (way for way in ways if phones[: len(way)] == way):
            own = np.log(getattr(way, "probability", 1))
            found += [((word, *rest), own + more) for rest, more in parses(phones[len(way) :])]
    return found


def best_by_sentence(scores, transitions, lm):
    best = {}
    for phones, acoustic in best_by_phones(scores, transitions).items():
        for words, spoken in parses(phones):
            language = lm.log_probs([NAMES[word] for word in words]).sum() + spoken
            score = acoustic + LM_WEIGHT * language + INSERTION * len(words)
            best[words] = max(best.get(words, -np.inf), score)
    return best


def rescored(lattice, lm, names=NAMES):
    composed = compose(lattice, lm, [None, *names[1:]], history=0)
    gain = LM_WEIGHT * composed.attributes["lm"] + INSERTION * (composed.label != PAUSE)
    return composed.with_scores(composed.score + gain)


def sentences_of(lattice):
    reached = [{(): 0.0}, *({} for _ in range(lattice.num_nodes - 1))]
    for tail, head, word, own in zip(
        lattice.tail, lattice.head, lattice.label.tolist(), lattice.score, strict=True
    ):
        for words, score in reached[tail].items():
            longer = (*words, word) if word else words
            reached[head][longer] = max(reached[head].get(longer, -np.inf), score + own)
    return reached[-1]


def search(scores, transitions, lm, **beams):
    tree = LexiconTree(SPELLINGS, NAMES, lm, {0: PAUSE})
    return search_words(SegmentSpace(scores, transitions), tree, settings(**beams))


@pytest.mark.parametrize("seed", range(24))
def test_the_best_path_is_exact_under_any_backing_off_and_no_path_is_overrated(seed):
    rng = np.random.default_rng(seed)
    (scores, transitions), (lm, _) = random_scores(rng, 5), random_model(rng, 1 + seed % 4)
    wanted = best_by_sentence(scores, transitions, lm)
    found = sentences_of(rescored(search(scores, transitions, lm, beam=1e3, lattice_beam=1e3), lm))
    assert max(found.values()) == pytest.approx(max(wanted.values()), abs=0.01)
    assert all(score <= wanted[sentence] + 1e-6 for sentence, score in found.items())


@pytest.mark.parametrize("seed", range(12))
def test_where_no_histories_merge_the_lattice_has_just_the_sentences_within_its_beam(seed):
    rng = np.random.default_rng(seed)
    every = [words for length in range(6) for words in product(NAMES[1:], repeat=length)]
    lm = estimate_ngram([words for words in every for _ in range(rng.integers(1, 4))], 7)
    scores, transitions = random_scores(rng, 5)
    wanted = best_by_sentence(scores, transitions, lm)
    lattice = rescored(search(scores, transitions, lm, beam=1e3, lattice_beam=6), lm)
    found, best = sentences_of(lattice), max(wanted.values())
    for sentence in (sentence for sentence, score in wanted.items() if score > best - 6):
        assert found[sentence] == pytest.approx(wanted[sentence], abs=0.01)
    through = np.full(lattice.attributes["source"].max() + 1, -np.inf)
    np.maximum.at(through, lattice.attributes["source"], lattice.max_marginals())
    assert through.min() > best - 6.1


@pytest.mark.parametrize("seed", range(10))
def test_each_edge_keeps_phones_that_spell_its_word_fill_its_span_and_make_its_score(seed):
    rng = np.random.default_rng(seed)
    (scores, transitions), (lm, _) = random_scores(rng, 40, 9), random_model(rng, 2)
    lattice = search(scores, transitions, lm, beam=30, lattice_beam=8)
    phones = phones_of(lattice.start, *(lattice.attributes[name] for name in PHONE_ATTRIBUTES))
    last_phone = {0: {-1}}
    for edge, word in enumerate(lattice.label):
        start, end, label, before = (each[phones.word == edge] for each in phones[1:])
        assert tuple(label) in (SPELLINGS[word] or [(0,)])
        assert [*start, lattice.end[edge]] == [lattice.start[edge], *end]
        assert last_phone[lattice.tail[edge]] == {before[0]}
        last_phone.setdefault(lattice.head[edge], set()).add(label[-1])
        rows = zip(start, end, label, before, strict=True)
        total = sum(segment_score(scores, transitions, *row) for row in rows)
        total += LM_WEIGHT * np.log(0.3) * (tuple(label) == (2, 2))
        assert lattice.score[edge] == pytest.approx(total, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_a_pause_that_the_model_knows_is_scored_once_however_it_is_tiled(seed):
    rng, names = np.random.default_rng(seed), ["sil", "x", "y"]
    lm = estimate_ngram(rng.choice(names, (30, 4)).tolist(), 3)
    space = SegmentSpace(*random_scores(rng, 12))
    tree = LexiconTree([[], [[1]], [[2]]], names, lm, {0: 0})

    def best(lattice):
        composed = compose(lattice.without_transitions(), lm, names, merge_repeats=[0])
        gain = LM_WEIGHT * composed.attributes["lm"] + INSERTION * (composed.label != 0)
        return composed.with_scores(composed.score + gain).best_path().score

    found = search_words(space, tree, settings(beam=1e3, lattice_beam=0.01))
    assert best(found) == pytest.approx(best(space.prune(beam=1e9)), abs=0.01)


def test_a_large_search_that_outgrows_its_buffers_finds_the_sentence_that_was_planted():
    rng, names = np.random.default_rng(0), ["pause", *map(str, range(3000))]
    ways = {tuple(rng.integers(1, 12, rng.integers(3, 8)).tolist()) for _ in range(4000)}
    spellings = [[], *([way] for way in sorted(ways)[:3000])]
    text = rng.integers(1, 3001, (2000, 12))
    lm = estimate_ngram([[names[word] for word in line] for line in text], 3, names[1:])
    said = [phone for word in text[0] for phone in spellings[word][0]]
    frames = rng.normal(size=(4 * len(said), 12)) + 3 * np.eye(12)[np.repeat(said, 4)]
    tables = np.zeros((len(frames), 7, 12))
    tables[:, 0] = frames
    space = SegmentSpace.from_tables(tables, np.zeros((10, 12)))
    tree = LexiconTree(spellings, names, lm, {0: PAUSE})
    lattice = search_words(space, tree, settings(beam=60, lattice_beam=35, max_active=50_000))
    scored = rescored(lattice, lm, names)
    path = scored.best_path()
    assert len(lattice) > 1024 and list(filter(None, path.labels)) == text[0].tolist()
    aligned = forced_path(space, Transcript.of([spellings[word] for word in text[0]], [0]))
    start, end, label = path_phones(scored, path).T
    total = sum(frames[a:b, y].sum() for a, b, y in zip(start, end, label, strict=True))
    assert total >= aligned.score - 0.01
    narrow = search_words(
        space, tree, settings(beam=60, lattice_beam=1, word_beam=25, max_active=200)
    )
    assert rescored(narrow, lm, names).best_path().score == pytest.approx(path.score, abs=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_there_is_always_a_path_however_narrow_the_search(seed):
    rng = np.random.default_rng(seed)
    (scores, transitions), (lm, _) = random_scores(rng, 30, labels=5), random_model(rng, 2)
    lattice = search(scores, transitions, lm, beam=0.5, lattice_beam=0.1, max_active=1)
    assert lattice.best_path().end[-1] == 30


def test_a_space_that_no_words_fit_gives_one_pause_and_a_warning(caplog):
    scores = np.full((4, 2, 4), -np.inf)
    scores[:, :, 3] = -1
    lattice = search(scores, None, estimate_ngram([NAMES[1:]], 1))
    assert lattice.best_path().segments == [(0, 4, PAUSE)]
    assert "no words of the lexicon fit" in caplog.text


@pytest.mark.parametrize("labels", [4, 8, 13])
def test_that_pause_has_the_score_of_the_best_phones(labels):
    rng = np.random.default_rng(labels)
    scores, transitions = rng.normal(size=(20, 3, labels)), rng.normal(size=(20, labels, labels))
    scores[:, :, :3] = -np.inf
    lattice = search(scores, transitions, estimate_ngram([NAMES[1:]], 1))
    best = SegmentSpace(scores, transitions).best_path().score
    assert lattice.score.tolist() == pytest.approx([best], abs=1e-4)


def test_a_space_with_no_path_at_all_is_refused():
    scores = np.zeros((4, 1, 3))
    scores[2] = -np.inf
    with pytest.raises(NoPathError):
        search(scores, None, estimate_ngram([NAMES[1:]], 1))
