"""From a corpus to features and reference segments."""

from collections.abc import Sequence
from pathlib import Path

from cascade.data.columns import Columns
from cascade.data.config import as_paths
from cascade.data.corpus import Corpus, archive_path
from cascade.data.ingest import ingest, recompute_features
from cascade.data.recipe import SPLITS, Resource, download_folder
from cascade.errors import CascadeError
from cascade.pipeline.stages.ctc_frames import align_by_ctc
from cascade.pipeline.stages.flat_start import flat_start
from cascade.pipeline.workspace import Made, Workspace
from cascade.registry import source_files

# What `Recipe.prepare` may write, by resource.
_PREPARED = {"lexicon": ["lexicon.txt"], "word_model": ["words.arpa", "words.arpa.gz"]}


def obtain_corpus(work: Workspace, folder: Path) -> Made:
    """Have the recipe fetch its corpus. An edit to a user's recipe does not fetch it again."""
    work.config.make_recipe().obtain(folder)
    return Made()


def prepare_data(work: Workspace, folder: Path) -> Made:
    """Have the recipe write Kaldi data directories."""
    config, recipe = work.config, work.config.make_recipe()
    corpus = _corpus_folder(work)
    read = recipe.prepare(corpus, folder)
    if read is None:
        read = filter(Path.is_file, corpus.rglob("[!.]*"))
    return Made(inputs=[*read, *as_paths(config.corpus), *source_files(str(config.recipe))])


def _corpus_folder(work: Workspace) -> Path:
    return (work.config.corpus or work.folders["corpus"]).expanduser().absolute()


def recipe_resource(work: Workspace, resource: Resource) -> Path | None:
    """Give the recipe's own lexicon or word model, which it may have to download first.

    The stage that asks should list the file among its inputs. No earlier stage depends on it.

    Returns:
        The file, which may be gzipped, or None if the run has no recipe or that has no such file.
    """
    if not work.config.uses_recipe:
        return None
    prepared = work.folders["data"]
    for name in _PREPARED[resource]:
        if (prepared / name).is_file():
            return prepared / name
    recipe = work.config.make_recipe()
    return recipe.obtain_resource(resource, _corpus_folder(work), download_folder(prepared))


def compute_features(
    work: Workspace, folder: Path, columns: Columns | None = None, files: Sequence[Path] = ()
) -> Made:
    """Read the splits, compute their features, and align them if they have no phone times.

    `columns` and `files` are those of a pretrained CTC network that gives the stream `frame`.
    """
    config, data = work.config, work.config.data
    if config.uses_recipe:
        prepared = {split: getattr(data, split) or work.folders["data"] / split for split in SPLITS}
        # Other units need no lexicon, so none is downloaded for them.
        at_hand = (work.folders["data"] / "lexicon.txt").is_file()
        needed = not data.lexicon and (at_hand or data.transcripts == "words")
        if needed and (lexicon := recipe_resource(work, "lexicon")):
            prepared["lexicon"] = lexicon
        data = data.model_copy(update=prepared)
    # The held-out dev set stays the same when training's seed changes.
    read = ingest(
        folder,
        data,
        config.acoustics,
        config.labels,
        seed=0,
        executor=work.executor,
        columns=columns,
    )
    named = [getattr(data, key) for key in (*SPLITS, "alignments", "posteriors")]
    corpus = Corpus(folder)
    if corpus.transcripts and not config.may_start_flat:
        raise CascadeError(f"{config.recipe} gave no phone times; set its `aligned` to False")
    align = flat_start if corpus.posterior_blank is None else align_by_ctc
    summary = align(work, corpus) if corpus.transcripts else {}
    summary["data"] = corpus.summary()
    return Made(summary, [*read, *files, *(path for paths in named for path in as_paths(paths))])


def missing_features(work: Workspace, folder: Path, splits: list[str]) -> list[str]:
    """All the splits' features are in one archive."""
    return [] if archive_path(folder, "features").exists() else list(work.phones.splits)


def restore_features(work: Workspace, folder: Path, splits: list[str]) -> None:
    """Compute the features again. The alignments are kept."""
    recompute_features(work.phones, work.executor)
