from numpy import ndarray

def distinct_best(
    tail: ndarray, head: ndarray, token: ndarray, score: ndarray, nodes: int, count: int
) -> list[tuple[float, ndarray]]: ...
def slot_statistics(
    tail: ndarray, head: ndarray, token: ndarray, share: ndarray, time: ndarray, slots: ndarray
) -> tuple[float, ndarray]: ...
