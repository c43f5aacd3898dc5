"""`cascade align`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from cascade.cli.options import (
    allow_commands_option,
    jobs_option,
    tier_option,
    transcript_options,
    trust_code_option,
)
from cascade.cli.process import starting_up
from cascade.errors import CascadeError

if TYPE_CHECKING:
    from cascade.data.config import DataConfig


@click.command("align")
@click.argument("model", type=Path)
@click.argument("data", type=Path, nargs=-1, required=True)
@click.option("-o", "--output", type=Path, default="aligned", metavar="DIR", show_default=True)
@click.option(
    "--train", is_flag=True, help="First train a model on DATA itself, into the new folder MODEL."
)
@transcript_options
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
    train: bool,
    text: Path | None,
    tiers: tuple[str, ...],
    by_recording: bool,
    words_to_check: int,
    jobs: int,
    allow_commands: bool,
    trust_code: bool,
    **asked: Any,
) -> None:
    """Find the times of a transcript's words and phones.

    DATA is audio with .lab, .txt or TextGrid files, or any other corpus that `cascade validate`
    takes. This writes a TextGrid for each recording, words.ctm, phones.ctm and alignment.csv, all
    with confidences. The page check.html plays the least certain words. In DATA's own folder, your
    tiers and files are kept. Guessed pronunciations are listed in guesses.dict, to correct and pass
    back as --lexicon.

    \b
    cascade align english interviews -o aligned
    cascade align english talk.wav --lexicon more_words.txt
    cascade align --train my_model interviews --lexicon lexicon.txt
    """
    with starting_up():
        from cascade.data.inputs import read_for_aligning
        from cascade.model.alignment_files import align_to_files
        from cascade.model.decoding import load_decoder
        from cascade.model.folder import require_free
        from cascade.model.spellers import spelling_of
        from cascade.model.storage import save_cascade
        from cascade.model.threads import single_threaded_libraries

        spelling = spelling_config(**asked)
        cascade = None if train else load_decoder(model, trust_code, phones=True)
    inputs = read_for_aligning(data, text=text, allow_commands=allow_commands, tiers=tiers)
    inputs = inputs.also_reading(*asked["lexicons"], asked["g2p"])
    if cascade is None:
        from cascade.training.corpus_aligner import train_on_corpus

        require_free(model)
        with single_threaded_libraries():
            cascade = train_on_corpus(inputs.utterances, spelling, jobs, click.echo)
        save_cascade(cascade, model)
    align_to_files(
        cascade,
        inputs,
        spelling_of(cascade, spelling),
        output,
        jobs,
        by_recording=by_recording,
        words_to_check=words_to_check,
    )


def spelling_config(
    lexicons: tuple[Path, ...],
    unknown_words: Literal["guess", "refuse"],
    g2p: Path | None,
    numbers: Literal["english"] | None,
    phones: bool,
) -> "DataConfig":
    """Gather what `transcript_options` say of how words are spelt."""
    from cascade.data.config import DataConfig

    if phones and lexicons:
        raise CascadeError("transcripts of phones need no lexicon; drop --phones or --lexicon")
    return DataConfig(
        lexicon=lexicons or None,
        transcripts="phones" if phones else "words",
        unknown_words=unknown_words,
        g2p=g2p,
        numbers=numbers,
    )
