"""`cascade decode`."""

from pathlib import Path

import click

from cascade.cli.options import allow_commands_option, jobs_option, trust_code_option


@click.command("decode")
@click.argument("model", type=Path)
@click.argument("inputs", type=Path, nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "--format",
    type=click.Choice(["text", "trn", "ctm", "json", "textgrid"], case_sensitive=False),
    default="text",
    help="Kaldi text by default; json is one object a line.",
)
@click.option(
    "-o", "--output", default="-", metavar="PATH", help="A file, or a folder for TextGrids."
)
@click.option("--lattices", metavar="FILE", help="Also write the last level's lattices.")
@jobs_option
@allow_commands_option
@trust_code_option
def command(
    model: Path,
    inputs: tuple[Path, ...],
    format: str,
    output: str,
    lattices: str | None,
    jobs: int,
    allow_commands: bool,
    trust_code: bool,
) -> None:
    """Recognise speech with a trained cascade.

    INPUT is an audio file at any sample rate, a folder of them, a Kaldi directory, a wav.scp or a
    Lhotse manifest; or ark, scp or npy matrices for a model that was trained on such.

    \b
    cascade decode exp/demo/model one.wav two.flac
    cascade decode exp/demo/model data/test --format textgrid -o grids --lattices test.lat
    """
    from cascade.data.inputs import read_inputs
    from cascade.model.decoding import load_decoder
    from cascade.model.outputs import decode_to_files

    cascade = load_decoder(model, trust_code)
    utterances = list(read_inputs(inputs, allow_commands=allow_commands))
    decode_to_files(cascade, utterances, output, format, lattices, jobs)
