"""From a corpus to features and reference segments."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from cascade.data.config import as_paths
from cascade.data.ingest import ingest
from cascade.pipeline.stages.flat_start import flat_start
from cascade.pipeline.workspace import Made, Workspace

_SPLITS = ("train", "dev", "test")


def _recipe(name: str | None) -> ModuleType:
    return import_module(f"cascade.recipes.{name}.prepare")


def obtain_corpus(work: Workspace, folder: Path) -> Made:
    # The demo's corpus, like a held-out dev set, stays the same when training's seed changes.
    _recipe(work.config.recipe).obtain(folder, seed=0)
    return Made()


def prepare_data(work: Workspace, folder: Path) -> Made:
    config = work.config
    corpus = (config.corpus or work.folders["corpus"]).expanduser().absolute()
    options = config.recipe_options.model_dump(exclude_none=True)
    read = _recipe(config.recipe).prepare(corpus, folder, **options)
    return Made(inputs=[*read, corpus] if config.corpus else read)


def compute_features(work: Workspace, folder: Path) -> Made:
    config, data = work.config, work.config.data
    if config.uses_recipe:
        prepared = {
            split: getattr(data, split) or work.folders["data"] / split for split in _SPLITS
        }
        if (lexicon := work.folders["data"] / "lexicon.txt").is_file():
            prepared["lexicon"] = data.lexicon or lexicon
        data = data.model_copy(update=prepared)
    read = ingest(folder, data, config.acoustics, config.labels, seed=0, executor=work.executor)
    named = [getattr(data, key) for key in (*_SPLITS, "alignments", "posteriors")]
    summary = flat_start(work, folder) if data.flat_start else {}
    return Made(summary, [*read, *(path for paths in named for path in as_paths(paths))])
