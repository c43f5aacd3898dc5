"""`cascade` with few rounds of tuning, which would be most of a tiny experiment's time."""

from unittest.mock import patch

from cascade.cli import main


def briefly():
    return patch("cascade.training.tuning._ROUNDS", 2)


def command():
    with briefly():
        main.main()


if __name__ == "__main__":
    command()
