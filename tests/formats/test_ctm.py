import pytest

from cascade.errors import CascadeError
from cascade.formats.ctm import CtmRow, format_ctm, read_ctm


def test_rows_read_back(tmp_path):
    rows = [CtmRow("u", "A", 0.1, 0.0125, "食\u3000左"), CtmRow("u", "A", 10, 2, "<s>", -3.5)]
    assert format_ctm(rows).splitlines()[1] == "u A 10.00 2.00 <s> -3.5000"
    (tmp_path / "a").write_text(";; comment\n" + format_ctm(rows), "utf-8")
    assert list(read_ctm(tmp_path / "a")) == rows
    with pytest.raises(CascadeError, match="holds a space"):
        format_ctm([CtmRow("u", "A", 0, 1, "two words")])


@pytest.mark.parametrize("line", ["u 1 0 1", "u 1 nan 1 a", "u 1 0 -1 a", "u 1 0 1 a b"])
def test_faults_are_located(tmp_path, line):
    (tmp_path / "a").write_text(f"u 1 0 1 a\n{line}\n")
    with pytest.raises(CascadeError, match="a:2: "):
        list(read_ctm(tmp_path / "a"))


@pytest.mark.parametrize("name", ["lhotse_with_scores", "lvc_hypm", "test.cantonese"])
def test_real_files_lose_no_line(samples, name):
    path = samples / f"ctm/{name}.ctm"
    lines = [line.split() for line in path.read_text("utf-8").splitlines()]
    assert [row.token for row in read_ctm(path)] == [f[4] for f in lines if f and f[0] != ";;"]


def test_alternatives_are_refused(samples):
    with pytest.raises(CascadeError, match="ctm:9: alternatives"):
        list(read_ctm(samples / "ctm/tima_ref.ctm"))
