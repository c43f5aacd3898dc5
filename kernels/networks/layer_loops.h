/* The inner loops of a trained network. instruction_sets.h includes this once for each WIDTH of
 * vector, and OWN gives each copy its own names. Rows may have any size. */

#define vector OWN(vector)
#define bits OWN(bits)
#define load OWN(load)
#define store OWN(store)
#define at_least OWN(at_least)
#define total OWN(total)
#define exp_of OWN(exp_of)
#define sigmoid OWN(sigmoid)

typedef float vector __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
typedef uint32_t bits __attribute__((vector_size(4 * WIDTH)));

/* Read and write at most `count` values. Lanes past those are read as 0. */
TARGET INLINE vector load(const float *source, ptrdiff_t count) {
  if (__builtin_expect(count >= WIDTH, 1)) return *(const vector *)source;
  vector values = {0};
  memcpy(&values, source, count * sizeof(float));
  return values;
}

TARGET INLINE void store(float *out, ptrdiff_t count, vector values) {
  if (__builtin_expect(count >= WIDTH, 1)) {
    *(vector *)out = values;
  } else {
    const vector spilt = values;
    memcpy(out, &spilt, count * sizeof(float));
  }
}

/* NaN stays NaN, here and below, so that the check of a network's outputs finds it. */
TARGET INLINE vector at_least(vector values, vector floor) {
  const bits below = (bits)(values < floor);
  return (vector)((below & (bits)floor) | (~below & (bits)values));
}

TARGET INLINE float total(vector values) {
  float sum = 0;
  for (int lane = 0; lane < WIDTH; lane++) sum += values[lane];
  return sum;
}

/* exp(x) to a relative 3e-7, with x held within ±60 so that no product becomes subnormal. */
TARGET INLINE vector exp_of(vector x) {
  const vector limit = (vector){0} - 60;
  x = -at_least(-at_least(x, limit), limit);
  const vector rounded = x * 0x1.715476p0f + 0x1.8p23f; /* the power of 2 is in its low bits */
  const vector r = x - (rounded - 0x1.8p23f) * 0x1.62e43p-1f, r2 = r * r;
  const vector high = (1.f / 24 + r * (1.f / 120)) + r2 * (1.f / 720);
  const vector series = (1 + r) + r2 * ((1.f / 2 + r * (1.f / 6)) + r2 * high);
  return series * (vector)(((bits)rounded + 127) << 23);
}

TARGET INLINE vector sigmoid(vector x) { return 1 / (1 + exp_of(-x)); }

TARGET INLINE void OWN(multiply_held)(const float *const *rows, int count, Reach reach,
                                      const float *panel, const float *bias, float *sums,
                                      ptrdiff_t stride) {
  vector held[HELD][2];
  for (int r = 0; r < count; r++)
    for (int k = 0; k < 2; k++) held[r][k] = ((const vector *)bias)[k];
  /* One loop serves all taps. With two, GCC moves the sums between registers at every step. */
  const float *const done = panel + reach.taps * reach.run * PANEL;
  for (ptrdiff_t at = 0, last = reach.run; panel < done; panel += PANEL) {
    const vector low = ((const vector *)panel)[0], high = ((const vector *)panel)[1];
    for (int r = 0; r < count; r++)
      held[r][0] += rows[r][at] * low, held[r][1] += rows[r][at] * high;
    if (__builtin_expect(++at == last, 0)) at += reach.step - reach.run, last += reach.step;
  }
  for (int r = 0; r < count; r++)
    for (int k = 0; k < 2; k++) ((vector *)(sums + r * stride))[k] = held[r][k];
}

/* Writes bias + rows[r] · panel at sums + r * stride, for `count` rows. The panel is
 * (taps * run, PANEL). */
TARGET static void OWN(multiply)(const float *const *rows, int count, Reach reach,
                                 const float *panel, const float *bias, float *sums,
                                 ptrdiff_t stride) {
  for (int y = 0; y < PANEL; y += 2 * WIDTH) {
    int r = 0;
    for (; r + HELD <= count; r += HELD)
      OWN(multiply_held)(rows + r, HELD, reach, panel + y, bias + y, sums + r * stride + y, stride);
    for (; r < count; r++)
      OWN(multiply_held)(rows + r, 1, reach, panel + y, bias + y, sums + r * stride + y, stride);
  }
}

/* Takes `size` columns of sums, (count, PANEL), through a ReLU, an addition and a SiLU, each if
 * it is asked for. The rows of `added` and `out` are `stride` apart. */
TARGET static void OWN(activate)(const float *sums, int count, ptrdiff_t size, int relu,
                                 const float *added, int silu, float *out, ptrdiff_t stride) {
  for (int r = 0; r < count; r++)
    for (ptrdiff_t i = 0; i < size; i += WIDTH) {
      vector x = load(sums + r * PANEL + i, WIDTH);
      if (relu) x = at_least(x, (vector){0});
      if (added) x += load(added + r * stride + i, size - i);
      if (silu) x *= sigmoid(x);
      store(out + r * stride + i, size - i, x);
    }
}

/* Layer normalisation of one row. */
TARGET static void OWN(normalise)(const float *row, ptrdiff_t size, const float *scale,
                                  const float *shift, float epsilon, float *out) {
  vector sums = {0}, squares = {0};
  ptrdiff_t i;
  for (i = 0; i < size; i += WIDTH) sums += load(row + i, size - i);
  const float mean = total(sums) / size;
  for (i = 0; i + WIDTH <= size; i += WIDTH)
    squares += (load(row + i, WIDTH) - mean) * (load(row + i, WIDTH) - mean);
  float squared = total(squares);
  for (; i < size; i++) squared += (row[i] - mean) * (row[i] - mean);
  const float gain = 1 / sqrtf(squared / size + epsilon);
  for (i = 0; i < size; i++) out[i] = (row[i] - mean) * gain * scale[i] + shift[i];
}

/* A gated linear unit: the first `size` values, times the sigmoid of the next. */
TARGET static void OWN(gate)(const float *row, ptrdiff_t size, float *out) {
  for (ptrdiff_t i = 0; i < size; i += WIDTH)
    store(out + i, size - i, load(row + i, size - i) * sigmoid(load(row + size + i, size - i)));
}

/* One step of a convolution of each channel alone, and a SiLU. `rows` and `taps` are
 * (count, size). */
TARGET static void OWN(filter)(const float *rows, ptrdiff_t size, const float *taps,
                               ptrdiff_t count, const float *bias, float *out) {
  for (ptrdiff_t i = 0; i < size; i += WIDTH) {
    vector x = load(bias + i, size - i);
    for (ptrdiff_t at = i; at < count * size; at += size)
      x += load(rows + at, size - i) * load(taps + at, size - i);
    store(out + i, size - i, x * sigmoid(x));
  }
}

/* The softmax of a row of attention scores, each less `slope` times its distance from `place`.
 * The row is padded to whole vectors. */
TARGET static void OWN(soften)(float *row, ptrdiff_t size, ptrdiff_t place, float slope) {
  vector offset, peaks = (vector){0} - INFINITY, sums = {0};
  for (int lane = 0; lane < WIDTH; lane++) offset[lane] = lane - place;
  for (ptrdiff_t i = size; i % WIDTH; i++) row[i] = -INFINITY;
  for (ptrdiff_t i = 0; i < size; i += WIDTH, offset += WIDTH)
    peaks = at_least(peaks, *(vector *)(row + i) -= slope * at_least(offset, -offset));
  float peak = peaks[0];
  for (int lane = 1; lane < WIDTH; lane++) peak = peaks[lane] > peak ? peaks[lane] : peak;
  for (ptrdiff_t i = 0; i < size; i += WIDTH)
    sums += *(vector *)(row + i) = exp_of(*(vector *)(row + i) - peak);
  const float share = 1 / total(sums);
  for (ptrdiff_t i = 0; i < size; i += WIDTH) *(vector *)(row + i) *= share;
}

/* Updates an LSTM's cell and writes its state. The gates are in torch's order: input, forget,
 * cell and output. */
TARGET static void OWN(step_lstm)(const float *gates, ptrdiff_t size, float *cell, float *state) {
#define GATE(number) load(gates + number * size + i, size - i)
#define TANH(x) (2 * sigmoid(2 * (x)) - 1)
  for (ptrdiff_t i = 0; i < size; i += WIDTH)
    store(cell + i, size - i,
          sigmoid(GATE(1)) * load(cell + i, size - i) + sigmoid(GATE(0)) * TANH(GATE(2)));
  for (ptrdiff_t i = 0; i < size; i += WIDTH)
    store(state + i, size - i, sigmoid(GATE(3)) * TANH(load(cell + i, size - i)));
#undef GATE
#undef TANH
}

/* Adds a row to `sums`. */
TARGET static void OWN(accumulate)(const float *restrict row, ptrdiff_t size,
                                   float *restrict sums) {
  for (ptrdiff_t i = 0; i < size; i++) sums[i] += row[i];
}

/* The segmental head's hidden layer for one span. `share` is one over its length. */
TARGET static void OWN(pool_span)(const float *first, const float *last, const float *by_length,
                                  const float *sums, float share, ptrdiff_t size, float *out) {
  for (ptrdiff_t i = 0; i < size; i += WIDTH) {
    const vector x = load(first + i, size - i) + load(last + i, size - i) +
                     load(by_length + i, size - i) + share * load(sums + i, size - i);
    store(out + i, size - i, at_least(x, (vector){0}));
  }
}

static const Loops OWN(loops) = {
    OWN(multiply), OWN(activate),  OWN(normalise),  OWN(gate),      OWN(filter),
    OWN(soften),   OWN(step_lstm), OWN(accumulate), OWN(pool_span),
};

#undef vector
#undef bits
#undef load
#undef store
#undef at_least
#undef total
#undef exp_of
#undef sigmoid
#undef WIDTH
#undef HELD
#undef TARGET
