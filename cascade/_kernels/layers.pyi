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
    relu: bool,
    added: ndarray | None,
    silu: bool,
) -> ndarray: ...
def layer_norm(rows: ndarray, scale: ndarray, shift: ndarray, epsilon: float) -> ndarray: ...
def gated_convolution(gates: ndarray, taps: ndarray, bias: ndarray) -> ndarray: ...
def attend(parts: ndarray, slopes: ndarray) -> ndarray: ...
def lstm_states(gates: ndarray, panels: ndarray, backward: bool) -> ndarray: ...
def span_scores(
    tables: ndarray,
    by_length: ndarray,
    panels: ndarray,
    bias: ndarray,
    start: ndarray,
    end: ndarray,
) -> ndarray: ...
