/* One row of a max-plus product, which compilers do not vectorise by themselves. */
#pragma once
#include "simd/vectors.h"

/* The largest of first[i] + second[i]. */
INLINE float largest_sum(const float *first, const float *second, ptrdiff_t count) {
  floats lanes = splat_float(-INFINITY);
  ptrdiff_t i = 0;
  for (; i + FLOAT_LANES <= count; i += FLOAT_LANES)
    lanes = larger_floats(lanes, FLOATS(first + i) + FLOATS(second + i));
  float best = largest_lane(lanes);
  for (; i < count; i++) best = first[i] + second[i] > best ? first[i] + second[i] : best;
  return best;
}
