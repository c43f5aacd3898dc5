"""`cascade align`."""

from pathlib import Path
from typing import Literal

import click

from cascade.cli.options import allow_commands_option, jobs_option, tier_option, trust_code_option
from cascade.errors import CascadeError


@click.command("align")
@click.argument("model", type=Path)
@click.argument("data", type=Path, nargs=-1, required=True)
@click.option("-o", "--output", type=Path, default="aligned", metavar="DIR", show_default=True)
@click.option(
    "--lexicon", "lexicons", type=Path, multiple=True, metavar="FILE",
    help="Adds to and overrides the model's. It may be repeated.",
)  # fmt: skip
@click.option(
    "--unknown-words",
    type=click.Choice(["guess", "refuse"]),
    default="guess",
    help="Guess their pronunciations, which is the default, or list them and stop.",
)
@click.option("--g2p", type=Path, metavar="FILE", help="A model from `cascade g2p` to guess with.")
@click.option(
    "--numbers", type=click.Choice(["english"]), help="Read digits out, even if the model does not."
)
@click.option("--phones", is_flag=True, help="The transcripts are phones, not words.")
@click.option("--text", type=Path, metavar="FILE", help="Transcripts, as Kaldi text or trn.")
@tier_option
@click.option(
    "--by-recording", is_flag=True, help="Write Kaldi segments and Lhotse cuts by their recording."
)
@click.option(
    "--check", "words_to_check", type=click.IntRange(0, 2000), default=100, show_default=True,
    metavar="N", help="How many words check.html lists. With 0, it is not written.",
)  # fmt: skip
@jobs_option
@allow_commands_option
@trust_code_option
def command(
    model: Path,
    data: tuple[Path, ...],
    output: Path,
    lexicons: tuple[Path, ...],
    unknown_words: Literal["guess", "refuse"],
    g2p: Path | None,
    numbers: Literal["english"] | None,
    phones: bool,
    text: Path | None,
    tiers: tuple[str, ...],
    by_recording: bool,
    words_to_check: int,
    jobs: int,
    allow_commands: bool,
    trust_code: bool,
) -> None:
    """Find the times of a transcript's words and phones.

    DATA is audio with .lab, .txt or TextGrid files, or any other corpus that `cascade validate`
    takes. This writes a TextGrid for each recording, words.ctm, phones.ctm and alignment.csv, all
    with confidences. The page check.html plays the least certain words. In DATA's own folder, your
    tiers and files are kept. Guessed pronunciations are listed in guesses.dict, to correct and pass
    back as --lexicon.

    \b
    cascade align exp/an4/model exp/an4/data/test -o aligned
    cascade align exp/an4/model talk.wav --lexicon more_words.txt
    """
    from cascade.data.config import DataConfig
    from cascade.data.inputs import read_for_aligning
    from cascade.model.alignment_files import align_to_files
    from cascade.model.decoding import load_decoder

    if phones and lexicons:
        raise CascadeError("transcripts of phones need no lexicon; drop --phones or --lexicon")
    cascade = load_decoder(model, trust_code, phones=True)
    spelling = DataConfig(
        lexicon=lexicons or None,
        transcripts="phones" if phones else "letters" if cascade.spelling.by_letters else "words",
        unknown_words=unknown_words,
        g2p=g2p,
        numbers=numbers,
    )
    inputs = read_for_aligning(data, text=text, allow_commands=allow_commands, tiers=tiers)
    inputs = inputs.also_reading(*lexicons, g2p)
    align_to_files(
        cascade,
        inputs,
        spelling,
        output,
        jobs,
        by_recording=by_recording,
        words_to_check=words_to_check,
    )
