from cascade.evaluation.boundaries import boundary_shifts


def test_only_paired_tokens_count_and_a_shared_boundary_counts_once():
    reference = [(0.1, 0.2, "a"), (0.2, 0.3, "b"), (0.3, 0.4, "c"), (0.5, 0.6, "d")]
    found = [(0.11, 0.18, "a"), (0.18, 0.35, "b"), (0.35, 0.4, "x"), (0.5, 0.63, "d")]
    assert boundary_shifts(reference, found) == [0.01, -0.02, 0.05, 0.0, 0.03]
