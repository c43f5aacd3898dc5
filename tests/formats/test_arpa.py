import gzip
import subprocess
import sys
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cascade.errors import CascadeError
from cascade.formats import blocks
from cascade.formats.arpa import LOG_10, read_arpa, write_arpa, write_exact_arpa
from cascade.formats.symbols import read_symbols
from cascade.graphs.smoothing import estimate_ngram
from tests.graphs.ngrams import WORDS, random_model, sentence_score

MODEL = r"""\data\
ngram 1=4
ngram 2=3

\1-grams:
-99	<s>	-0.5
-1	</s>
-0.25	a	0.125
-2	1.5

\2-grams:
-0.75	<s> a
-0.5	a 1.5
-1.5	1.5 </s>

\end\
"""


def read(folder, content):
    (folder / "lm").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_arpa(folder / "lm")


def log10(lm, sentence):
    return (lm.log_probs(sentence) / LOG_10).tolist()


@pytest.mark.parametrize("block", [1, 7, 1 << 19])
@pytest.mark.parametrize(
    "content",
    [
        MODEL,
        MODEL.rstrip(),
        MODEL.replace("\t", "  ").replace("\n", " \r\n\r\n ").encode("utf-8-sig"),
        MODEL.replace("\n\n", "\n").replace("\n", "\r").encode("utf-16"),
        gzip.compress(MODEL.encode(), mtime=0),
        b"Caf\xe9: from \\data\\\nto \\end\\\n\\1-grams:\n" + MODEL.encode() + b"notes",
        MODEL.replace("ngram 2=3", "ngram  2=\t   3\nngram 3=0"),
    ],
    ids=["clean", "unended", "windows", "utf-16", "gzip", "preamble", "padded"],
)
def test_dialects_read_alike(tmp_path, monkeypatch, content, block):
    monkeypatch.setattr(blocks, "BLOCK_CHARACTERS", block)
    lm = read(tmp_path, content)
    assert log10(lm, ["a", "a", "1.5"]) == pytest.approx([-0.75, -0.125, -0.5, -1.5])
    assert log10(lm, ["1.5", "a"]) == pytest.approx([-2.5, -0.25, -0.875])


@pytest.mark.parametrize("word", ["\u3000", "x\xa0y", "\\end\\", "\\", "\0\x01\x1f", "8" * 8])
def test_odd_words(tmp_path, word):
    lm = read(tmp_path, MODEL.replace("\t1.5", f"\t{word}").replace(" 1.5", f" {word}"))
    assert log10(lm, ["a", word]) == pytest.approx([-0.75, -0.5, -1.5])


@pytest.mark.parametrize("block", [7, 1 << 19])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\data\\", "data", "no line reads"),
        ("\\data\\", "iARPA\n\\data\\", "IRSTLM's iARPA"),
        ("\\data\\", "mmap lm http", "binary model"),
        ("\\end\\", "", "stops before"),
        ("ngram 2=3", "ngram 3=3", "lm:3: write 'ngram 2=COUNT'"),
        ("ngram 2=3", "ngram 2=2", "2 2-grams are declared, but 3 are listed"),
        ("\\2-grams:", "\\3-grams:", "lm:11: .*out of place"),
        ("-0.5\ta 1.5", "-0.5\ta", "lm:13: the line has 2 field"),
        ("-0.5\ta 1.5", "-0.5\ta 1.5 a", "lm:13: 'a' stands where a base-10 log"),
        ("-0.5\ta 1.5", "-0,5\ta 1.5", "lm:13: '-0,5' stands"),
        ("-0.5\ta 1.5", "nan\ta 1.5", "lm:13: 'nan' stands"),
        ("-0.5\ta 1.5", "-0.5\ta b", "lm:13: the word 'b' is not among"),
        ("-0.5\ta 1.5", "-0.5\t<s> a", "'<s> a' is listed twice"),
        ("-2\t1.5", "-2\ta", "lm:9: the 1-gram 'a' is listed twice"),
        ("-2\t1.5", "-2\t\xe9", "lm:9: this is not UTF-8"),
    ],
)
def test_damage_is_named(tmp_path, monkeypatch, block, old, new, message):
    monkeypatch.setattr(blocks, "BLOCK_CHARACTERS", block)
    with pytest.raises(CascadeError, match=message):
        read(tmp_path, MODEL.replace(old, new).encode("latin-1"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2=3", "2=999999999999999", "but 3 are listed"),
        ("-1.5\t", "0.01\t", "1 n-gram(s) have a probability above 1"),
        ("<s> a", "<s> a -1", "ignoring 1 back-off(s)"),
    ],
)
def test_harmless_faults_get_a_warning(tmp_path, caplog, old, new, message):
    assert log10(read(tmp_path, MODEL.replace(old, new)), "aa")[:2] == pytest.approx(
        [-0.75, -0.125]
    )
    assert message in caplog.text


@pytest.mark.parametrize("order", [2, 3, 5])
def test_shuffled_ngrams_with_missing_prefixes_score_by_definition(tmp_path, monkeypatch, order):
    monkeypatch.setattr(blocks, "BLOCK_CHARACTERS", 200)
    rng = np.random.default_rng(order)
    _, table = random_model(rng, order)
    counts, sections = "", ""
    for n in range(1, order + 1):
        lines = [
            f"{log_prob / LOG_10} {' '.join(WORDS[word] for word in gram)} {backoff / LOG_10}\n"
            for gram, (log_prob, backoff) in table.items()
            if len(gram) == n
        ]
        counts += f"ngram {n}={len(lines)}\n"
        sections += f"\\{n}-grams:\n" + "".join(rng.permutation(lines))
    lm = read(tmp_path, f"\\data\\\n{counts}{sections}\\end\\\n")
    assert lm._arrays.is_sound(len(WORDS))
    for labels in rng.integers(3, size=(100, 7)).tolist():
        score = lm.log_probs([WORDS[label] for label in labels]).sum()
        assert score == pytest.approx(sentence_score(table, labels), abs=1e-4)


def test_ngrams_above_an_empty_order_get_their_prefixes(tmp_path):
    long = "".join(f"-{index + 1} {' '.join(f'{index:05b}')}\n" for index in range(32))
    counts = "ngram 1=2\nngram 2=0\nngram 3=0\nngram 4=0\nngram 5=32\n"
    text = f"\\data\\\n{counts}\\1-grams:\n-1 0\n-2 1\n\\5-grams:\n{long}\\end\\\n"
    assert log10(read(tmp_path, text), "00110") == pytest.approx([-1, -1, -2, -2, -7, 0])


def test_numbers_are_read_as_python_reads_them_and_long_words_stay_apart(tmp_path):
    rng = np.random.default_rng(0)
    numbers = ["-1.", "-.5", "+0", "-0", "-1e-3", "-1E2", "-inf", "-007", "-" + "9" * 19]
    numbers += [f"{-rng.exponential(9):.{rng.integers(20)}f}" for _ in range(3000)]
    words = [f"{'é' * 200}{index}" for index in range(len(numbers))]  # more than the first room
    lines = "".join(f"{number} {word}\n" for number, word in zip(numbers, words, strict=True))
    with pytest.raises(CascadeError, match="1 1-grams are declared, but 3,009"):
        read(tmp_path, f"\\data\\\nngram 1=1\n\\1-grams:\n{lines}\\end\\\n")
    lm = read(tmp_path, f"\\data\\\nngram 1=3009\n\\1-grams:\n{lines}\\end\\\n")
    assert lm.vocabulary == tuple(words)
    wanted = (np.array(list(map(float, numbers))) * LOG_10).astype(np.float32)
    np.testing.assert_array_equal(lm.unigrams(words), wanted)


def test_an_added_unknown_word_is_reached_by_backing_off(tmp_path):
    (tmp_path / "lm").write_text(MODEL)
    lm = read_arpa(tmp_path / "lm", add_unknown=True)
    assert log10(lm, ["a", "x", "a", "1.5"]) == pytest.approx([-0.75, -99.875, -0.25, -0.5, -1.5])


SPLICES = [
    b"",
    b"\n",
    b" ",
    b"\0",
    b"\xff",
    b"9",
    b"-inf",
    b"e99",
    b"a",
    b"\\end\\\n",
    b"\\1-grams:\n",
]


@given(st.lists(st.tuples(st.integers(0, len(MODEL)), st.integers(0, 9), st.sampled_from(SPLICES))))
def test_a_damaged_file_is_refused_or_scores(tmp_path_factory, edits):
    content = bytearray(MODEL.encode())
    for place, length, splice in edits[:3]:
        content[place : place + length] = splice
    try:
        lm = read(tmp_path_factory.getbasetemp(), bytes(content))
    except CascadeError as error:
        assert "\n" not in str(error)
    else:
        assert (lm.log_probs(lm.vocabulary) < np.inf).all()


def random_sentences(words, count):
    rng = np.random.default_rng(0)
    return [[words[n % len(words)] for n in rng.zipf(1.3, rng.integers(8))] for _ in range(count)]


@pytest.mark.parametrize(("name", "order"), [("lm.arpa", 1), ("lm.arpa.gz", 4), ("lm.arpa", 12)])
def test_round_trip(tmp_path, name, order):
    sentences = random_sentences("abcdé", 60)
    lm = estimate_ngram(sentences[:40], order)
    write_arpa(tmp_path / name, lm)
    assert (tmp_path / name).read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")
    copy = read_arpa(tmp_path / name)
    for sentence in sentences:
        assert log10(copy, sentence) == pytest.approx(log10(lm, sentence), abs=1e-5)


def test_a_word_with_a_space_is_not_written(tmp_path):
    with pytest.raises(CascadeError, match="'a b'"):
        write_arpa(tmp_path / "lm", estimate_ngram([["a b"]], 1))
    assert not (tmp_path / "lm").exists()


def assert_agrees_with_kaldi(path, folder):
    """Compile the file with Kaldi's arpa2fst, and walk that, backing off only where need be."""
    pytest.importorskip("kaldilm")
    lm, plain = read_arpa(path), folder / "plain.arpa"
    plain.write_bytes(
        gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    )
    # Kaldi aborts the process on a file that it dislikes.
    options = ["--disambig-symbol=#0", f"--write-symbol-table={folder / 'words'}"]
    command = [sys.executable, "-m", "kaldilm", *options, plain]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows, arcs = [line.split() for line in printed.strip().splitlines()], defaultdict(dict)
    words = read_symbols(folder / "words")
    for row in rows:
        if len(row) > 2:
            arcs[row[0]][words[int(row[2])]] = row[1], sum(map(float, row[4:]))
        else:
            arcs[row[0]]["</s>"] = None, sum(map(float, row[1:]))
    for sentence in random_sentences([w for w in lm.vocabulary if w not in ("<s>", "</s>")], 200):
        state, total = rows[0][0], 0
        for word in [*sentence, "</s>"]:
            while word not in arcs[state]:
                state, cost = arcs[state]["#0"]
                total += cost
            state, cost = arcs[state][word]
            total += cost
        assert lm.log_probs(sentence).sum() == pytest.approx(-total, abs=1e-3)


def test_kaldi_reads_what_we_write(tmp_path):
    write_arpa(tmp_path / "lm", estimate_ngram(random_sentences("abcdef", 50), 4, "abcdefg"))
    assert_agrees_with_kaldi(tmp_path / "lm", tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "an4_spelling.bigram.lm",
        "cmuclmtk.lm.gz",
        "kaldi_input.arpa",
        "kaldi_rnnlm_3gram.arpa",
        "kaldi_yesno.arpabo",
        "turtle_unigram.lm",
    ],
)
def test_samples_agree_with_kaldi(samples, tmp_path, name):
    assert_agrees_with_kaldi(samples / "arpa" / name, tmp_path)


def test_samples_that_kaldi_refuses_or_trims(samples):
    lm = read_arpa(samples / "arpa/kaldi_missing_bos.arpa")
    assert log10(lm, "ab") == pytest.approx([-5.234679, -1.45678, -0.2394])
    lm = read_arpa(samples / "arpa/kaldi_unused_backoffs.arpa")
    assert log10(lm, "bbb")[:3] == pytest.approx([-2.5 - 3.456783, -3.456783, -0.03333])
    with pytest.raises(CascadeError, match="iARPA"):
        read_arpa(samples / "arpa/irstlm_intermediate.ilm.gz")


def test_an_exact_file_reads_back_as_the_very_same_model(tmp_path):
    words = np.random.default_rng(0).integers(30, size=(200, 6)).astype(str).tolist()
    lm = estimate_ngram(words, 3)
    write_exact_arpa(tmp_path / "lm.arpa", lm)
    for ours, read in zip(lm.ngrams(), read_arpa(tmp_path / "lm.arpa").ngrams(), strict=True):
        finite = np.isfinite(ours.log_prob)
        np.testing.assert_array_equal(ours.log_prob[finite], read.log_prob[finite])
        np.testing.assert_array_equal(ours.backoff, read.backoff)
    write_exact_arpa(tmp_path / "again.arpa", read_arpa(tmp_path / "lm.arpa"))
    assert (tmp_path / "again.arpa").read_bytes() == (tmp_path / "lm.arpa").read_bytes()
