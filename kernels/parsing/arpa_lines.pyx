"""Parses the n-gram lines of an ARPA file in one pass, and numbers their words.

Only ASCII white space parts fields. The parser stops at any line that is not a well-formed n-gram,
and leaves it to the caller, for whom it is the next section's heading or an error to explain.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_LN10
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport strtod
from libc.string cimport memcmp, memcpy


cdef extern from *:
    int count_trailing_zeros "__builtin_ctzll"(uint64_t) nogil
    void prefetch "__builtin_prefetch"(const void *) nogil


cdef enum:
    BATCH_WORDS = 128  # are looked up together, so that their cache misses overlap


cdef struct Slot:
    uint64_t head  # the word's first eight bytes, so that most lookups read nothing else
    int32_t length  # 0 in an empty slot
    int32_t number


cdef struct Word:
    const uint8_t *text
    uint64_t head, mixed
    int32_t length


SLOT = np.dtype([("head", "u8"), ("length", "i4"), ("number", "i4")])
LARGEST_LOG10 = 1e30  # so that sums stay finite in float32

cdef double largest_log10 = LARGEST_LOG10
cdef double[16] powers_of_ten = [float(10**exponent) for exponent in range(16)]


cdef inline bint is_space(uint8_t byte) noexcept nogil:
    return byte == 32 or 9 <= byte <= 13


cdef inline const uint8_t *skip_blanks(const uint8_t *at) noexcept nogil:
    while at[0] != 10 and is_space(at[0]):
        at += 1
    return at


cdef inline const uint8_t *read_log(const uint8_t *at, float *natural_log) noexcept nogil:
    """Read a base-10 log as a natural one. Return the field's end, or NULL if it is no such log."""
    cdef const uint8_t *first = at + (at[0] == 45)
    cdef const uint8_t *end = first
    cdef uint64_t mantissa = 0
    cdef Py_ssize_t digits, decimals = 0
    cdef double value
    while 48 <= end[0] <= 57:
        mantissa, end = 10 * mantissa + end[0] - 48, end + 1
    digits = end - first
    if end[0] == 46:
        first = end = end + 1
        while 48 <= end[0] <= 57:
            mantissa, end = 10 * mantissa + end[0] - 48, end + 1
        decimals = end - first
    if 0 < digits + decimals <= 15 and is_space(end[0]):
        # Both numbers are exact as doubles, so their quotient is what strtod would give.
        value = <int64_t>mantissa / powers_of_ten[decimals]
        value = -value if at[0] == 45 else value
    else:
        value = strtod(<const char *>at, <char **>&end)
        if not (is_space(end[0]) and value < largest_log10):
            return NULL
        value = -INFINITY if value < -largest_log10 else value
    natural_log[0] = <float>(value * M_LN10)
    return end


cdef inline int bytes_before_space(uint64_t eight) noexcept nogil:
    # This sets the top bit of every byte below 33, and perhaps of some after the first.
    cdef uint64_t low = (eight - 0x2121212121212121ULL) & ~eight & 0x8080808080808080ULL
    cdef int place
    while low:
        place = count_trailing_zeros(low) >> 3
        if is_space(<uint8_t>(eight >> 8 * place)):
            return place
        low &= low - 1
    return 8


cdef inline Word read_word(const uint8_t *at, const uint8_t *limit) noexcept nogil:
    """Measure and hash a word, eight bytes at a time. White space must come before `limit`."""
    cdef Word word = Word(at, 0, 0, 0)
    cdef uint64_t eight
    cdef int count = 8, place
    while count == 8:
        if limit - at >= 8:
            memcpy(&eight, at, 8)
        else:
            eight = 0
            for place in range(limit - at):
                eight |= <uint64_t>at[place] << 8 * place
        count = bytes_before_space(eight)
        if count < 8:
            eight &= (1ULL << 8 * count) - 1
        if word.length == 0:
            word.head = eight
        word.mixed = (word.mixed ^ eight ^ eight >> 32) * 0x9E3779B97F4A7C15ULL
        word.length, at = word.length + count, at + count
    return word


cdef grown(values, Py_ssize_t size):
    array = np.asarray(values)
    larger = np.empty(size, array.dtype)
    larger[:len(array)] = array
    return larger


@cython.final
cdef class ArpaLines:
    """The parser of one file. It learns the words from the 1-grams, and expects about `words`."""

    cdef Slot[::1] slots  # a hash table, whose size is a power of two
    cdef uint8_t[::1] names  # the words, with a newline after each
    cdef int64_t[::1] name_start  # by word, and then the end of the last
    cdef int32_t count

    def __init__(self, Py_ssize_t words):
        self.names, self.name_start = np.empty(1 << 20, np.uint8), np.zeros(1, np.int64)
        self.make_room(words)

    cdef int make_room(self, Py_ssize_t words) except -1:
        """Make a table for at least so many words, which they fill to two thirds at most."""
        self.slots = np.zeros(1 << (3 * words // 2 + 2).bit_length(), SLOT)
        self.name_start = grown(self.name_start, 2 * self.slots.shape[0] // 3 + 1)
        cdef const uint8_t *names = &self.names[0]
        cdef int32_t number
        cdef Word word
        for number in range(self.count):
            word = read_word(names + self.name_start[number], names + self.name_start[self.count])
            self.slot(&word)[0] = Slot(word.head, word.length, number)
        return 0

    cdef inline Slot *slot(self, const Word *word) noexcept nogil:
        """Find the slot that holds the word, or the empty one where it belongs."""
        cdef uint64_t mask = self.slots.shape[0] - 1, place = word.mixed >> 32
        cdef Slot *slot
        while True:
            slot = &self.slots[place & mask]
            if slot.length == 0 or slot.head == word.head and slot.length == word.length and (
                word.length <= 8
                or not memcmp(&self.names[self.name_start[slot.number]], word.text, word.length)
            ):
                return slot
            place += 1

    cdef int32_t add(self, const Word *word) except -2 nogil:
        """Give a new word the next number, and return that. Return -1 if it is not new."""
        cdef int64_t start = self.name_start[self.count], end = start + word.length + 1
        if self.count + 1 == self.name_start.shape[0]:
            with gil:
                self.make_room(2 * self.count)
        if end > self.names.shape[0]:
            with gil:
                self.names = grown(self.names, 2 * end)
        cdef Slot *slot = self.slot(word)
        if slot.length:
            return -1
        slot[0] = Slot(word.head, word.length, self.count)
        memcpy(&self.names[start], word.text, word.length)
        self.names[end - 1] = 10
        self.count += 1
        self.name_start[self.count] = end
        return self.count - 1

    cdef inline const uint8_t *read_line(
        self, const uint8_t *at, const uint8_t *limit, int order, Word *words, float *log_prob,
        float *backoff,
    ) noexcept nogil:
        """Read from a line's first field. Return its newline's place, or NULL if it is amiss."""
        cdef int place
        at = read_log(at, log_prob)
        if at == NULL:
            return NULL
        for place in range(order):
            at = skip_blanks(at)
            if at[0] == 10:
                return NULL
            words[place] = read_word(at, limit)
            prefetch(&self.slots[words[place].mixed >> 32 & (self.slots.shape[0] - 1)])
            at += words[place].length
        at, backoff[0] = skip_blanks(at), 0
        if at[0] != 10:
            at = read_log(at, backoff)
            if at == NULL:
                return NULL
            at = skip_blanks(at)
        return at if at[0] == 10 else NULL

    cdef inline int number(
        self, const Word *words, int count, bint new, int32_t *numbers
    ) except -1 nogil:
        """Number words, which must all be `new` or all known. Return how many in a row were so."""
        cdef int index
        cdef Slot *slot
        for index in range(count):
            if new:
                numbers[index] = self.add(&words[index])
            else:
                slot = self.slot(&words[index])
                numbers[index] = slot.number if slot.length else -1
            if numbers[index] < 0:
                return index
        return count

    def parse(self, bytes text, Py_ssize_t start, int order):
        """Read n-grams and blank lines from text[start:], which must end in a newline.

        Return the place where it stopped, and the number of lines read. Then return the n-grams'
        word numbers (count, order), and their natural log-probabilities and back-offs (count,).
        """
        if not (0 <= start < len(text) and 0 < order <= BATCH_WORDS and text.endswith(b"\n")):
            raise ValueError("the text does not hold whole lines")
        cdef Py_ssize_t room = (len(text) - start) // (2 * order + 2) + 1, count = 0, lines = 0
        cdef int32_t[:, ::1] words = np.empty((room, order), np.int32)
        cdef float[::1] log_prob = np.empty(room, np.float32), backoff = np.empty(room, np.float32)
        cdef const uint8_t *first = text
        cdef const uint8_t *limit = first + len(text)
        cdef const uint8_t *line = first + start
        cdef const uint8_t *at = line
        cdef Word[BATCH_WORDS] batch
        cdef const uint8_t *line_of_row[BATCH_WORDS]
        cdef Py_ssize_t[BATCH_WORDS] lines_before_row
        cdef int rows, sound
        with nogil:
            while line < limit and at != NULL:
                rows = 0
                while line < limit and (rows + 1) * order <= BATCH_WORDS:
                    at = skip_blanks(line)
                    if at[0] != 10:
                        line_of_row[rows], lines_before_row[rows] = line, lines
                        at = self.read_line(
                            at, limit, order, &batch[rows * order], &log_prob[count + rows],
                            &backoff[count + rows],
                        )
                        if at == NULL:
                            break
                        rows += 1
                    line, lines = at + 1, lines + 1
                sound = self.number(batch, rows * order, order == 1, &words[count, 0]) // order
                count += sound
                if sound < rows:
                    line, lines, at = line_of_row[sound], lines_before_row[sound], NULL
        columns = words.base[:count], log_prob.base[:count].copy(), backoff.base[:count].copy()
        return line - first, lines, columns

    def words_from(self, int32_t number):
        """Return the words from this number on, as bytes with a newline after each."""
        if not 0 <= number <= self.count:
            raise ValueError("there is no such word")
        return self.names.base[self.name_start[number]:self.name_start[self.count]].tobytes()
