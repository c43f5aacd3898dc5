"""Fields of a block of text lines, as (fields, 2) byte offsets: finding, parsing and naming them.

Only ASCII white space parts fields, so a no-break or an ideographic space can be a word.
"""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdlib cimport strtod
from libc.string cimport memcmp


cdef inline bint is_space(uint8_t byte) noexcept nogil:
    return byte == 32 or 9 <= byte <= 13


cdef int check_spans(const uint8_t[::1] text, const int64_t[:, ::1] spans) except -1:
    """Each span is followed by white space, at which C's parsers stop."""
    cdef Py_ssize_t field
    if spans.shape[1] != 2:
        raise ValueError("spans must have two columns")
    for field in range(spans.shape[0]):
        if not (
            0 <= spans[field, 0] < spans[field, 1] < text.shape[0]
            and not is_space(text[spans[field, 0]]) and is_space(text[spans[field, 1]])
        ):
            raise ValueError("a span is not a field of the text")
    return 0


def find_fields(const uint8_t[::1] text):
    """Return the fields' spans, and how many stand on each line. Every line ends in a newline."""
    cdef int64_t[:, ::1] spans = np.empty((text.shape[0] // 2 + 1, 2), np.int64)
    cdef int64_t[::1] widths = np.empty(text.shape[0], np.int64)
    cdef Py_ssize_t place, start = 0, fields = 0, lines = 0, earlier = 0
    with nogil:
        for place in range(text.shape[0]):
            if not is_space(text[place]):
                continue
            if start < place:
                spans[fields, 0], spans[fields, 1] = start, place
                fields += 1
            start = place + 1
            if text[place] == 10:
                widths[lines], earlier = fields - earlier, fields
                lines += 1
    return spans.base[:fields], widths.base[:lines]


def parse_floats(const uint8_t[::1] text, const int64_t[:, ::1] spans):
    """Return each field's value, or NaN if it is not a number."""
    check_spans(text, spans)
    cdef double[::1] values = np.empty(spans.shape[0])
    cdef Py_ssize_t field
    cdef char *end
    with nogil:
        for field in range(spans.shape[0]):
            values[field] = strtod(<const char *>&text[spans[field, 0]], &end)
            if end != <const char *>&text[spans[field, 1]]:
                values[field] = NAN
    return values.base


cdef class WordTable:
    """A hash table from each field of a text, such as a word on every line, to its number."""

    cdef const uint8_t[::1] text
    cdef const int64_t[:, ::1] spans
    cdef int32_t[::1] slots  # a word's number, or -1; their count is a power of two

    def __cinit__(self, text):
        self.text, self.spans = text, find_fields(text)[0]
        self.slots = np.full(2 << len(self.spans).bit_length(), -1, np.int32)
        cdef int32_t word
        cdef int64_t start
        with nogil:
            for word in range(self.spans.shape[0]):
                start = self.spans[word, 0]
                self.slots[self.slot(&self.text[start], self.spans[word, 1] - start)] = word

    cdef Py_ssize_t slot(self, const uint8_t *name, int64_t length) noexcept nogil:
        """The slot that holds `name`, or the empty one where it belongs."""
        cdef uint64_t code = 14695981039346656037ULL, mask = self.slots.shape[0] - 1  # FNV-1a
        cdef int64_t place
        cdef int32_t word
        for place in range(length):
            code = (code ^ name[place]) * 1099511628211ULL
        code ^= code >> 32
        while True:
            word = self.slots[code & mask]
            if word < 0 or (
                self.spans[word, 1] - self.spans[word, 0] == length
                and memcmp(&self.text[self.spans[word, 0]], name, length) == 0
            ):
                return code & mask
            code += 1

    def find(self, const uint8_t[::1] text, const int64_t[:, ::1] spans):
        """Return the number of each of these fields, or -1 for one that is not in the table."""
        check_spans(text, spans)
        cdef int32_t[::1] words = np.empty(spans.shape[0], np.int32)
        cdef Py_ssize_t field
        with nogil:
            for field in range(spans.shape[0]):
                words[field] = self.slots[
                    self.slot(&text[spans[field, 0]], spans[field, 1] - spans[field, 0])
                ]
        return words.base
