from numpy import dtype, ndarray

class Automaton:
    def __init__(
        self,
        first_child: ndarray,
        word: ndarray,
        log_prob: ndarray,
        backoff: ndarray,
        suffix: ndarray | None = None,
    ) -> None: ...
    def suffixes(self) -> ndarray: ...
    def walk(self, state: int, words: ndarray, unknown: float = ...) -> tuple[ndarray, int]: ...
    def entries(self, start: int, tail: ndarray, head: ndarray, word: ndarray) -> ndarray: ...

class Context:
    def __init__(
        self,
        lm: Automaton | None,
        word_of: ndarray,
        lm_start: int,
        end_word: int,
        merges: ndarray,
        history: int,
    ) -> None: ...

class WordSearch:
    def __init__(
        self,
        lattice: object,
        beta: ndarray,
        tree: tuple[ndarray, ndarray, ndarray, ndarray, ndarray],
        look_ahead: ndarray,
        silent: ndarray,
        context: Context,
        settings: object,
    ) -> None: ...
    def run(self) -> tuple[ndarray, ndarray]: ...

def compose(
    tail: ndarray,
    head: ndarray,
    label: ndarray,
    score: ndarray,
    nodes: int,
    context: Context,
    max_edges: int,
) -> tuple[ndarray, ndarray, ndarray, ndarray, ndarray] | None: ...
def beam_path(
    scores: object, transitions: ndarray | None, context: Context, lm_weight: float, width: int
) -> tuple[float, ndarray, bool]: ...
def synchronous_beam_path(
    scores: object, transitions: ndarray | None, context: Context, lm_weight: float, width: int
) -> tuple[float, ndarray, bool]: ...

BRANCH: dtype
ENTRY: dtype

class Successors:
    def __init__(
        self, lm: Automaton, first_entry: ndarray, entry: ndarray, log_prob: ndarray
    ) -> None: ...

class LexiconGraph:
    def __init__(
        self,
        lm: Automaton,
        start_state: int,
        end_word: int,
        branches: ndarray,
        entries: ndarray,
        pauses: int,
        successors: Successors,
    ) -> None: ...

class BackwardScores:
    def __init__(self, scores: ndarray, transitions: ndarray) -> None: ...
    @property
    def best(self) -> float: ...

class SegmentalSearch:
    def __init__(self, graph: LexiconGraph, space: BackwardScores, settings: object) -> None: ...
    def run(self) -> bool: ...

class WordLattice:
    def __init__(self, search: SegmentalSearch, phones: ndarray) -> None: ...
    def run(self, beam: float) -> tuple[ndarray, ndarray, ndarray]: ...
