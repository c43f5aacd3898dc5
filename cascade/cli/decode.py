"""`cascade decode`."""

from pathlib import Path

import click

from cascade.cli.options import allow_commands_option, jobs_option, tier_option, trust_code_option
from cascade.cli.process import starting_up
from cascade.errors import CascadeError


@click.command("decode")
@click.argument("model", type=Path)
@click.argument("inputs", type=Path, nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "--format",
    type=click.Choice(
        ["text", "trn", "ctm", "json", "textgrid", "srt", "vtt", "stream"], case_sensitive=False
    ),
    default="text",
    help="Kaldi text by default; json is one object a line; srt and vtt are subtitles; "
    "stream is SCARF's.",
)
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="PATH",
    help="A file, or a folder for a file each.",
)
@click.option("--lattices", metavar="FILE", help="Also write the last level's lattices.")
@click.option("--phones", is_flag=True, help="Stop before a model's word levels.")
@click.option("--lexicon", type=Path, metavar="FILE", help="Replaces the model's.")
@click.option(
    "--lm", type=Path, metavar="ARPA",
    help="Replaces the model's word n-gram. It may be a compiled one.",
)  # fmt: skip
@click.option(
    "--dictionary", "dictionaries", type=Path, multiple=True, metavar="FILE",
    help="Replaces a stream's unit dictionary.",
)  # fmt: skip
@click.option(
    "--streams", type=Path, multiple=True, metavar="DIR", help="Detector and baseline streams."
)
@click.option("--rescore", type=Path, metavar="PATH", help="Another system's word lattices.")
@click.option("--words", type=Path, metavar="TABLE", help="Names those lattices' numbered words.")
@tier_option
@jobs_option
@allow_commands_option
@trust_code_option
def command(
    model: Path,
    inputs: tuple[Path, ...],
    format: str,
    output: str,
    lattices: str | None,
    phones: bool,
    lexicon: Path | None,
    lm: Path | None,
    dictionaries: tuple[Path, ...],
    streams: tuple[Path, ...],
    rescore: Path | None,
    words: Path | None,
    tiers: tuple[str, ...],
    jobs: int,
    allow_commands: bool,
    trust_code: bool,
) -> None:
    """Recognise speech with a trained cascade: words if it has word levels, and else phones.

    MODEL is a model folder, its experiment's folder, or `english` for the bundled model.

    INPUT is an audio file at any sample rate, a folder of them, a wav.scp, or any corpus that
    `cascade validate` takes; or ark, scp or npy matrices for a model that was trained on such.

    \b
    cascade decode english one.wav two.flac
    cascade decode exp/demo/model data/test --format textgrid -o grids --lattices test.lat
    cascade decode english talk.mp3 --format srt -o talk.srt
    cascade decode exp/an4_words/model one.wav --lexicon names.txt --lm names.arpa
    """
    with starting_up():
        from cascade.data.inputs import read_for_decoding
        from cascade.formats.detectors import StreamFiles
        from cascade.formats.lattices import LatticeRecord, read_lattices
        from cascade.model.decoding import load_decoder
        from cascade.model.folder import find_model
        from cascade.model.loading import Swaps
        from cascade.model.outputs import decode_to_files
        from cascade.model.steps import DetectorFiles

        swaps = Swaps(lexicon, lm, dictionaries, rescore is not None)
        cascade = load_decoder(model, trust_code, swaps, phones)
    if not cascade.words and (any(swaps) or streams):
        raise CascadeError(f"{model} decodes phones here; drop the options that are for words")
    data = read_for_decoding(inputs, allow_commands=allow_commands, tiers=tiers)
    model_files = find_model(model)
    data = data.also_reading(model_files, lexicon, lm, *dictionaries, *streams, rescore, words)
    files, wanted = StreamFiles(streams), {utterance.id for utterance in data.utterances}
    records = read_lattices(rescore, words=words) if rescore else ()
    given = {record.key: record for record in records if record.key in wanted}

    def outside(key: str) -> tuple[LatticeRecord | None, DetectorFiles]:
        if rescore and key not in given:
            raise CascadeError(f"{rescore} has no lattice of this name; add it")
        return given.get(key), files.of(key)

    decode_to_files(cascade, data, output, format, lattices, outside, jobs)
