from numpy import ndarray

def on_lattice(
    tail: ndarray, head: ndarray, posterior: ndarray, cost: ndarray, nodes: int
) -> tuple[float, ndarray]: ...
def on_segments(
    posterior: ndarray, crossings: ndarray | None, cost: ndarray
) -> tuple[float, ndarray, ndarray | None]: ...
