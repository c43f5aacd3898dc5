import numpy as np

class Automaton:
    def __init__(
        self, first_child: np.ndarray, word: np.ndarray, log_prob: np.ndarray, backoff: np.ndarray
    ) -> None: ...

class PrefixSearch:
    def __init__(
        self,
        lm: Automaton,
        scores: np.ndarray,
        word_of: np.ndarray,
        reward: np.ndarray,
        lm_weight: float,
        beam: float,
        max_active: int,
    ) -> None: ...
    def run(self, start_state: int, end_word: int) -> tuple[float, np.ndarray, np.ndarray]: ...
