/* The scores of one span under every label, made on demand from a tensor or from frame tables. */
#pragma once
#include <string.h>

#include "overlap.h"
#include "vectors.h"

typedef struct {
  ptrdiff_t frames, max_length, labels, width;
  /* One of the two tensors, (frames, max_length, labels), or else the tables. */
  const float *single_tensor;
  const double *double_tensor;
  /* Prefix sums restart every max_length frames and run for twice as long, which keeps floats
   * exact enough on any input length. Spans from frame t use the rows from prefix_row[t] on. */
  const float *mean_prefix, *end_prefix, *start, *samples, *length, *inverse_length;
  const int32_t *prefix_row;
  Reference reference;
  double cost_scale; /* 0 for no cost */
} SegmentScores;

INLINE void table_row(const SegmentScores *scores, ptrdiff_t t, ptrdiff_t length, double *out) {
  const ptrdiff_t width = scores->width, table = scores->frames * width;
  const float *before = scores->mean_prefix + scores->prefix_row[t] * width;
  const float *after = before + length * width;
  const float *end = scores->end_prefix + (scores->prefix_row[t] + length) * width;
  const float *start = scores->start + t * width;
  const float *early = scores->samples + (t + (size_t)length / 6) * width;
  const float *middle = scores->samples + table + (t + (size_t)length / 2) * width;
  const float *late = scores->samples + 2 * table + (t + 5 * (size_t)length / 6) * width;
  const float *by_length = scores->length + (length - 1) * width;
  const float inverse_length = scores->inverse_length[length - 1];
  for (ptrdiff_t y = 0; y < width; y += 2 * LANES) {
    floats mean = (FLOATS(after + y) - FLOATS(before + y)) * inverse_length;
    floats edges = FLOATS(start + y) + FLOATS(end + y) + FLOATS(by_length + y);
    floats sampled = FLOATS(early + y) + FLOATS(middle + y) + FLOATS(late + y);
    store_widened(out + y, mean + edges + sampled);
  }
}

INLINE void tensor_row(const SegmentScores *scores, ptrdiff_t t, ptrdiff_t length, double *out) {
  const ptrdiff_t labels = scores->labels, first = (t * scores->max_length + length - 1) * labels;
  ptrdiff_t y = 0;
  if (scores->single_tensor) {
    const float *row = scores->single_tensor + first;
    for (; y + 2 * LANES <= labels; y += 2 * LANES) store_widened(out + y, FLOATS(row + y));
    for (; y < labels; y++) out[y] = row[y];
  } else {
    const double *row = scores->double_tensor + first;
    for (; y + LANES <= labels; y += LANES) DOUBLES(out + y) = DOUBLES(row + y);
    for (; y < labels; y++) out[y] = row[y];
  }
  for (; y < scores->width; y++) out[y] = -INFINITY;
}

static void add_cost(const SegmentScores *scores, int32_t start, int32_t end, double *row) {
  const Reference *reference = &scores->reference;
  Match match = match_span(reference, start, end);
  row_shift(row, scores->width, scores->cost_scale * match.mismatch);
  for (int32_t i = match.first; i <= match.last; i++) {
    if (shared_frames(reference, i, start, end) != match.shared) continue;
    int32_t label = reference->label[i], seen = 0;
    for (int32_t j = match.first; j < i; j++)
      seen |= reference->label[j] == label &&
              shared_frames(reference, j, start, end) == match.shared;
    if (!seen)
      row[label] +=
          scores->cost_scale * (label_cost(reference, match, start, end, label) - match.mismatch);
  }
}

/* out[0:width] = the scores of [t, t + length), which must lie inside the utterance. */
INLINE void score_row(const SegmentScores *scores, ptrdiff_t t, ptrdiff_t length, double *out) {
  if (scores->start)
    table_row(scores, t, length, out);
  else
    tensor_row(scores, t, length, out);
  if (scores->cost_scale != 0) add_cost(scores, (int32_t)t, (int32_t)(t + length), out);
}
