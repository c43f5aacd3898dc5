"""Trains the encoders."""

import logging
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from cascade.data.config import as_paths
from cascade.data.corpus import Corpus
from cascade.errors import CascadeError
from cascade.files import link_file
from cascade.formats.lexicon import read_lexicon
from cascade.model.language_model import LanguageModel
from cascade.pipeline.outline import EncoderPlan, encoder_plans
from cascade.pipeline.stages.ctc_frames import stored_posteriors_options
from cascade.pipeline.stages.flat_start import transcribed
from cascade.pipeline.stages.language import text_sentences
from cascade.pipeline.stream_files import ALIGNER_STREAMS
from cascade.pipeline.workspace import Made, Workspace
from cascade.registry import source_files
from cascade.text.sentences import read_sentences
from cascade.text.tokeniser import Tokeniser, is_tag, lookup_key

_SAMPLED, _MOST_DROPPED = 25, 0.1  # utterances, and the share of their probability

log = logging.getLogger(__name__)


def train_encoder(name: str, lattices: str | None, work: Workspace, folder: Path) -> Made:
    """Add an encoder to the model and fit it, with the training `lattices` of any such stage."""
    work = work.for_networks()
    plan, before, corpus = encoder_plans(work.config)[name], work.model(), work.phones
    if name == "network" and corpus.has_posteriors and name not in work.config.encoders:
        plan = _stored_posteriors(work) or plan
    cascade = before.with_encoder(name, plan.kind, plan.options)
    encoder = cascade.encoders[name]
    files = [*source_files(plan.kind), *encoder._input_files()]
    for path in (path for path in files if not path.is_file()):
        raise CascadeError(f"{path}: there is no such file; correct {plan.keys[0]}")
    train: Any
    dev: Any
    if isinstance(encoder, LanguageModel):
        # The lexicon's spellings decide how words such as x-ray are split.
        lexicons = as_paths(work.config.words.lexicon if work.config.words else None)
        spellings = [word for path in lexicons for word in read_lexicon(path)]
        tokeniser = Tokeniser(dict.fromkeys(spellings) or corpus.lexicon or ())
        train, dev = (_transcripts(corpus, split, tokeniser) for split in ("train", "dev"))
        if texts := as_paths(encoder.options.text):
            train = text_sentences(work, texts, lambda paths: read_sentences(paths, tokeniser))
        files += lexicons
    elif lattices:
        train, dev = work.examples(before, "train", lattices), work.examples(before, "dev")
    else:
        train, dev = (work.speech(corpus, before, split) for split in ("train", "dev"))
        if corpus.transcripts and encoder._reads_transcripts:
            train = transcribed(train, work.config, corpus)
    run = work.run(folder).made_from(files) if files else work.run(folder)
    summary = encoder.fit(train, dev, run)
    work.save(cascade, folder)
    if name == "network" and (made := list((corpus.folder / ALIGNER_STREAMS).glob("*.arrays"))):
        for path in made:
            link_file(path, folder / path.name)
    elif encoder._pretrained:
        # As it was saved, since that is where a cluster's workers can find it.
        work.write_streams(corpus, work.model((name, folder)), name, folder)
    keys = encoder._results_key or ("encoders", name.removeprefix("encoders/"))
    return Made(
        reduce(lambda tree, key: {key: tree}, keys[::-1], summary) if summary else {}, files
    )


def _transcripts(corpus: Corpus, split: str, tokeniser: Tokeniser) -> Iterator[list[str]]:
    """Yield the words of each of a split's transcripts as lookup keys."""
    for key in corpus.ids(split):
        if (words := corpus.words(key)) is None:
            raise CascadeError(
                f"utterance {key} has no transcript; add one, or give the language model a `text`"
            )
        # Tags that the lexicon lacks never reach a lattice.
        tokens = (t for t in tokeniser.split(words) if not is_tag(t) or tokeniser.entries(t))
        if keys := list(map(lookup_key, tokens)):
            yield keys


def _stored_posteriors(work: Workspace) -> EncoderPlan | None:
    """Outside posteriors serve as they are if they cover every label; else a network maps them."""
    corpus, names = work.phones, work.phones.labels.names
    options = stored_posteriors_options(work, corpus)
    missing = [name for name in names if name not in options["labels"]]
    if missing and corpus.posterior_blank is None:
        log.warning(
            "data.posterior_labels names no column for %d of the %d labels, such as '%s', "
            "so a frame network is trained on the posteriors",
            len(missing), len(names), missing[0],
        )  # fmt: skip
        return None
    for key in (key for key in ("hmm", "fine_tune") if getattr(work.config, key)):
        raise CascadeError(
            f"data.posteriors stand in for the frame model, so `{key}` has no use; drop one of them"
        )
    _warn_of_dropped_columns(corpus, options["labels"])
    return EncoderPlan("posteriors", options, ())


def _warn_of_dropped_columns(corpus: Corpus, labels: list[str | None]) -> None:
    """A column that is no label, and holds much of the probability, may be an unknown blank."""
    ids, names = corpus.ids("train"), corpus.posterior_labels or ()
    sample = np.concatenate([corpus.features(key) for key in ids[:: -(-len(ids) // _SAMPLED)]])
    for column, share in enumerate(np.exp(sample).mean(0)):
        used = labels[column] in corpus.labels.numbers or column == corpus.posterior_blank
        if share > _MOST_DROPPED and not used:
            log.warning(
                "the column '%s' holds %.0f%% of the posteriors' probability, and is dropped as it "
                "is no label; if it is a CTC model's blank, set data.posterior_blank=%d",
                names[column], 100 * share, column,
            )  # fmt: skip
