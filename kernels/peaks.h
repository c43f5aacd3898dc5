/* The peaks of the spans that start at one frame: each one's best score under any label.
 * Arrays run over those spans, by length from 1 on. */
#pragma once
#include "segment_scores.h"

enum { ROWS = 1, PEAKS = 2 };

/* Scores the spans of `length` + `more` to `length` + `most` frames, with peaks in registers. */
INLINE void score_together(const FrameTables *tables, ptrdiff_t width, ptrdiff_t t,
                           ptrdiff_t length, int more, int most, int wanted, float *rows,
                           double *peaks) {
  const ptrdiff_t prefix = tables->prefix_row[t];
  floats best[PERIOD + 1], scores[PERIOD + 1];
  for (int k = more; k <= most; k++) best[k] = splat_float(-INFINITY);
  for (ptrdiff_t y = 0; y < width; y += FLOAT_LANES) {
    for (int k = more; k <= most; k++)
      scores[k] = span_scores(tables, width, t, prefix, length, k, y);
    for (int k = more; k <= most; k++) {
      best[k] = larger_floats(best[k], scores[k]);
      if (wanted & ROWS) FLOATS(rows + (length + k - 1) * width + y) = scores[k];
    }
  }
  for (int k = more; k <= most; k++)
    if (wanted & PEAKS) peaks[length + k - 1] = largest_lane(best[k]);
}

INLINE void score_spans(const SegmentScores *scores, ptrdiff_t t, ptrdiff_t spans, int wanted,
                        float *restrict rows, double *restrict peaks) {
  const FrameTables tables = scores->tables;
  const ptrdiff_t width = scores->width;
  ptrdiff_t length = 0;
  for (; length + PERIOD <= spans; length += PERIOD)
    score_together(&tables, width, t, length, 1, PERIOD, wanted, rows, peaks);
  while (++length <= spans) score_together(&tables, width, t, length, 0, 0, wanted, rows, peaks);
}

/* The next three are for frame tables. `rows` is scratch for a row of floats per span. */

static void table_peaks(const SegmentScores *scores, ptrdiff_t t, ptrdiff_t spans, double *peaks) {
  score_spans(scores, t, spans, PEAKS, NULL, peaks);
}

/* Also gives the sum of each span's finite scores. */
static void table_peaks_and_totals(const SegmentScores *scores, ptrdiff_t t, ptrdiff_t spans,
                                   float *rows, double *peaks, double *totals) {
  score_spans(scores, t, spans, ROWS | PEAKS, rows, peaks);
  for (ptrdiff_t i = 0; i < spans; i++)
    totals[i] = float_row_total(rows + i * scores->width, scores->width);
}

/* All labels but the matched ones cost the same. So those are scored apart and struck from the
 * row, and the cost is added to the peak of the rest. `mismatches` is scratch. */
static void table_peaks_with_cost(const SegmentScores *scores, ptrdiff_t t, ptrdiff_t spans,
                                  float *rows, double *peaks, double *mismatches) {
  const Reference reference = scores->reference;
  const ptrdiff_t width = scores->width;
  const double scale = scores->cost_scale;
  Match match = {0};
  score_spans(scores, t, spans, ROWS, rows, NULL);
  for (ptrdiff_t i = 0; i < spans; i++) {
    const int32_t end = t + i + 1;
    double best = -INFINITY;
    extend_match(&reference, &match, t, end);
    for (int32_t j = match.first; j <= match.last; j++) {
      float *score = rows + i * width + reference.label[j];
      double cost = label_cost(&reference, match, t, end, reference.label[j]);
      best = best > *score + scale * cost ? best : *score + scale * cost;
      *score = -INFINITY;
    }
    peaks[i] = best, mismatches[i] = scale * match.mismatch;
  }
  /* A loop of its own, since a vector load just after those stores would wait for them. */
  for (ptrdiff_t i = 0; i < spans; i++) {
    double rest = float_row_max(rows + i * width, width) + mismatches[i];
    peaks[i] = peaks[i] > rest ? peaks[i] : rest;
  }
}
