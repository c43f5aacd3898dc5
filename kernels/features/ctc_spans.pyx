"""The scores that a CTC model gives to spans of its rows, for one label or a string of them.

Every function takes the same three arrays. `rows` is (R, Y + 1): log-posteriors with the blank
last. `touching` is (R, Y): what a span pays if label y is on its first or last row, and this row
is the one next to that, outside the span. `silent` marks the labels that a blank can stand for.
With `total`, alignments are summed, and otherwise the best is taken.
"""

import numpy as np

from libc.math cimport exp, log1p
from libc.stdint cimport int64_t, uint8_t

cdef double NEVER = -1e30  # finite, so that differences are never NaN


cdef inline double either(double a, double b, bint total) noexcept nogil:
    cdef double high = a if a > b else b, low = b if a > b else a
    return high + log1p(exp(low - high)) if total and low - high > -16 else high


def every_span(
    const float[:, ::1] rows, const float[:, ::1] touching, const uint8_t[::1] silent,
    const int64_t[::1] first_row, Py_ssize_t lengths, bint total, double no_fit,
):
    """Score each start, length and label, as (T, L, Y).

    Frames [t, t + l) hold the rows first_row[t]:first_row[t + l], and a frame holds at most one.
    A span with no row scores `no_fit`.
    """
    cdef Py_ssize_t frames = first_row.shape[0] - 1, labels = silent.shape[0]
    cdef Py_ssize_t start, length, row, y
    _check(rows, touching, labels, first_row, first_row)
    cdef float[:, :, ::1] spans = np.full((frames, lengths, labels), no_fit, np.float32)
    # The alignments that are on the label at the latest row, and those that have passed it.
    cdef double[::1] on = np.empty(labels), past = np.empty(labels)
    cdef const int64_t[::1] pauses = np.flatnonzero(silent).astype(np.int64)
    cdef double[::1] paused = np.empty(pauses.shape[0])
    cdef double blanks, blank
    with nogil:
        for start in range(frames):
            row, blanks = first_row[start], 0
            paused[:] = 0
            for length in range(min(lengths, frames - start)):
                if row == first_row[start + length + 1]:
                    for y in range(labels if length else 0):
                        spans[start, length, y] = spans[start, length - 1, y]
                    continue
                blank = rows[row, labels]
                if row == first_row[start]:
                    for y in range(labels):
                        on[y], past[y] = <double>touching[row - 1, y] + rows[row, y], NEVER
                else:
                    for y in range(labels):
                        past[y] = either(past[y], on[y], total) + blank
                        on[y] = either(on[y], blanks, total) + rows[row, y]
                for y in range(labels):
                    spans[start, length, y] = either(on[y] + touching[row + 1, y], past[y], total)
                for y in range(pauses.shape[0]):
                    paused[y] += either(blank, rows[row, pauses[y]], total)
                    spans[start, length, pauses[y]] = paused[y]
                row, blanks = row + 1, blanks + blank
    return spans.base


def spelt_spans(
    const float[:, ::1] rows, const float[:, ::1] touching, const uint8_t[::1] silent,
    const int64_t[::1] first, const int64_t[::1] last, const int64_t[:, ::1] strings, bint total,
    double no_fit,
):
    """Score the rows first[i]:last[i] as saying strings[i], which is padded with -1.

    A string that its rows cannot hold scores `no_fit` for each of its labels.
    """
    cdef Py_ssize_t labels = silent.shape[0], span, size, row, place, y
    _check(rows, touching, labels, first, last)
    if strings.shape[0] != first.shape[0] or np.max(strings, initial=0) >= labels:
        raise ValueError("the strings do not match the spans or the labels")
    cdef float[::1] scores = np.empty(first.shape[0], np.float32)
    # By place in the string, the alignments on its label and those on the blank before it.
    cdef double[::1] on = np.empty(strings.shape[1]), before = np.empty(strings.shape[1] + 1)
    cdef double blank, score
    with nogil:
        for span in range(first.shape[0]):
            size = 0
            while size < strings.shape[1] and strings[span, size] >= 0:
                size += 1
            if not size or last[span] <= first[span]:
                scores[span] = size * no_fit
                continue
            y = strings[span, 0]
            if size == 1 and silent[y]:
                score = 0
                for row in range(first[span], last[span]):
                    score += either(rows[row, labels], rows[row, y], total)
                scores[span] = score
                continue
            on[:] = NEVER
            before[:] = NEVER
            row = first[span]
            on[0], before[0] = <double>touching[row - 1, y] + rows[row, y], rows[row, labels]
            for row in range(first[span] + 1, last[span]):
                blank = rows[row, labels]
                for place in range(size - 1, -1, -1):
                    y = strings[span, place]
                    before[place + 1] = either(before[place + 1], on[place], total) + blank
                    score = either(on[place], before[place], total)
                    if place and strings[span, place - 1] != y:
                        score = either(score, on[place - 1], total)
                    on[place] = score + (
                        either(blank, rows[row, y], False) if silent[y] else rows[row, y]
                    )
                before[0] += blank
            score = on[size - 1] + touching[last[span], strings[span, size - 1]]
            score = either(score, before[size], total)
            scores[span] = score if score > NEVER / 2 else size * no_fit
    return scores.base


cdef _check(rows, touching, labels, first, last):
    """Every span must have a row on either side of it."""
    if rows.shape[1] != labels + 1 or tuple(touching.shape[:2]) != (rows.shape[0], labels):
        raise ValueError("the shapes do not match")
    if len(first) != len(last) or np.min(first, initial=1) < 1:
        raise ValueError("a span starts before the rows")
    if np.max(last, initial=0) >= rows.shape[0]:
        raise ValueError("a span ends after the rows")
