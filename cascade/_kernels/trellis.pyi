from numpy import ndarray

from cascade.graphs.states import StateGraph

COLUMN_BLOCK: int

class Trellis:
    total: float
    def __init__(
        self,
        moments: ndarray,
        onset: ndarray,
        weights: ndarray | None,
        graph: StateGraph,
        scale: float,
        beam: float,
        log_sum: bool,
        max_cells: int,
    ) -> None: ...
    def best_path(self) -> ndarray: ...
    def posteriors(self) -> tuple[ndarray, ndarray, ndarray, ndarray]: ...
    def counts(self, frame: ndarray, state: ndarray, share: ndarray) -> ndarray: ...
