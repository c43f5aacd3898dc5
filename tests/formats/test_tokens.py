"""Token lists, as each toolkit writes them."""

import gzip

import pytest

from cascade import CascadeError
from cascade.formats.tokens import read_tokens

FILES = {
    "tokens.txt": ("<blk> 0\n▁a 2\n1 1\n#0 3\n", ["<blk>", "1", "▁a", "#0"]),
    "spaced.txt": ("  0\na 1\n<blk> 2\n", [" ", "a", "<blk>"]),
    "names.txt": ("a\n\n##b\n7\n", ["a", "##b", "7"]),
    "tokenizer.vocab": ("<unk>\t0\n▁t\t-0\nhe\t-3.25\n", ["<unk>", "▁t", "he"]),
    "vocab.json": ('{"|": 1,\n"[PAD]": 2, "é": 0}', ["é", "|", "[PAD]"]),
    "tokenizer.json": ('{"model": {"vocab": [["<unk>", 0.0], ["▁a", -1.5]]}}', ["<unk>", "▁a"]),
    "model_config.yaml": ("decoder:\n  vocabulary:\n  - ' '\n  - 'n'\n  - ''''\n", [" ", "n", "'"]),
}
SAVED = {
    "plain": str.encode,
    "bom": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", FILES)
def test_each_format_reads_in_order(tmp_path, name, saved):
    path = tmp_path / (name + ".gz" * (saved == "gzip"))
    path.write_bytes(SAVED[saved](FILES[name][0]))
    assert read_tokens(path) == FILES[name][1]


def test_added_tokens_follow_a_vocabulary(tmp_path):
    (tmp_path / "vocab.json").write_text('{"a": 0, "[PAD]": 1}')
    (tmp_path / "added_tokens.json").write_text('{"</s>": 3, "<s>": 2}')
    assert read_tokens(tmp_path / "vocab.json") == ["a", "[PAD]", "<s>", "</s>"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.txt", "a 0\nb 0\n", r"t.txt:2: 0 stands for both"),
        ("t.txt", "a 0\nb c\n", r"t.txt:2: this is not a token"),
        ("t.txt", "\n", "names no tokens"),
        ("t.json", "{", "not JSON"),
        ("t.json", '{"eng": {"a": 0}}', "one language"),
        ("t.yaml", "labels: [a, no]", "put it in quotes"),
        ("t.yaml", "- a", "decoder.vocabulary"),
        ("tokenizer.model", "", r"\.vocab file"),
    ],
)
def test_a_bad_list_names_its_fault(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(CascadeError, match=message):
        read_tokens(tmp_path / name)
