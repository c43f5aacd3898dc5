from numpy import ndarray

def descend(first_child: ndarray, word: ndarray, node: ndarray, wanted: ndarray) -> None: ...
def counting_order(key: ndarray, keys: int) -> ndarray: ...
def is_sound(
    first_child: ndarray,
    word: ndarray,
    log_prob: ndarray,
    backoff: ndarray,
    suffix: ndarray | None,
    order: int,
    words: int,
) -> bool: ...
