from numpy import ndarray

def ngram_features(
    word: ndarray,
    first: ndarray,
    last: ndarray,
    gram_at: ndarray,
    grams: int,
    first_pair: ndarray,
    paired: ndarray,
    required: ndarray | None,
) -> tuple[ndarray, ndarray]: ...
def levenshtein_features(
    word: ndarray,
    first: ndarray,
    last: ndarray,
    detected: ndarray,
    first_way: ndarray,
    first_unit: ndarray,
    expected: ndarray,
    units: int,
) -> tuple[ndarray, ndarray]: ...
