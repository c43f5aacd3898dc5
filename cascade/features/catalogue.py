"""The feature families, by the names that a configuration gives them."""

from cascade.features.base import Feature
from cascade.registry import Registry

FAMILIES = Registry(
    Feature,
    {
        "average": "cascade.features.frames:Average",
        "samples": "cascade.features.frames:Samples",
        "boundary": "cascade.features.frames:Boundary",
        "junction": "cascade.features.frames:Junction",
        "window": "cascade.features.window:Window",
        "length": "cascade.features.indicators:Length",
        "bias": "cascade.features.indicators:Bias",
        "posterior": "cascade.features.scores:Posterior",
        "ctc": "cascade.features.ctc:Ctc",
        "previous": "cascade.features.scores:Previous",
        "lm": "cascade.features.scores:LanguageModel",
        "states": "cascade.features.scores:States",
        "neighbours": "cascade.features.scores:Neighbours",
        "hmm_states": "cascade.features.hybrid:HmmStates",
        "any_state": "cascade.features.hybrid:AnyState",
        "duration": "cascade.features.indicators:Duration",
        "segment_prior": "cascade.features.hybrid:SegmentPrior",
        "pair_prior": "cascade.features.hybrid:PairPrior",
        "prior": "cascade.features.hybrid:Prior",
        "self_loops": "cascade.features.hybrid:SelfLoops",
        "count": "cascade.features.hybrid:Count",
        "minimum_length": "cascade.features.hybrid:MinimumLength",
        "pauses": "cascade.features.hybrid:Pauses",
        "acoustic": "cascade.features.words:Acoustic",
        "pronunciation": "cascade.features.words:Pronunciation",
        "neural_lm": "cascade.features.words:NeuralLanguageModel",
        "segmental": "cascade.features.spans:Segmental",
        "segment": "cascade.features.segment:SegmentScores",
    },
)
