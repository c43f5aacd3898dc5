/* Reductions down the columns of `count` rows of labels, under max and under log-sum-exp. */
#pragma once
#include "rows.h"

/* Calls work(y, vectors, ...) across a row, on as many vectors as stay in registers. */
#define BLOCK 4
#define IN_BLOCKS(width, work, ...)                                     \
  do {                                                                  \
    ptrdiff_t y = 0;                                                    \
    for (; y + BLOCK * LANES <= width; y += BLOCK * LANES)              \
      work(y, BLOCK, __VA_ARGS__);                                      \
    if (y < width) work(y, PARTS, __VA_ARGS__);                         \
  } while (0)

/* Term (i, y) is rows[i, y] plus addends[i * step + y] if `by_label`, else addends[i * step]. */
typedef struct {
  const double *rows, *addends;
  ptrdiff_t count, width, step;
  int by_label;
} Terms;

INLINE doubles term(Terms terms, ptrdiff_t i, ptrdiff_t y) {
  const double *addend = terms.addends + i * terms.step;
  return DOUBLES(terms.rows + i * terms.width + y) +
         (terms.by_label ? DOUBLES(addend + y) : splat(*addend));
}

INLINE void block_max(ptrdiff_t y, int vectors, Terms terms, double *out) {
  doubles best[BLOCK];
  for (int k = 0; k < vectors; k++) best[k] = splat(-INFINITY);
  for (ptrdiff_t i = 0; i < terms.count; i++)
    for (int k = 0; k < vectors; k++) best[k] = larger(best[k], term(terms, i, y + k * LANES));
  for (int k = 0; k < vectors; k++) DOUBLES(out + y + k * LANES) = best[k];
}

INLINE void column_max(Terms terms, double *out) { IN_BLOCKS(terms.width, block_max, terms, out); }

#define NEGLIGIBLE -40.0 /* its exponential is lost in rounding beside 1 */

/* Turns the maxima in `out` into log-sum-exps. Stores exp(term - maximum) in `shares`, unless that
 * is NULL; it may be the terms' own rows. */
INLINE void column_log_sum(Terms terms, double *shares, double *out) {
  for (ptrdiff_t y = 0; y < terms.width; y += LANES) {
    const doubles best = DOUBLES(out + y);
    doubles sum = {0};
    for (ptrdiff_t i = 0; i < terms.count; i++) {
      const doubles gap = term(terms, i, y) - best;
      const masks counts = (masks)(gap > splat(shares ? -INFINITY : NEGLIGIBLE));
      if (!shares && !lane_bits(counts)) continue;
      const doubles share = (doubles)((masks)exponential(gap) & counts);
      if (shares) DOUBLES(shares + i * terms.width + y) = share;
      sum += share;
    }
    DOUBLES(out + y) = best + logarithm(sum);
  }
}

INLINE void block_product(ptrdiff_t y, int vectors, const double *rows, ptrdiff_t count,
                          ptrdiff_t width, const double *weights, double *out) {
  doubles sum[BLOCK] = {0};
  for (ptrdiff_t i = 0; i < count; i++)
    for (int k = 0; k < vectors; k++)
      sum[k] += weights[i] * DOUBLES(rows + i * width + y + k * LANES);
  for (int k = 0; k < vectors; k++) DOUBLES(out + y + k * LANES) = sum[k];
}

/* out[y] = log-sum-exp over i < count of addends[i] + tops[y] + log(factors[i, y]), for factors
 * of at most 1, with one exponential per row instead of one per term. Returns 0 if a sum is so
 * small that underflow may have cost it precision. `weights` is a row of scratch. */
INLINE int log_product(const double *factors, const double *tops, ptrdiff_t count, ptrdiff_t width,
                       const double *addends, double *weights, double *out) {
  const double top = row_max(addends, width);
  for (ptrdiff_t y = 0; y < width; y += LANES)
    DOUBLES(weights + y) = exponential(DOUBLES(addends + y) - top);
  IN_BLOCKS(width, block_product, factors, count, width, weights, out);
  for (ptrdiff_t y = 0; y < count; y++)
    if (out[y] < 1e-280 && tops[y] > -INFINITY) return 0;
  for (ptrdiff_t y = 0; y < width; y += LANES)
    DOUBLES(out + y) = top + DOUBLES(tops + y) + logarithm(DOUBLES(out + y));
  return 1;
}
