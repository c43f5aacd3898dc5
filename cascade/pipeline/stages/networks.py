"""Trains the networks, and stores the frame networks' outputs."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from cascade.data.corpus import Corpus
from cascade.data.labels import LabelRules
from cascade.errors import CascadeError
from cascade.formats.archive import write_archive
from cascade.model.cascade import Cascade
from cascade.networks.frame import FrameNetwork
from cascade.networks.layers import best_device
from cascade.parallel import ordered_map
from cascade.pipeline.workspace import STREAM_KIND, STREAM_VERSION, Made, Workspace
from cascade.progress import progress
from cascade.training.fine_tuning import fine_tune
from cascade.training.frame_network import Labelled, train_frame_network
from cascade.training.segment_network import labelled_spans, train_segment_network

log = logging.getLogger(__name__)


def frame_network(work: Workspace, folder: Path) -> Made:
    corpus = work.corpus()
    columns = _posterior_columns(work, corpus)
    cascade = Cascade.for_corpus(corpus, columns)
    cascade.lexicon = corpus.lexicon
    made = Made()
    if columns is None:
        made = _train(work, cascade, cascade.add_frame_network(work.config.network), "frame", 0)
    work.save(cascade, folder)
    return made


def _posterior_columns(work: Workspace, corpus: Corpus) -> list[int] | None:
    """Each column's label, if outside posteriors cover them all; else the network maps them."""
    if not corpus.has_posteriors:
        return None
    rules, names = LabelRules(work.config.labels), corpus.labels.names
    given = [rules.training_label(name) for name in corpus.posterior_labels or ()]
    if missing := [name for name in names if name not in given]:
        log.warning(
            "data.posterior_labels names no column for %d of the %d labels, such as '%s', "
            "so a frame network is trained on the posteriors",
            len(missing), len(names), missing[0],
        )  # fmt: skip
        return None
    return [names.index(name) if name in names else -1 for name in given]


def biphone_network(work: Workspace, folder: Path) -> Made:
    assert work.config.biphone_network is not None
    cascade = work.cascade()
    network = cascade.add_biphone_network(work.config.biphone_network)
    made = _train(work, cascade, network, "biphone", 1)
    work.save(cascade, folder)
    return made


def _train(
    work: Workspace, cascade: Cascade, network: FrameNetwork, name: str, number: int
) -> Made:
    if network.config.kind == "paper" and not cascade.spectral:
        raise CascadeError("the paper's CNN reads log-mel features; set acoustics.kind=fbank")
    corpus = work.corpus()

    def labelled(split: str) -> Iterator[Labelled]:
        for key in corpus.ids(split):
            yield cascade.normalised(corpus.features(key)), corpus.segments(key)

    dev, seed = list(labelled("dev")), 2 * work.config.seed + number
    options: dict[str, Any] = {"spectral": cascade.spectral, "seed": seed, "jobs": work.jobs}
    curve = train_frame_network(
        network, labelled("train"), dev, labels=len(cascade.labels), **options
    )
    summary = {"dev_error_rate": curve.best_rate, "curve": curve.points}
    if network is cascade.frame_network and (tuning := work.config.fine_tune):
        train = list(labelled("train"))
        curve = fine_tune(network, tuning, train, dev, labels=cascade.labels, **options)
        summary["fine_tuning"] = curve.points
    return Made({"networks": {name: summary}})


def posteriors(work: Workspace, folder: Path) -> Made:
    corpus, cascade = work.corpus(), work.cascade()
    for network in filter(None, (cascade.frame_network, cascade.biphone_network)):
        network.to(best_device())
    ids = corpus.every_id()
    outputs = ordered_map(lambda key: cascade.streams(corpus.features(key)), ids, work.jobs)
    with ExitStack() as stack:
        archives = {
            name: stack.enter_context(
                write_archive(folder / f"{name}.arrays", STREAM_KIND, STREAM_VERSION, {})
            )
            for name in cascade.widths
        }
        for key, streams in zip(progress(ids, "utterances"), outputs, strict=True):
            for name, values in streams.items():
                archives[name].add(key, {name: values})
    return Made()


def segment_network(work: Workspace, folder: Path) -> Made:
    assert work.config.segment_network is not None
    cascade, seed, second = work.cascade(), work.config.seed, list(work.config.levels)[1]
    network = cascade.add_segment_network(work.config.segment_network)
    train, dev = (
        labelled_spans(
            network,
            examples.map(lambda example: (example.frames, example.segments, example.lattice)),
            cascade.labels.silence,
            seed,
        )
        for examples in (work.examples("train", second), work.examples("dev"))
    )
    summary = train_segment_network(network, train, dev, seed=seed, jobs=work.jobs)
    work.save(cascade, folder)
    return Made({"networks": {"segment": summary}})
