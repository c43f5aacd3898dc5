from numpy import ndarray

def spelt_posteriors(
    tail: ndarray, head: ndarray, token: ndarray, score: ndarray, wanted: ndarray, nodes: int
) -> tuple[float, ndarray]: ...
