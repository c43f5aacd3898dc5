/* Vector types for the instruction set being compiled, and reductions over rows of labels.
 * Every row holds `width` values, a multiple of GROUP; the padding is -inf. */
#pragma once
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__AVX2__)
#include <immintrin.h>
#define LANES 4
#else
#if defined(__SSE2__)
#include <emmintrin.h>
#endif
#define LANES 2
#endif

#define GROUP 8
#define PARTS (GROUP / LANES)
#define INLINE static inline __attribute__((always_inline))

typedef double doubles __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t masks __attribute__((vector_size(8 * LANES)));
typedef float floats __attribute__((vector_size(8 * LANES), aligned(4), may_alias));

#define DOUBLES(address) (*(doubles *)(address))
#define FLOATS(address) (*(floats *)(address))

INLINE doubles splat(double value) { return value - (doubles){0}; }

INLINE doubles larger(doubles a, doubles b) {
#if defined(__AVX2__)
  return _mm256_max_pd(a, b);
#elif defined(__SSE2__)
  return _mm_max_pd(a, b);
#else
  masks first = a > b;
  return (doubles)((first & (masks)a) | (~first & (masks)b));
#endif
}

/* Writes 2 * LANES values. */
INLINE void store_widened(double *out, floats values) {
#if defined(__AVX2__)
  DOUBLES(out) = _mm256_cvtps_pd(_mm256_castps256_ps128(values));
  DOUBLES(out + LANES) = _mm256_cvtps_pd(_mm256_extractf128_ps(values, 1));
#else
  for (int lane = 0; lane < 2 * LANES; lane++) out[lane] = values[lane];
#endif
}

/* exp(x) for x below 709, to a relative 1e-14; exactly 0 below -700, for -inf and for NaN. */
INLINE doubles exponential(doubles x) {
  const double rounder = 0x1.8p52; /* adding it leaves the nearest integer in the low bits */
  masks in_range = x > -700.0;
  doubles rounded = x * 0x1.71547652b82fep0 + rounder, power = rounded - rounder;
  doubles r = x - power * 0x1.62e42fee00000p-1 - power * 0x1.a39ef35793c76p-33;
  doubles r2 = r * r, r4 = r2 * r2;
  doubles low = (1 + r) + r2 * (1. / 2 + r * (1. / 6));
  doubles middle = (1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040));
  doubles high = (1. / 40320 + r * (1. / 362880)) + r2 * (1. / 3628800 + r * (1. / 39916800));
  doubles series = low + r4 * (middle + r4 * high);
  return (doubles)(((masks)series + ((masks)rounded << 52)) & in_range);
}

INLINE double row_max(const double *row, ptrdiff_t width) {
  doubles even = splat(-INFINITY), odd = even;
  for (ptrdiff_t y = 0; y < width; y += 2 * LANES) {
    even = larger(even, DOUBLES(row + y));
    odd = larger(odd, DOUBLES(row + y + LANES));
  }
  even = larger(even, odd);
  double best = even[0];
  for (int lane = 1; lane < LANES; lane++) best = even[lane] > best ? even[lane] : best;
  return best;
}

/* Adds a row's finite values to totals[0:GROUP], and their number to counts[0:GROUP]. */
INLINE void row_tally(const double *row, ptrdiff_t width, double *totals, double *counts) {
  for (int part = 0; part < GROUP; part += LANES) {
    doubles total = DOUBLES(totals + part), count = DOUBLES(counts + part);
    for (ptrdiff_t y = part; y < width; y += GROUP) {
      masks finite = DOUBLES(row + y) > -INFINITY;
      total += (doubles)(finite & (masks)DOUBLES(row + y));
      count += (doubles)(finite & (masks)splat(1));
    }
    DOUBLES(totals + part) = total;
    DOUBLES(counts + part) = count;
  }
}

INLINE void row_shift(double *row, ptrdiff_t width, double shift) {
  for (ptrdiff_t y = 0; y < width; y += LANES) DOUBLES(row + y) += shift;
}

INLINE void row_add(double *row, ptrdiff_t width, const double *first, const double *second) {
  for (ptrdiff_t y = 0; y < width; y += LANES)
    DOUBLES(row + y) += DOUBLES(first + y) + DOUBLES(second + y);
}

INLINE void row_exp(double *row, ptrdiff_t width, double offset) {
  for (ptrdiff_t y = 0; y < width; y += LANES)
    DOUBLES(row + y) = exponential(DOUBLES(row + y) - offset);
}

/* out[y] = max, or log-sum-exp, over i < count of rows[i, y] + addend, where the addend is
 * addends[i * step + y] if `by_label`, and addends[i * step] if not. */
INLINE void reduce_rows(const double *rows, ptrdiff_t count, ptrdiff_t width,
                        const double *addends, ptrdiff_t step, int by_label, int log_sum,
                        double *out) {
#define TERM(i, y)                     \
  (DOUBLES(rows + (i) * width + (y)) + \
   (by_label ? DOUBLES(addends + (i) * step + (y)) : splat(addends[(i) * step])))
  for (ptrdiff_t y = 0; y < width; y += GROUP) {
    doubles best[PARTS], sum[PARTS];
    for (int k = 0; k < PARTS; k++) best[k] = splat(-INFINITY), sum[k] = splat(0);
    for (ptrdiff_t i = 0; i < count; i++)
      for (int k = 0; k < PARTS; k++) best[k] = larger(best[k], TERM(i, y + k * LANES));
    for (int k = 0; k < PARTS; k++) DOUBLES(out + y + k * LANES) = best[k];
    if (!log_sum) continue;
    for (ptrdiff_t i = 0; i < count; i++)
      for (int k = 0; k < PARTS; k++) sum[k] += exponential(TERM(i, y + k * LANES) - best[k]);
    for (int k = 0; k < GROUP; k++) out[y + k] += log(sum[k / LANES][k % LANES]);
  }
#undef TERM
}
