from numpy import ndarray

class Automaton:
    def __init__(
        self, first_child: ndarray, word: ndarray, log_prob: ndarray, backoff: ndarray
    ) -> None: ...
    def walk(self, state: int, words: ndarray) -> tuple[ndarray, int]: ...

def compose(
    tail: ndarray,
    head: ndarray,
    label: ndarray,
    nodes: int,
    lm: Automaton | None,
    word_of: ndarray,
    lm_start: int,
    end_word: int,
    merges: ndarray,
    history_modulus: int,
    max_edges: int,
) -> tuple[ndarray, ndarray] | None: ...
