"""A model: its encoders, and a list of steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from cascade.data.config import LabelConfig
from cascade.data.labels import LabelRules, LabelSet
from cascade.data.spelling import Pronunciations
from cascade.errors import CascadeError, located
from cascade.features.base import Context
from cascade.graphs.ngram import NgramModel
from cascade.model.boundary_level import BoundaryLevel
from cascade.model.config import WORDS, LevelConfig, WordsConfig
from cascade.model.encoder import ENCODERS, Encoder
from cascade.model.encoding import Encoding, FrontEnd
from cascade.model.level import Level
from cascade.model.steps import AllSegmentations, Prune, ReferenceSegments, SpaceType, Step
from cascade.model.word_searches import FirstPassSearch, LexiconSearch
from cascade.model.words import ImportedLattice, Vocabulary, WordStep
from cascade.networks.ctc import EXTRA_COLUMNS
from cascade.networks.streams import Frames
from cascade.settings import validated

SEGMENT_ENCODER = "segment"  # it learns from the first level's lattices, and serves those after


class Spelling(NamedTuple):
    """How the training data's words became labels, so that later text goes the same way."""

    lexicon: Mapping[str, Pronunciations] | None = None  # in training labels
    label_rules: Mapping[str, Any] = {}  # `map` and `strip_positions`
    by_letters: bool = False
    numbers: Literal["english"] | None = None  # the language in which digits are read out
    g2p: Path | None = None  # a pronunciation model in the model's folder, to guess with


@dataclass(frozen=True)
class Cascade:
    """A model, which never changes. Each `with_` method returns one that has a further part.

    Attributes:
        labels: The phones.
        front_end: Makes the streams that the encoders start from.
        spelling: For aligning, and for lexicons that are given later.
        encoders: By name. Each may read the streams of those before it.
        steps: By name. Each comes after its source, so the steps form a tree.
        boundaries: The last level of alignment, if it has been fitted to corrections.
    """

    labels: LabelSet
    front_end: FrontEnd
    spelling: Spelling = field(default_factory=Spelling)
    encoders: Mapping[str, Encoder] = field(default_factory=dict)
    steps: Mapping[str, Step] = field(default_factory=dict)
    boundaries: BoundaryLevel | None = None

    @property
    def widths(self) -> dict[str, int]:
        """The number of columns of each stream that steps can read."""
        widths = {"acoustics": len(self.front_end.spread)}
        for encoder in self.encoders.values():
            for name, stream in encoder.streams.items():
                widths[name] = stream.width if stream.labels is None else len(self.labels)
                if stream.blank is not None:
                    widths[name] = len(self.labels) + EXTRA_COLUMNS
        return widths

    @property
    def ctc_streams(self) -> set[str]:
        """The names of the streams that hold a CTC model's log-posteriors."""
        streams = (item for encoder in self.encoders.values() for item in encoder.streams.items())
        return {name for name, stream in streams if stream.blank is not None}

    @property
    def log_streams(self) -> set[str]:
        """The names of the streams that hold log-probabilities."""
        streams = (item for encoder in self.encoders.values() for item in encoder.streams.items())
        return {name for name, stream in streams if stream.log_probabilities} | self.ctc_streams

    @property
    def frame_shift(self) -> float:
        """The seconds between frames."""
        return self.front_end.config.frame_shift

    @property
    def levels(self) -> dict[str, Level]:
        """The steps that score, by their names in the configuration."""
        return {step.system: step for step in self.steps.values() if isinstance(step, Level)}

    @property
    def words(self) -> WordStep | None:
        """The step from phones to words, if there is one."""
        return next((step for step in self.steps.values() if isinstance(step, WordStep)), None)

    @property
    def last_step(self) -> Step:
        """The step that was added last. Its labels are the ones that the model decodes."""
        return list(self.steps.values())[-1]

    def label_rules(self) -> LabelRules:
        """Give the rules for a lexicon's phones. A label that the map omits stays as it is."""
        stored, own = self.spelling.label_rules, {name: name for name in self.labels.names}
        return LabelRules(validated(LabelConfig, {**stored, "map": own | stored.get("map", {})}))

    def route(self, step: Step) -> list[Step]:
        """List the steps that lead to `step`, and then that step itself."""
        return [*self.route(self.steps[step.source]), step] if step.source else [step]

    def encoders_read_by(self, part: Step | Encoder) -> list[str]:
        """Name the encoders that a part reads, whole or through one of their streams."""
        read = set(part.reads_streams)
        return [name for name, each in self.encoders.items() if read & {name, *each.streams}]

    def frames(self, inputs: Frames) -> Frames:
        """Give the streams that steps read, from those that the front end made of an utterance."""
        encoding = Encoding(self.encoders, inputs)
        return Frames(inputs.num_frames, encoding.for_steps, self.log_streams)

    def with_encoder(
        self, name: str, kind: str, options: Mapping[str, Any], folder: Path | None = None
    ) -> Self:
        """Add an untrained encoder. `kind` is a name in ENCODERS, or FILE.py:CLASS.

        `folder` is where a stored model keeps any files of the encoder's own.
        """
        widths = self.front_end.widths | self.widths
        context = Context(
            self.labels,
            0,
            widths,
            self.front_end.config,
            folder=folder,
            label_rules=self.label_rules(),
        )
        with located(name.replace("/", ".")):
            found = ENCODERS.find(kind)
            encoder = found(validated(found.Options, options), context)
            for stream in encoder.reads_streams:
                context.width(stream)
            for stream in encoder.streams.keys() & widths.keys():
                raise CascadeError(
                    f"there is a stream '{stream}' already; rename it, or to give `frame` in place "
                    "of the frame network, call the encoder `network`"
                )
        encoder._kind = kind
        return replace(self, encoders={**self.encoders, name: encoder})

    def with_steps(self, *steps: Step) -> Self:
        """Add steps. One with the name of an earlier step takes its place."""
        return replace(self, steps={**self.steps, **{step.name: step for step in steps}})

    def with_level(
        self, system: str, config: LevelConfig, lm: NgramModel | None, max_length: int
    ) -> Self:
        """Add an untrained level on the last step's space, and a step that keeps its best path.

        A first level gets a step before it too, whose segments last up to `max_length` frames.
        """
        if self.steps and config.classify:
            raise CascadeError(
                f"levels.{system}.classify: this must stand alone; drop other levels"
            )
        start = ReferenceSegments if config.classify else AllSegmentations
        before = self._open_end() if self.steps else start(self.labels, max_length)
        level = Level(system, config, before, self._context(before.gives, lm))
        return self.with_steps(before, level, Prune(level, 1.0, config.prune.resolution))

    def _context(self, space: SpaceType, lm: NgramModel | None) -> Context:
        """Tell the families of a level on such a space what they may read."""
        encoders = dict(self.encoders)
        if space.edges != "lattice":
            encoders.pop(SEGMENT_ENCODER, None)
        widths, acoustics = self.widths | dict(space.widths), self.front_end.config
        return Context(
            space.labels, space.max_length, widths, acoustics, encoders, lm, space.dictionaries
        )

    def with_words(
        self, config: WordsConfig, vocabulary: Vocabulary, rescore: bool = False
    ) -> Self:
        """Add the step to words. With `rescore`, it takes another system's lattices in any case."""
        if config.reads_first_pass and config.features and not rescore:
            start = self.steps["start"]
            context = self._context(start.gives, None)
            scorer = Level(WORDS, LevelConfig(features=config.features), start, context)
            return self.with_steps(FirstPassSearch(config, start, vocabulary, scorer))
        if config.reads_first_pass and not rescore:
            first = self._open_end(next(iter(self.levels.values())).name)
            return self.with_steps(FirstPassSearch(config, first, vocabulary))
        before = self._open_end(config.after and f"lattices/{config.after}")
        if rescore or config.lattices is not None:
            return self.with_steps(ImportedLattice(config, before, vocabulary))
        assert isinstance(before, Prune)
        rewards = self.levels[before.system].insertion_rewards()
        return self.with_steps(LexiconSearch(config, before, vocabulary, rewards))

    def _open_end(self, name: str | None = None) -> Step:
        step = self.steps[name] if name else self.last_step
        if step.gives.dead_end:
            raise CascadeError(step.gives.dead_end)
        return step

    def without_words(self) -> Self:
        """Return the model that stops at phones."""
        kept = {name: step for name, step in self.steps.items() if step.gives.units == "phones"}
        return replace(self, steps=kept)
