from numpy import ndarray

TOO_SHORT: float

class HmmSpans:
    def __init__(
        self, scores: ndarray, start: ndarray, end: ndarray, label: ndarray, count: int
    ) -> None: ...
    def sums(self) -> ndarray: ...
    def visits(self, weights: ndarray) -> ndarray: ...
