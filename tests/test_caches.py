import pickle

import numpy as np

from cascade.caches import ArrayCache


def misses(cache, keys):
    made = []
    for key in keys:
        (found,) = cache.get(key, lambda key=key: made.append(key) or (np.full(10, key, "b"),))
        assert found.tolist() == [key] * 10
    return len(made)


def test_what_fits_is_made_once_and_a_copy_starts_empty():
    cache = ArrayCache(1000)
    assert [misses(cache, range(100)) for _ in range(2)] == [100, 0]
    assert misses(pickle.loads(pickle.dumps(cache)), range(100)) == 100


def test_an_epoch_that_is_a_little_too_large_still_mostly_hits():
    cache = ArrayCache(1000)
    misses(cache, range(110))
    assert 10 <= misses(cache, range(110)) < 40
