# Finds a word among the children of an n-gram.

from libc.stdint cimport int32_t, uint32_t


cdef inline int32_t place_of_word(
    const int32_t *word, int32_t low, int32_t high, int32_t wanted
) noexcept nogil:
    """Return the place of `wanted` in word[low:high], which is sorted, or -1."""
    cdef int32_t count = high - low, half
    if <uint32_t>wanted < <uint32_t>count and word[low + wanted] == wanted:
        return low + wanted  # as among the unigrams of most models, which list every word
    # This form of binary search compiles without a branch on the words, which is hard to predict.
    while count > 1:
        half = count >> 1
        low += half if word[low + half] <= wanted else 0
        count -= half
    return low if count and word[low] == wanted else -1
