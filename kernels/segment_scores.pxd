from libc.stdint cimport int32_t

from overlap cimport Reference


cdef extern from "segment_scores.h" nogil:
    enum: GROUP

    ctypedef struct SegmentScores:
        Py_ssize_t frames, max_length, labels, width
        const float *single_tensor
        const double *double_tensor
        const float *mean_prefix
        const float *end_prefix
        const float *start
        const float *samples
        const float *length
        const float *inverse_length
        const int32_t *prefix_row
        Reference reference
        double cost_scale

    void score_row(const SegmentScores *scores, Py_ssize_t t, Py_ssize_t length, double *out)
