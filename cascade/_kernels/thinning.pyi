from numpy import ndarray

def outdone_edges(
    tail: ndarray,
    head: ndarray,
    score: ndarray,
    alpha: ndarray,
    beta: ndarray,
    period: ndarray,
    kind: ndarray,
) -> ndarray: ...
def needed_edges(
    tail: ndarray, head: ndarray, score: ndarray, optional: ndarray, alpha: ndarray, beta: ndarray
) -> ndarray: ...
