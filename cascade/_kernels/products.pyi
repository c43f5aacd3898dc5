import numpy as np

def paired_products(
    inputs: np.ndarray, rows: np.ndarray, weights: np.ndarray, columns: np.ndarray
) -> np.ndarray: ...
