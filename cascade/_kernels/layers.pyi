from numpy import ndarray

PANEL_WIDTH: int

def limit_lanes(lanes: int) -> None: ...
def convolve(
    inputs: ndarray,
    panels: ndarray,
    bias: ndarray,
    outputs: int,
    time: dict[str, int],
    bands: dict[str, int],
    rectify: bool,
    residual: bool,
) -> ndarray: ...
def lstm_states(gates: ndarray, panels: ndarray, backward: bool) -> ndarray: ...
