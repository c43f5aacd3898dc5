import numpy as np
import pytest
import torch
from torch.autograd import gradcheck

from cascade import CascadeError, NoPathError, SegmentSpace, nn

LENGTHS = [5, 1, 3]
SEGMENTS = [[(0, 3, 0), (3, 4, 1), (4, 5, 1)], [(0, 1, 2)], [(0, 1, 1), (1, 3, 2)]]
TARGETS = [[1, 1], [2], [0, 2]]
LOSSES = {
    **{
        name: (nn.SegmentalLoss(name, silence=[0], reduction="none"), SEGMENTS)
        for name in ("hinge", "ramp", "log", "pow", "mce", "mpe")
    },
    "marginal": (nn.MarginalLogLoss(silence=0, reduction="none"), TARGETS),
}


def batch(shape):
    generator = torch.Generator().manual_seed(0)
    scores, transitions = (
        size and torch.randn(size, dtype=torch.float64, generator=generator).requires_grad_()
        for size in ((3, 5, 2, 3), shape)
    )
    return scores, transitions


@pytest.mark.parametrize("shape", [None, (3, 3), (3, 3, 3), (3, 5, 3, 3)])
@pytest.mark.parametrize("name", LOSSES)
def test_a_padded_batch_is_exactly_its_members_and_never_negative(name, shape):
    (loss, references), (scores, transitions) = LOSSES[name], batch(shape)
    with torch.no_grad():
        for member, frames in enumerate(LENGTHS):
            scores[member, frames:] = torch.nan
    inputs = [scores, transitions] if shape else [scores]
    together = loss(scores, references, LENGTHS, transitions=transitions)
    assert (together >= 0).all()
    for member, frames in enumerate(LENGTHS):
        own = transitions
        if shape and len(shape) > 2:
            own = transitions[member, None, :frames] if len(shape) == 4 else transitions[member]
        alone = loss(scores[member, None, :frames], [references[member]], [frames], transitions=own)
        assert alone.item() == together[member].item()
        pair = (
            torch.autograd.grad(v, inputs, retain_graph=True) for v in (alone, together[member])
        )
        assert all(map(torch.equal, *pair))


@pytest.mark.parametrize("name", ["hinge", "log", "mpe", "marginal"])
def test_gradients_by_finite_differences(name):
    loss, references = LOSSES[name]

    def run(scores, transitions):
        return loss(scores, references, LENGTHS, transitions=transitions)

    assert gradcheck(run, batch((3, 3)), eps=1e-4, fast_mode=True)


def test_the_log_partition_and_best_paths_are_those_of_the_space():
    scores, transitions = batch((3, 3))
    assert gradcheck(
        lambda s, t: nn.log_partition(s, LENGTHS, t), (scores, transitions), fast_mode=True
    )
    space = SegmentSpace(scores[2, :3].detach(), transitions.detach())
    assert nn.log_partition(scores, LENGTHS, transitions)[2].item() == space.log_partition()
    assert nn.best_paths(scores, LENGTHS, transitions)[2].segments == space.best_path().segments


def test_with_frames_for_segments_the_marginal_loss_is_ctc_without_repeats():
    """One-frame segments, with silence as the blank: CTC's paths that stay no frame on a label."""
    log_probs = torch.randn(1, 3, 4, generator=torch.Generator().manual_seed(0)).log_softmax(2)
    arguments = torch.tensor([[1, 2, 3, 99]]), torch.tensor([3]), torch.tensor([3])
    ours = nn.MarginalLogLoss(silence=0)(nn.segment_sums(log_probs, 1), *arguments)
    theirs = torch.nn.CTCLoss(reduction="sum")(log_probs.transpose(0, 1), *arguments)
    assert ours.item() == pytest.approx(theirs.item(), abs=1e-5)


def test_an_encoder_learns_to_align_from_labels_alone():
    torch.manual_seed(0)
    targets = [[0, 1, 2], [2, 0, 1], [1, 0, 2], [2, 1, 0]]
    durations = torch.tensor([[2, 4, 3], [3, 2, 4], [4, 3, 2], [2, 3, 4]])
    frames = torch.stack(
        [torch.tensor(y).repeat_interleave(n) for y, n in zip(targets, durations, strict=True)]
    )
    inputs, encoder = torch.eye(3)[frames], torch.nn.Linear(3, 3)
    optimiser = torch.optim.Adam(encoder.parameters(), 0.2)
    for _ in range(30):
        scores = nn.segment_sums(encoder(inputs), 5) - 2
        optimiser.zero_grad()
        nn.MarginalLogLoss()(scores, targets, [9] * 4).backward()
        optimiser.step()
    paths = nn.forced_paths(scores, targets, [9] * 4)
    np.testing.assert_array_equal([path.end - path.start for path in paths], durations)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_gradients_come_back_in_the_inputs_type(dtype):
    scores = batch(None)[0].detach().to(dtype).requires_grad_()
    nn.MarginalLogLoss(silence=0)(scores, TARGETS, LENGTHS).backward()
    assert scores.grad.dtype == dtype and scores.grad.any()


def test_a_target_that_cannot_fit_is_named_or_zeroed():
    scores, targets = batch(None)[0], [[1, 1, 2], [2, 2], [0, 2]]
    with pytest.raises(NoPathError, match="batch member 1: the transcript does not fit"):
        nn.MarginalLogLoss()(scores, targets, LENGTHS)
    losses = nn.MarginalLogLoss(reduction="none", zero_infinity=True)(scores, targets, LENGTHS)
    losses.sum().backward()
    assert (losses > 0).tolist() == scores.grad.flatten(1).any(1).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("targets", "lengths", "message"),
    [
        (TARGETS, [5, 1], "lengths has 2 entries"),
        (TARGETS, [6, 1, 3], "from 1 to 5"),
        ([[1], [3], [1]], LENGTHS, "member 1: .*label outside 0 to 2"),
    ],
)
def test_bad_arguments_are_refused(targets, lengths, message):
    with pytest.raises(CascadeError, match=message):
        nn.MarginalLogLoss(silence=0)(batch(None)[0], targets, lengths)


def test_segment_sums_and_their_gradient():
    frames = torch.randn(2, 5, 3, dtype=torch.float64, requires_grad=True)
    assert torch.allclose(nn.segment_sums(frames, 7)[:, 1, 2], frames[:, 1:4].sum(1))
    assert gradcheck(lambda scores: nn.segment_sums(scores, 7), [frames], fast_mode=True)


def test_forbidden_transitions_get_the_same_gradient_as_very_unlikely_ones():
    gradients = []
    for score in (-torch.inf, -150.0):
        scores, transitions = batch((3, 3))
        total = nn.log_partition(scores, LENGTHS, transitions.masked_fill(torch.eye(3) > 0, score))
        gradients.append(torch.autograd.grad(total.sum(), transitions)[0])
    assert gradients[0].any() and torch.allclose(*gradients)
