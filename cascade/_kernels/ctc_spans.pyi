import numpy as np

def every_span(
    rows: np.ndarray,
    touching: np.ndarray,
    silent: np.ndarray,
    first_row: np.ndarray,
    lengths: int,
    total: bool,
    no_fit: float,
) -> np.ndarray: ...
def spelt_spans(
    rows: np.ndarray,
    touching: np.ndarray,
    silent: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    strings: np.ndarray,
    total: bool,
    no_fit: float,
) -> np.ndarray: ...
