from numpy import ndarray

LARGEST_LOG10: float

class ArpaLines:
    def __init__(self, words: int) -> None: ...
    def parse(
        self, text: bytes, start: int, order: int
    ) -> tuple[int, int, tuple[ndarray, ndarray, ndarray]]: ...
    def words_from(self, number: int) -> bytes: ...
