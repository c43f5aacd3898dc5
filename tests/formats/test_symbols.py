import pytest

from cascade.errors import CascadeError
from cascade.formats.symbols import is_auxiliary, read_symbols


def test_a_table_is_read(tmp_path):
    names = ["<eps>", "h#", "#", "ə", "#12"]
    (tmp_path / "t").write_text("".join(f"{name} {n}\n" for n, name in enumerate(names)), "utf-8")
    assert read_symbols(tmp_path / "t") == dict(enumerate(names))
    assert list(filter(is_auxiliary, names)) == ["<eps>", "#12"]


@pytest.mark.parametrize("text", ["a 0\nb 0\n", "a 0\n1 b\n", "a 0\nb\n"])
def test_faults_are_located(tmp_path, text):
    (tmp_path / "t").write_text(text)
    with pytest.raises(CascadeError, match="t:2: "):
        read_symbols(tmp_path / "t")
