/* One frame of the log-sum recursion for scores that are floats, on twice as many lanes.
 * β is held as a double for each frame and a float for each label's distance below that, so the
 * terms are about as exact as the scores themselves, however long the input. */
#pragma once
#include "peaks.h"

/* Splits a row of β into its returned maximum and `below`. */
INLINE double split_row(const double *row, ptrdiff_t width, float *below) {
  const double top = row_max(row, width), offset = top > -INFINITY ? top : 0;
  for (ptrdiff_t y = 0; y < width; y += FLOAT_LANES)
    FLOATS(below + y) = narrowed(DOUBLES(row + y) - offset, DOUBLES(row + y + LANES) - offset);
  return top;
}

/* As column_shares, for the spans that start at frame t. `tops` and `below` are from frame t + 1
 * on. `rows` is scratch, and `shares` is (spans, labels). There is no cost. */
APART void single_shares(const SegmentScores *scores, ptrdiff_t t, ptrdiff_t spans,
                         const double *tops, const float *below, float *rows, float *shares,
                         double *sums, double *out) {
  const ptrdiff_t width = scores->width, labels = scores->labels;
  float *shifts = rows + spans * width;
  double base = -DBL_MAX;
  for (ptrdiff_t k = 0; k < spans; k++) base = tops[k] > base ? tops[k] : base;
  for (ptrdiff_t k = 0; k < spans; k++) shifts[k] = tops[k] - base;
  if (scores->tables.start) score_spans(scores, t, spans, ROWS, rows, NULL);
  for (ptrdiff_t k = 0; k < spans && !scores->tables.start; k++) {
    FLOATS(rows + (k + 1) * width - GROUP) = FLOATS(rows + (k + 1) * width - FLOAT_LANES) =
        splat_float(-INFINITY);
    const float *source = scores->single_tensor + (t * scores->max_length + k) * labels;
    memcpy(rows + k * width, source, labels * sizeof(float));
  }
  for (ptrdiff_t y = 0; y < width; y += FLOAT_LANES) {
    floats best = splat_float(-INFINITY), sum = {0};
    for (ptrdiff_t k = 0, at = y; k < spans; k++, at += width)
      best = larger_floats(best, FLOATS(rows + at) += FLOATS(below + at) + shifts[k]);
    for (ptrdiff_t k = 0, at = y; k < spans; k++, at += width)
      sum += FLOATS(rows + at) = float_exponential(FLOATS(rows + at) - best);
    for (int half = 0; half < 2; half++) {
      const doubles total = DOUBLES(sums + y + half * LANES) = widened(sum, half);
      DOUBLES(out + y + half * LANES) = base + widened(best, half) + logarithm(total);
    }
  }
  if (labels == width) memcpy(shares, rows, spans * width * sizeof(float));
  for (ptrdiff_t k = 0; k < spans && labels < width; k++)
    memcpy(shares + k * labels, rows + k * width, labels * sizeof(float));
}

/* Multiplies each of `spans` rows of `shares` by `begun`, and adds it to its row of `ended`. */
APART void single_flow(float *shares, ptrdiff_t spans, ptrdiff_t labels, ptrdiff_t width,
                       const double *begun, float *ended) {
  ptrdiff_t y = 0;
  for (; y + FLOAT_LANES <= labels; y += FLOAT_LANES) {
    const floats weight = narrowed(DOUBLES(begun + y), DOUBLES(begun + y + LANES));
    for (ptrdiff_t k = 0; k < spans; k++)
      FLOATS(ended + k * width + y) += FLOATS(shares + k * labels + y) *= weight;
  }
  for (; y < labels; y++)
    for (ptrdiff_t k = 0; k < spans; k++)
      ended[k * width + y] += shares[k * labels + y] *= (float)begun[y];
}
