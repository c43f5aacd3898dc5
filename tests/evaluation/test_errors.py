from hypothesis import given
from hypothesis import strategies as st

from cascade.evaluation.errors import Alternatives, ErrorCounts, OptionalToken, align, count_errors

sequences = st.lists(st.sampled_from("abc"), max_size=5)


def least_weight(ref, hyp):
    if not ref or not hyp:
        return 3 * (len(ref) + len(hyp))
    paired = least_weight(ref[1:], hyp[1:]) + 4 * (ref[0] != hyp[0])
    return min(paired, least_weight(ref[1:], hyp) + 3, least_weight(ref, hyp[1:]) + 3)


@given(sequences, sequences)
def test_the_alignment_holds_both_sides_at_the_least_weight(ref, hyp):
    pairs, counts = align(ref, hyp), count_errors(ref, hyp)
    assert [r for r, _ in pairs if r] == ref
    assert [h for _, h in pairs if h] == hyp
    assert 3 * counts.errors + counts.substitutions == least_weight(ref, hyp)
    assert counts.tokens == len(ref)


def test_weights_can_choose_more_errors_than_levenshtein():
    assert count_errors("abcxy", "xydef") == ErrorCounts(0, 3, 3, 5)


def test_alternatives_and_optional_tokens():
    ref = [Alternatives([["a", "b"], ["c"]]), Alternatives([["d"], []]), OptionalToken("e")]
    assert count_errors(ref, "c") == ErrorCounts(tokens=2)
    assert count_errors(ref, "abde") == ErrorCounts(tokens=4)


def test_counts_add_up():
    total = count_errors("ab", "Ab") + count_errors("cd", "") + count_errors("", "")
    assert (total, total.errors, total.rate) == (ErrorCounts(1, 2, 0, 4), 3, 75)
    assert ErrorCounts().rate == 0
