/* One mixture's log-likelihood at one frame. */
#pragma once
#include "simd/vectors.h"

/* `weights` is (densities, columns), and `columns` is a multiple of 2 * FLOAT_LANES.
 * Each density's own score is left in `scores`. */
INLINE float mixture_score(const float *weights, ptrdiff_t densities, ptrdiff_t columns,
                           const float *moments, float *scores) {
  float best = -INFINITY, sum = 0;
  for (ptrdiff_t k = 0; k < densities; k++, weights += columns) {
    floats even = {0}, odd = {0};
    for (ptrdiff_t c = 0; c < columns; c += 2 * FLOAT_LANES) {
      even += FLOATS(weights + c) * FLOATS(moments + c);
      odd += FLOATS(weights + c + FLOAT_LANES) * FLOATS(moments + c + FLOAT_LANES);
    }
    even += odd;
    float score = 0;
    for (int lane = 0; lane < FLOAT_LANES; lane++) score += even[lane];
    scores[k] = score;
    best = score > best ? score : best;
  }
  if (densities == 1) return best;
  for (ptrdiff_t k = 0; k < densities; k++) sum += scores[k] > best - 16 ? expf(scores[k] - best) : 0;
  return best + logf(sum);
}
