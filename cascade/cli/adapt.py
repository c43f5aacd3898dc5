"""`cascade adapt`."""

from pathlib import Path
from typing import Any

import click

from cascade.cli.options import (
    allow_commands_option,
    jobs_option,
    tier_option,
    transcript_options,
    trust_code_option,
)
from cascade.cli.process import starting_up


@click.command("adapt")
@click.argument("model", type=Path)
@click.argument("data", type=Path, nargs=-1, required=True)
@click.option("-o", "--output", type=Path, required=True, metavar="NEW", help="A new model folder.")
@click.option(
    "--corrections", type=Path, multiple=True, metavar="DIR",
    help="Where the corrected TextGrids are, if not beside the audio.",
)  # fmt: skip
@transcript_options
@tier_option
@jobs_option
@allow_commands_option
@trust_code_option
def command(
    model: Path,
    data: tuple[Path, ...],
    output: Path,
    corrections: tuple[Path, ...],
    text: Path | None,
    tiers: tuple[str, ...],
    jobs: int,
    allow_commands: bool,
    trust_code: bool,
    **asked: Any,
) -> None:
    """Adapt a model's alignments to your speakers and to your corrections.

    DATA is as for `cascade align`. The model learns the speakers from the transcripts alone. Where
    a TextGrid has a tier of phones that you have corrected or made, it also learns where you put
    boundaries. NEW is a whole model, which decodes as MODEL does.

    \b
    cascade adapt english interviews -o mine
    cascade adapt english interviews --corrections aligned -o mine
    """
    with starting_up():
        from cascade.cli.align import spelling_config
        from cascade.data.inputs import read_for_aligning
        from cascade.model.adapted_storage import save_adapted
        from cascade.model.decoding import load_decoder
        from cascade.model.folder import find_model, require_free
        from cascade.model.spellers import complete_for_model, model_speller, spelling_of
        from cascade.model.threads import single_threaded_libraries
        from cascade.training.adaptation import adapt

        require_free(output)
        cascade = load_decoder(model, trust_code, phones=True)
    spelling = spelling_of(cascade, spelling_config(**asked))
    utterances, _ = read_for_aligning(
        data, text=text, allow_commands=allow_commands, tiers=tiers, corrections=corrections
    )
    completed = complete_for_model(cascade, model_speller(cascade, spelling), utterances, spelling)
    for finding in completed.findings():
        click.echo(f"warning: {finding}", err=True)
    with single_threaded_libraries():
        adapted = adapt(cascade, utterances, completed.speller, jobs)
    save_adapted(find_model(model), cascade, adapted.cascade, output)
    if adapted.seconds:
        click.echo(f"learned the speakers from {adapted.seconds / 60:.1f} minutes")
    if adapted.corrected:
        click.echo(f"learned {adapted.boundaries:,} boundaries in {adapted.corrected:,} utterances")
    else:
        click.echo("found no corrected tier of phones, so the boundary level is as it was")
    click.echo(f"the model is in {output}")
