"""Trains the networks or the HMM, and stores their outputs for every frame."""

import logging
from contextlib import ExitStack
from pathlib import Path

from cascade.data.corpus import Corpus
from cascade.data.labels import LabelRules
from cascade.errors import CascadeError
from cascade.formats.archive import write_archive
from cascade.model.cascade import Cascade
from cascade.networks.frame import FrameNetwork
from cascade.networks.hmm import Hmm
from cascade.networks.layers import best_device
from cascade.pipeline.stages.flat_start import transcribed
from cascade.pipeline.workspace import STREAM_KIND, STREAM_VERSION, Made, Workspace
from cascade.progress import progress
from cascade.training.convex import train_log_linear
from cascade.training.fine_tuning import fine_tune
from cascade.training.frame_network import train_frame_network
from cascade.training.likelihood import train_gaussians
from cascade.training.segment_network import labelled_spans, train_segment_network

log = logging.getLogger(__name__)


def frame_model(work: Workspace, folder: Path) -> Made:
    corpus = work.corpus()
    columns = _posterior_columns(work, corpus)
    cascade = Cascade.for_corpus(corpus, columns)
    cascade.lexicon = corpus.lexicon
    made = Made()
    if columns is not None and (work.config.hmm or work.config.fine_tune):
        key = "hmm" if work.config.hmm else "fine_tune"
        raise CascadeError(
            f"data.posteriors stand in for the frame model, so `{key}` has no use; drop one of them"
        )
    if columns is None and work.config.hmm:
        made = _train_hmm(work, folder, cascade, cascade.add_hmm(work.config.hmm))
    elif columns is None:
        made = _train(work, folder, cascade, cascade.add_frame_network(work.config.network))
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
    made = _train(work, folder, cascade, network)
    work.save(cascade, folder)
    return made


def _train(work: Workspace, folder: Path, cascade: Cascade, network: FrameNetwork) -> Made:
    if network.config.kind == "paper" and not cascade.spectral:
        raise CascadeError("the paper's CNN reads log-mel features; set acoustics.kind=fbank")
    train, dev = (work.speech(work.corpus(), cascade, split).local() for split in ("train", "dev"))
    labels, spectral, second = cascade.labels, cascade.spectral, network is cascade.biphone_network
    run = work.run(folder)._replace(seed=2 * work.config.seed + second)
    curve = train_frame_network(network, train, dev, len(labels), spectral, run)
    summary = {"dev_error_rate": curve.best_rate, "curve": curve.points}
    if not second and (tuning := work.config.fine_tune):
        curve = fine_tune(network, tuning, train, dev, labels, spectral, run.part("fine"))
        summary["fine_tuning"] = curve.points
    return Made({"networks": {"biphone" if second else "frame": summary}})


def _train_hmm(work: Workspace, folder: Path, cascade: Cascade, hmm: Hmm) -> Made:
    corpus = work.corpus()
    train = work.speech(corpus, cascade, "train")
    if hmm.config.training != "likelihood":
        return Made({"hmm": {"losses": train_log_linear(hmm, train, work.checkpoint, folder)}})
    if work.config.from_transcripts:
        train = transcribed(train, work.config, corpus)
    likelihoods = train_gaussians(hmm, train, cascade.labels.silence, work.checkpoint)
    return Made({"hmm": {"likelihoods": likelihoods}})


def posteriors(work: Workspace, folder: Path) -> Made:
    corpus, cascade = work.corpus(), work.cascade()
    for network in filter(None, (cascade.frame_network, cascade.biphone_network)):
        network.to(best_device())
    ids = corpus.every_id()
    outputs = work.executor.map(lambda key: cascade.streams(corpus.features(key)), ids)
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
            examples.local().map(lambda each: (each.frames, each.segments, each.lattice)),
            cascade.labels.silence,
            seed,
            folder,
        )
        for examples in (work.examples("train", second), work.examples("dev"))
    )
    summary = train_segment_network(network, train, dev, work.run(folder))
    work.save(cascade, folder)
    return Made({"networks": {"segment": summary}})
