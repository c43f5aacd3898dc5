from numpy import ndarray

def locate_weights(
    words: ndarray, states: int, cost_words: int, compact: bool
) -> tuple[int, ndarray, ndarray]: ...
