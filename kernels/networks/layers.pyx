"""The layers of a trained network, on one utterance. Frames come first, and channels last.

Weights come as panels, (panels, inputs, PANEL_WIDTH), with the outputs padded to fill the last.
A bias is padded likewise.
"""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset


cdef extern from "networks/instruction_sets.h" nogil:
    enum: PANEL
    enum: TILE

    ctypedef struct Reach:
        Py_ssize_t taps, run, step

    ctypedef struct Loops:
        void (*multiply)(
            const float **rows, int count, Reach reach, const float *panel, const float *bias,
            float *sums, Py_ssize_t stride,
        ) noexcept nogil
        void (*activate)(
            const float *sums, int count, Py_ssize_t size, bint relu, const float *added,
            bint silu, float *out, Py_ssize_t stride,
        ) noexcept nogil
        void (*normalise)(
            const float *row, Py_ssize_t size, const float *scale, const float *shift,
            float epsilon, float *out,
        ) noexcept nogil
        void (*gate)(const float *row, Py_ssize_t size, float *out) noexcept nogil
        void (*filter)(
            const float *rows, Py_ssize_t size, const float *taps, Py_ssize_t count,
            const float *bias, float *out,
        ) noexcept nogil
        void (*soften)(float *row, Py_ssize_t size, Py_ssize_t place, float slope) noexcept nogil
        void (*step_lstm)(
            const float *gates, Py_ssize_t size, float *cell, float *state
        ) noexcept nogil
        void (*accumulate)(const float *row, Py_ssize_t size, float *sums) noexcept nogil
        void (*pool_span)(
            const float *first, const float *last, const float *by_length, const float *sums,
            float share, Py_ssize_t size, float *out,
        ) noexcept nogil

    Loops fastest_loops(int lanes)


PANEL_WIDTH = PANEL

cdef Loops loops = fastest_loops(16)


def limit_lanes(int lanes):
    """Use no vectors of more than this many floats."""
    global loops
    loops = fastest_loops(lanes)


cdef struct Axis:
    Py_ssize_t size, stride, padding, dilation


def convolve(
    const float[:, :, ::1] inputs, const float[:, :, ::1] panels, const float[::1] bias,
    Py_ssize_t outputs, Axis time, Axis bands, bint relu, const float[::1] added, bint silu,
):
    """Return (frames, bands, outputs) from (frames, bands, channels). Bands are not dilated.

    The sums pass through a ReLU if `relu`, then gain `added` unless that is None, and then pass
    through a SiLU if `silu`. `added` is as large as the result, and flat.
    """
    cdef Py_ssize_t frames = _steps(inputs.shape[0], time), wide = _steps(inputs.shape[1], bands)
    cdef Py_ssize_t channels = inputs.shape[2], t, first, panel, count, row, place
    cdef Py_ssize_t frame_size = (inputs.shape[1] + 2 * bands.padding) * channels
    cdef Reach reach = Reach(time.size, bands.size * channels, time.dilation * frame_size)
    _check_panels(panels, reach.taps * reach.run, outputs)
    _check(bias.shape[0] == panels.shape[0] * PANEL and min(frames, wide) > 0)
    _check(added is None or added.shape[0] == frames * wide * outputs)
    cdef float[:, :, ::1] out = _empty(frames * wide * outputs).reshape(frames, wide, outputs)
    cdef float[:, ::1] padded
    cdef const float *source = &inputs[0, 0, 0]
    if time.padding or bands.padding:
        padded = np.zeros((inputs.shape[0] + 2 * time.padding, frame_size), np.float32)
        source = &padded[0, 0]
    cdef const float *addend = NULL
    if added is not None:
        addend = &added[0]
    cdef const float *rows[TILE]
    cdef float sums[TILE * PANEL]
    with nogil:
        for t in range(inputs.shape[0] if time.padding or bands.padding else 0):
            memcpy(
                &padded[t + time.padding, bands.padding * channels], &inputs[t, 0, 0],
                inputs.shape[1] * channels * sizeof(float),
            )
        for t in range((frames * wide + TILE - 1) // TILE):
            first = t * TILE
            count = min(TILE, frames * wide - first)
            # The last tile repeats a row, as a whole tile is quicker than a few single rows.
            for row in range(TILE):
                place = first + min(row, count - 1)
                rows[row] = source + (
                    <unsigned>place // <unsigned>wide * time.stride * frame_size
                    + <unsigned>place % <unsigned>wide * bands.stride * channels
                )
            for panel in range(panels.shape[0]):
                place = first * outputs + panel * PANEL
                loops.multiply(
                    rows, TILE, reach, &panels[panel, 0, 0], &bias[panel * PANEL], sums, PANEL
                )
                loops.activate(
                    sums, count, min(PANEL, outputs - panel * PANEL), relu,
                    addend + place if addend else NULL, silu, &out[0, 0, 0] + place, outputs,
                )
    return out.base


def layer_norm(
    const float[:, ::1] rows, const float[::1] scale, const float[::1] shift, float epsilon
):
    """Give each row a mean of 0 and a variance of 1, and then scale and shift its channels."""
    cdef Py_ssize_t steps = rows.shape[0], size = rows.shape[1], t
    _check(scale.shape[0] == shift.shape[0] == size)
    cdef float[:, ::1] out = _empty(steps * size).reshape(steps, size)
    with nogil:
        for t in range(steps):
            loops.normalise(&rows[t, 0], size, &scale[0], &shift[0], epsilon, &out[t, 0])
    return out.base


def gated_convolution(const float[:, ::1] gates, const float[:, ::1] taps, const float[::1] bias):
    """Take (T, 2C) through a gated linear unit, a convolution of each channel alone and a SiLU.

    `taps` is (K, C), and is centred on each step.
    """
    cdef Py_ssize_t steps = gates.shape[0], count = taps.shape[0], size = taps.shape[1], t
    _check(gates.shape[1] == 2 * size and bias.shape[0] == size)
    cdef float[:, ::1] padded = np.zeros((steps + count, size), np.float32)
    cdef float[:, ::1] out = _empty(steps * size).reshape(steps, size)
    with nogil:
        for t in range(steps):
            loops.gate(&gates[t, 0], size, &padded[t + count // 2, 0])
        for t in range(steps):
            loops.filter(&padded[t, 0], size, &taps[0, 0], count, &bias[0], &out[t, 0])
    return out.base


def attend(const float[:, :, :, ::1] parts, const float[::1] slopes):
    """Return self-attention's result, (T, heads × D), from (T, 3, heads, D).

    The three parts are the scaled queries, the keys and the values. A head's scores lose its slope
    for each step of distance. D is a multiple of PANEL_WIDTH.
    """
    cdef Py_ssize_t steps = parts.shape[0], heads = parts.shape[2], size = parts.shape[3]
    _check(parts.shape[1] == 3 and slopes.shape[0] == heads and size % PANEL == 0 and steps > 0)
    cdef Py_ssize_t blocks = (steps + PANEL - 1) // PANEL, head, t, k, tile, row, count
    # The keys and the values are laid out as the weights of two linear layers.
    cdef float[:, :, ::1] keys = _empty(blocks * size * PANEL).reshape(blocks, size, PANEL)
    cdef float[:, :, ::1] values = _empty(size * steps).reshape(-1, steps, PANEL)
    cdef float[:, ::1] weights = _empty(TILE * blocks * PANEL).reshape(TILE, -1)
    cdef float[:, ::1] out = _empty((steps + TILE) * heads * size).reshape(-1, heads * size)
    cdef const float *queries[TILE]
    cdef const float *weight_rows[TILE]
    cdef float zeros[PANEL]
    with nogil:
        memset(zeros, 0, sizeof(zeros))
        memset(&keys[blocks - 1, 0, 0], 0, size * sizeof(zeros))
        for head in range(heads):
            for t in range(steps):
                for k in range(size):
                    keys[t // PANEL, k, t % PANEL] = parts[t, 1, head, k]
                for k in range(size // PANEL):
                    memcpy(&values[k, t, 0], &parts[t, 2, head, k * PANEL], sizeof(zeros))
            for tile in range((steps + TILE - 1) // TILE):
                t = tile * TILE
                count = min(TILE, steps - t)
                for row in range(TILE):
                    queries[row] = &parts[t + min(row, count - 1), 0, head, 0]
                    weight_rows[row] = &weights[min(row, count - 1), 0]
                for k in range(blocks):
                    loops.multiply(
                        queries, TILE, Reach(1, size, 0), &keys[k, 0, 0], zeros,
                        &weights[0, k * PANEL], blocks * PANEL,
                    )
                for row in range(count):
                    loops.soften(&weights[row, 0], steps, t + row, slopes[head])
                for k in range(size // PANEL):
                    loops.multiply(
                        weight_rows, TILE, Reach(1, steps, 0), &values[k, 0, 0], zeros,
                        &out[t, head * size + k * PANEL], heads * size,
                    )
    return out.base[:steps]


def lstm_states(const float[:, ::1] gates, const float[:, :, ::1] panels, bint backward):
    """Return an LSTM's states, (T, H), given the inputs' share of its gates, (T, 4H)."""
    cdef Py_ssize_t frames = gates.shape[0], size = panels.shape[1], done, t, panel
    _check_panels(panels, size, gates.shape[1])
    _check(gates.shape[1] == 4 * size)
    cdef float[:, ::1] states = np.empty((frames, size), np.float32)
    cdef float[:, ::1] scratch = np.zeros((2, panels.shape[0] * PANEL), np.float32)
    cdef float *sums = &scratch[0, 0]
    cdef float *cell = &scratch[1, 0]
    cdef const float *state = cell  # zeros, like the first state
    with nogil:
        for done in range(frames):
            t = frames - 1 - done if backward else done
            memcpy(sums, &gates[t, 0], 4 * size * sizeof(float))
            for panel in range(panels.shape[0]):
                loops.multiply(
                    &state, 1, Reach(1, size, 0), &panels[panel, 0, 0], sums + panel * PANEL,
                    sums + panel * PANEL, 0,
                )
            loops.step_lstm(sums, size, cell, &states[t, 0])
            state = &states[t, 0]
    return states.base


def span_scores(
    const float[:, ::1] tables, const float[:, ::1] by_length, const float[:, :, ::1] panels,
    const float[::1] bias, const int64_t[::1] start, const int64_t[::1] end,
):
    """Return the segmental head's scores of the spans of rows [start, end), as (spans, Y).

    A row of `tables` holds `SpanTables`' four parts side by side, (T, 3H + Y). `by_length[l - 1]`
    is for l frames, and its last row for any more. The weights are the output layer's. Spans in
    order of start and end are quickest, as each goes on from the sums of the one before.
    """
    cdef Py_ssize_t spans = start.shape[0], hidden = by_length.shape[1], span, tile, row, count
    cdef Py_ssize_t labels = tables.shape[1] - 3 * hidden, first = -1, reached = 0, length, panel
    cdef bint inside = end.shape[0] == spans and labels > 0 and by_length.shape[0] > 0
    _check_panels(panels, hidden, labels)
    for span in range(spans if inside else 0):
        inside &= 0 <= start[span] < end[span] <= tables.shape[0]
    _check(inside and bias.shape[0] == panels.shape[0] * PANEL)
    cdef float[:, ::1] out = np.empty((spans, labels), np.float32)
    cdef float[:, ::1] layer = _empty(TILE * hidden).reshape(TILE, hidden)
    cdef float[::1] totals = _empty(hidden + labels)
    cdef const float *rows[TILE]
    cdef float sums[TILE * PANEL]
    with nogil:
        for tile in range((spans + TILE - 1) // TILE):
            count = min(TILE, spans - tile * TILE)
            for row in range(count):
                span = tile * TILE + row
                if start[span] != first or end[span] < reached:
                    first = reached = start[span]
                    memset(&totals[0], 0, (hidden + labels) * sizeof(float))
                while reached < end[span]:
                    loops.accumulate(&tables[reached, 2 * hidden], hidden + labels, &totals[0])
                    reached += 1
                length, rows[row] = reached - first, &layer[row, 0]
                loops.pool_span(
                    &tables[first, 0], &tables[reached - 1, hidden],
                    &by_length[min(length, by_length.shape[0]) - 1, 0], &totals[0],
                    <float>1 / length, hidden, &layer[row, 0],
                )
                memcpy(&out[span, 0], &totals[hidden], labels * sizeof(float))
            for panel in range(panels.shape[0]):
                loops.multiply(
                    rows, count, Reach(1, hidden, 0), &panels[panel, 0, 0], &bias[panel * PANEL],
                    sums, PANEL,
                )
                loops.activate(
                    sums, count, min(PANEL, labels - panel * PANEL), False,
                    &out[tile * TILE, panel * PANEL], False, &out[tile * TILE, panel * PANEL],
                    labels,
                )
    return out.base


cdef _empty(Py_ssize_t size):
    """Allocate floats that start on a cache line, so that no vector straddles two."""
    cdef float[::1] room = np.empty(size + 16, np.float32)
    cdef Py_ssize_t skipped = -<size_t>&room[0] % 64 // sizeof(float)
    return room.base[skipped:skipped + size]


cdef Py_ssize_t _steps(Py_ssize_t length, Axis axis) noexcept:
    cdef Py_ssize_t room = length + 2 * axis.padding - axis.dilation * (axis.size - 1)
    return (room + axis.stride - 1) // axis.stride


cdef _check(bint matching):
    if not matching:
        raise ValueError("the shapes do not match")


cdef _check_panels(const float[:, :, ::1] panels, Py_ssize_t inputs, Py_ssize_t outputs):
    wanted = (outputs + PANEL - 1) // PANEL, inputs, PANEL
    if (panels.shape[0], panels.shape[1], panels.shape[2]) != wanted:
        raise ValueError("the weights do not match the layer")
