from itertools import pairwise

import numpy as np

from cascade.formats.subtitles import Cue, format_srt, format_vtt, make_cues


def spoken(text, pauses=None, length=0.3):
    """Words of one length, with `pauses[i]` seconds after the i-th."""
    words, time = [], 0.0
    for number, word in enumerate(text.split()):
        words.append((time, time + length, word))
        time += length + (pauses or {}).get(number, 0)
    return words


def test_an_hour_keeps_every_word_within_the_limits():
    random = np.random.default_rng(0)
    text = " ".join("x" * size + str(n) for n, size in enumerate(random.integers(0, 6, 9000)))
    pauses = dict(enumerate(random.choice([0, 0.2, 0.9], 9000, p=[0.9, 0.07, 0.03])))
    words = spoken(text, pauses, length=0.4)
    cues = make_cues(words, words[-1][1])
    assert " ".join(line for cue in cues for line in cue.lines) == text
    assert all(len(cue.lines) <= 2 and max(map(len, cue.lines)) <= 42 for cue in cues)
    assert all(0 < cue.end - cue.start <= 7 for cue in cues)
    assert all(cue.end <= after.start for cue, after in pairwise(cues))
    after_pauses = {after[0] for word, after in pairwise(words) if after[0] - word[1] > 0.6}
    assert after_pauses <= {cue.start for cue in cues}


def test_a_long_run_breaks_at_its_pause_or_else_evenly():
    def sizes(*arguments):
        cues = make_cues(spoken("word " * 20, *arguments), 99)
        return [len(" ".join(cue.lines).split()) for cue in cues]

    assert sizes() == [10, 10]
    assert sizes({6: 0.2}) == [7, 13]
    assert [len(cue.lines) for cue in make_cues(spoken("a " * 30, length=0.5), 99)] == [1] * 3


def test_a_short_cue_lingers_until_the_next_or_the_end():
    words = [(0, 0.2, "a"), (0.9, 1.1, "b"), (5, 14, "c" * 99), (20, 20.1, "d")]
    assert [cue[:2] for cue in make_cues(words, 20.5)] == [
        (0, 0.9),
        (0.9, 1.9),
        (5, 14),
        (20, 20.5),
    ]
    assert make_cues([], 3) == []


def test_the_two_formats_keep_text_as_text():
    cues = [Cue(59.9996, 3725.5, ["a <unk> &", "b -->"], "Ann Lee"), Cue(36000, 36001, ["c"])]
    assert format_srt(cues) == (
        "1\n00:01:00,000 --> 01:02:05,500\nAnn Lee: a [unk] &\nb --]\n\n"
        "2\n10:00:00,000 --> 10:00:01,000\nc\n\n"
    )
    assert format_vtt(cues) == (
        "WEBVTT\n\n00:01:00.000 --> 01:02:05.500\n<v Ann Lee>a &lt;unk&gt; &amp;\nb --&gt;\n\n"
        "10:00:00.000 --> 10:00:01.000\nc\n\n"
    )
