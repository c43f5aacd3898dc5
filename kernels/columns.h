/* Reductions down the columns of `count` rows of labels, under max and under log-sum-exp. */
#pragma once
#include <float.h>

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

/* Term (i, y) is rows[i, y] plus addends[i * step + y] if `by_label`, else addends[i * step].
 * If `chosen` is not NULL, it lists the `count` values of i. */
typedef struct {
  const double *rows, *addends;
  ptrdiff_t count, width, step;
  int by_label;
  const int32_t *chosen;
} Terms;

INLINE doubles term(Terms terms, ptrdiff_t i, ptrdiff_t y) {
  if (terms.chosen) i = terms.chosen[i];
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

/* out[y] = max over i of addends[i] + rows[i, y], given each row's lowest and highest value. A row
 * whose highest term lies below another's lowest is never read. `sums` and `chosen` are scratch. */
INLINE void max_product(const double *rows, const double *lows, const double *highs,
                        ptrdiff_t width, const double *addends, double *sums, int32_t *chosen,
                        double *out) {
  row_sum(sums, width, addends, lows);
  const double assured = row_max(sums, width);
  row_sum(sums, width, addends, highs);
  ptrdiff_t count = labels_reaching(sums, width, assured > -DBL_MAX ? assured : -DBL_MAX, chosen);
  column_max((Terms){rows, addends, count, width, 1, 0, chosen}, out);
}

#define NEGLIGIBLE -40.0 /* its exponential is lost in rounding beside 1 */

/* Turns the maxima in `out` into log-sum-exps. */
INLINE void column_log_sum(Terms terms, double *out) {
  for (ptrdiff_t y = 0; y < terms.width; y += LANES) {
    const doubles best = DOUBLES(out + y);
    doubles sum = {0};
    for (ptrdiff_t i = 0; i < terms.count; i++) {
      const doubles gap = term(terms, i, y) - best;
      const masks counts = (masks)(gap > NEGLIGIBLE);
      if (lane_bits(counts)) sum += (doubles)((masks)exponential(gap) & counts);
    }
    DOUBLES(out + y) = best + logarithm(sum);
  }
}

/* The same, leaving every exp(term - maximum) in `shares`, which may be the terms' own rows. */
INLINE void column_shares(Terms terms, double *shares, double *out) {
  const ptrdiff_t width = terms.width;
  for (ptrdiff_t i = 0; i < terms.count; i++)
    for (ptrdiff_t y = 0; y < width; y += LANES)
      DOUBLES(shares + i * width + y) = term(terms, i, y) - DOUBLES(out + y);
  row_exp(shares, terms.count * width, 0);
  for (ptrdiff_t y = 0; y < width; y += GROUP) {
    doubles sum[PARTS] = {0};
    for (ptrdiff_t i = 0; i < terms.count; i++)
      for (int k = 0; k < PARTS; k++) sum[k] += DOUBLES(shares + i * width + y + k * LANES);
    for (int k = 0; k < PARTS; k++) DOUBLES(out + y + k * LANES) += logarithm(sum[k]);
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
