/* Vector types for the instruction set being compiled, and arithmetic on them.
 * Sums are taken over GROUP lanes in one order, so that every build gives the same bits. */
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

#define FLOAT_LANES (2 * LANES)
#define GROUP 8
#define PARTS (GROUP / LANES)
#define INLINE static inline __attribute__((always_inline))

typedef double doubles __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef float floats __attribute__((vector_size(8 * LANES), aligned(4), may_alias));
typedef uint64_t masks __attribute__((vector_size(8 * LANES)));

#define DOUBLES(address) (*(doubles *)(address))
#define FLOATS(address) (*(floats *)(address))

INLINE doubles splat(double value) { return value - (doubles){0}; }
INLINE floats splat_float(float value) { return value - (floats){0}; }

#if defined(__AVX2__)
INLINE doubles larger(doubles a, doubles b) { return _mm256_max_pd(a, b); }
INLINE floats larger_floats(floats a, floats b) { return _mm256_max_ps(a, b); }
#elif defined(__SSE2__)
INLINE doubles larger(doubles a, doubles b) { return _mm_max_pd(a, b); }
INLINE floats larger_floats(floats a, floats b) { return _mm_max_ps(a, b); }
#else
INLINE masks choose(masks first, masks a, masks b) { return (first & a) | (~first & b); }
INLINE doubles larger(doubles a, doubles b) {
  return (doubles)choose((masks)(a > b), (masks)a, (masks)b);
}
INLINE floats larger_floats(floats a, floats b) {
  return (floats)choose((masks)(a > b), (masks)a, (masks)b);
}
#endif

INLINE float largest_lane(floats values) {
#if defined(__AVX2__)
  __m128 half = _mm_max_ps(_mm256_castps256_ps128(values), _mm256_extractf128_ps(values, 1));
  half = _mm_max_ps(half, _mm_movehl_ps(half, half));
  return _mm_max_ps(half, _mm_movehdup_ps(half))[0];
#else
  float low = values[0] > values[1] ? values[0] : values[1];
  float high = values[2] > values[3] ? values[2] : values[3];
  return low > high ? low : high;
#endif
}

/* Reads at most `count` values, and fills the other lanes with 0. */
INLINE floats load_floats(const float *source, ptrdiff_t count) {
  if (count >= FLOAT_LANES) return FLOATS(source);
#if defined(__AVX2__)
  const __m256i lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
  return _mm256_maskload_ps(source, _mm256_cmpgt_epi32(_mm256_set1_epi32(count), lanes));
#else
  return (floats){count > 0 ? source[0] : 0, count > 1 ? source[1] : 0, count > 2 ? source[2] : 0};
#endif
}

/* One bit per lane, the first lane lowest. */
INLINE uint64_t lane_bits(masks lanes) {
#if defined(__AVX2__)
  return _mm256_movemask_pd((doubles)lanes);
#else
  return (lanes[0] & 1) | (lanes[1] & 2);
#endif
}

/* Writes FLOAT_LANES values. */
INLINE void store_widened(double *out, floats values) {
#if defined(__AVX2__)
  DOUBLES(out) = _mm256_cvtps_pd(_mm256_castps256_ps128(values));
  DOUBLES(out + LANES) = _mm256_cvtps_pd(_mm256_extractf128_ps(values, 1));
#else
  for (int lane = 0; lane < FLOAT_LANES; lane++) out[lane] = values[lane];
#endif
}

#define LN2 0x1.62e42fefa39efp-1
#define ROUNDER 0x1.8p52 /* adding it leaves the nearest integer in the low bits */

/* exp(x) for x below 709, to a relative 1e-14 plus the rounding of x itself; exactly 0 below -700,
 * for -inf and for NaN. */
INLINE doubles exponential(doubles x) {
  masks in_range = (masks)(x > -700.0);
  doubles rounded = x * 0x1.71547652b82fep0 + ROUNDER, power = rounded - ROUNDER;
  doubles r = x - power * LN2;
  doubles r2 = r * r, r4 = r2 * r2;
  doubles low = (1 + r) + r2 * (1. / 2 + r * (1. / 6));
  doubles middle = (1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040));
  doubles high = (1. / 40320 + r * (1. / 362880)) + r2 * (1. / 3628800 + r * (1. / 39916800));
  doubles series = low + r4 * (middle + r4 * high);
  return (doubles)(((masks)series + ((masks)rounded << 52)) & in_range);
}

/* log(x) for a positive normal x, to a relative 1e-14; about -709 for 0. */
INLINE doubles logarithm(doubles x) {
  /* x = 2^power * m with m within a factor √2 of 1, and log(m) = 2 atanh(s). */
  masks biased = (masks)(x * 0x1.6a09e667f3bcdp0) >> 52;
  doubles power = (doubles)(biased + (masks)splat(ROUNDER)) - (ROUNDER + 1023);
  doubles m = (doubles)((masks)x - ((biased - 1023) << 52));
  doubles s = (m - 1) / (m + 1), s2 = s * s, series = splat(1. / 17);
  for (int odd = 15; odd > 0; odd -= 2) series = series * s2 + 1. / odd;
  return power * LN2 + 2 * s * series;
}
