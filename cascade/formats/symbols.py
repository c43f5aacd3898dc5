"""Symbol tables such as Kaldi's phones.txt and words.txt: a name and a number on each line."""

from cascade.errors import CascadeError
from cascade.files import PathLike
from cascade.formats.fields import split_fields
from cascade.formats.text import read_lines


def read_symbols(path: PathLike) -> dict[int, str]:
    symbols: dict[int, str] = {}
    for number, line in read_lines(path):
        fields = split_fields(line)
        if len(fields) != 2 or not fields[1].isdecimal() or len(fields[1]) > 18:
            raise CascadeError(
                f"{path}:{number}: '{line[:60]}' is not a symbol and its number; "
                "write lines such as 'aa 1'"
            )
        name, index = fields[0], int(fields[1])
        if symbols.setdefault(index, name) != name:
            raise CascadeError(
                f"{path}:{number}: {index} stands for both '{symbols[index]}' and '{name}'; "
                "give each symbol its own number"
            )
    if not symbols:
        raise CascadeError(f"{path}: the symbol table is empty; check the path")
    return symbols


def is_auxiliary(name: str) -> bool:
    """Whether a table's entry is epsilon or one of Kaldi's disambiguation symbols."""
    return name == "<eps>" or (name.startswith("#") and name[1:].isdecimal())
