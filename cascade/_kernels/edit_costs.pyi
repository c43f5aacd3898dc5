from numpy import ndarray

def split_by_distance(
    first_edge: ndarray,
    head: ndarray,
    token: ndarray,
    reference: ndarray,
    max_edges: int,
    max_states: int,
) -> tuple[ndarray, ndarray] | None: ...
