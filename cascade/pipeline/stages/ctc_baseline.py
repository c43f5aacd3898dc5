"""The baseline `ctc`: the frame network's trunk trained by CTC alone, under an n-gram."""

from functools import partial
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import load_file, save_file

from cascade.data.config import as_paths
from cascade.errors import require_readable
from cascade.model.cascade import Cascade
from cascade.model.ctc_decoder import CtcDecoder
from cascade.networks.frame import FrameNetwork, steps_of
from cascade.pipeline.config import CTC, CTC_NETWORK
from cascade.pipeline.stages.ctc_frames import tune_and_decode
from cascade.pipeline.stages.matched import level_lm_files, phone_model
from cascade.pipeline.workspace import Made, Workspace
from cascade.training.examples import Example
from cascade.training.frame_network import train_frame_network

VERSION, WEIGHTS = 1, "weights.safetensors"


def _new_network(work: Workspace, cascade: Cascade) -> tuple[FrameNetwork, bool]:
    """Build the network, and tell whether it reads a spectrogram."""
    config, acoustics = work.config.ctc_network, cascade.front_end.config
    sizes = (cascade.front_end.widths | cascade.widths)[config.stream], len(cascade.labels)
    spectral = acoustics.spectral and config.stream == "acoustics"
    return FrameNetwork(config, [], *sizes, spectral, steps_of(acoustics.frame_shift)), spectral


def train_ctc_network(work: Workspace, folder: Path) -> Made:
    """Train it on the same distorted chunks as the frame network. It is no part of the model."""
    work = work.for_networks()
    corpus, cascade = work.phones, work.model()
    torch.manual_seed(work.config.seed)  # so that it does not depend on how many stages come first
    network, spectral = _new_network(work, cascade)
    train, dev = (work.speech(corpus, cascade, split).local() for split in ("train", "dev"))
    curve = train_frame_network(network, train, dev, corpus.labels, spectral, work.run(folder))
    weights = {name: each.cpu().contiguous() for name, each in network.state_dict().items()}
    save_file(weights | {"version": torch.tensor(VERSION)}, folder / WEIGHTS)
    return Made({"networks": {CTC: {"dev_error_rate": curve.best_rate, "curve": curve.points}}})


def trained_ctc_network(work: Workspace, cascade: Cascade) -> FrameNetwork:
    """Load what `train_ctc_network` stored."""
    network, _ = _new_network(work, cascade)
    weights = load_file(work.folders[CTC_NETWORK] / WEIGHTS)
    require_readable(int(weights.pop("version")), VERSION)
    network.load_state_dict(weights)
    return network.eval()


def decode_ctc_network(work: Workspace, folder: Path) -> Made:
    """Tune the search on dev, with the n-gram that `matched` gets, and decode."""
    corpus, cascade = work.phones, work.model().without_words()
    network = trained_ctc_network(work, cascade)
    decoder = CtcDecoder(corpus.labels, phone_model(work, cascade), corpus.training_segments())

    @torch.no_grad()
    def log_posteriors(example: Example) -> np.ndarray:
        bottleneck = network.fast_bottleneck(network.inputs(example.frames))
        return network.ctc_log_probs(bottleneck[None])[0].numpy()

    speech = partial(work.speech, corpus, cascade)
    dev = speech("dev").sample().map(lambda example: (log_posteriors(example), example.tokens))
    summary = tune_and_decode(work, decoder, dev, speech, log_posteriors, folder)
    files = [*level_lm_files(work, work.config.levels), *as_paths(work.config.data.references)]
    return Made({"systems": {CTC: summary}}, files)
