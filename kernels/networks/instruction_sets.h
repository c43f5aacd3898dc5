/* Builds layer_loops.h for each width of vector, and finds the widest that the processor has.
 * They use fused multiply-add where there is one, so their last bits differ between processors. */
#pragma once
#include <string.h>

#include "simd/vectors.h"

#define PANEL 32 /* outputs whose weights are stored side by side */
#define TILE 12  /* the most rows that are multiplied at once */

/* A row of inputs is `taps` runs of `run` values, which start `step` apart. */
typedef struct {
  ptrdiff_t taps, run, step;
} Reach;

/* layer_loops.h says what each does. */
typedef struct {
  void (*multiply)(const float *const *, int, Reach, const float *, const float *, float *,
                   ptrdiff_t);
  void (*activate)(const float *, int, ptrdiff_t, int, const float *, int, float *, ptrdiff_t);
  void (*normalise)(const float *, ptrdiff_t, const float *, const float *, float, float *);
  void (*gate)(const float *, ptrdiff_t, float *);
  void (*filter)(const float *, ptrdiff_t, const float *, ptrdiff_t, const float *, float *);
  void (*soften)(float *, ptrdiff_t, ptrdiff_t, float);
  void (*step_lstm)(const float *, ptrdiff_t, float *, float *);
  void (*accumulate)(const float *, ptrdiff_t, float *);
  void (*pool_span)(const float *, const float *, const float *, const float *, float, ptrdiff_t,
                    float *);
} Loops;

#define PASTE(name, width) name##_##width
#define WITH_WIDTH(name, width) PASTE(name, width)
#define OWN(name) WITH_WIDTH(name, WIDTH)

/* WIDTH is the floats in a vector, and HELD rows of two vectors fill the registers. */
#define WIDTH 4
#define HELD 6
#define TARGET
#include "networks/layer_loops.h"

#if defined(__x86_64__)
#define WIDTH 8
#define HELD 6
#define TARGET __attribute__((target("avx2,fma")))
#include "networks/layer_loops.h"

#define WIDTH 16
#define HELD 12
#define TARGET __attribute__((target("avx512f")))
#include "networks/layer_loops.h"
#endif

/* The fastest loops whose vectors have at most `lanes` values. */
static Loops fastest_loops(int lanes) {
#if defined(__x86_64__)
  if (lanes >= 16 && __builtin_cpu_supports("avx512f")) return loops_16;
  if (lanes >= 8 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return loops_8;
#endif
  return loops_4;
}
