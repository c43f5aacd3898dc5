"""`cascade` with few rounds of tuning, which would be most of a tiny experiment's time."""

from contextlib import contextmanager
from unittest.mock import patch

from cascade.cli import main


@contextmanager
def briefly():
    from cascade.pipeline.stages import matched

    # A tiny network tells few words apart, so the baseline's own beams would keep nearly all.
    narrow = matched._WORD_SEARCH.model_copy(update={"lattice_beam": 12, "max_active": 200})
    with patch("cascade.training.tuning._ROUNDS", 2), patch.object(matched, "_WORD_SEARCH", narrow):
        yield


def command():
    with briefly():
        main.main()


if __name__ == "__main__":
    command()
