"""The pointwise kernels behind `threshold` and `WaveletLoss`, against torch's own ops."""

import math
import random

import pytest
import torch
from oracle import assert_close

import torchdwt
from torchdwt import nn
from torchdwt.engine.dispatch import library

SPECIAL = [0.0, -0.0, 0.5, -0.5, 1.5, -1.5, 1e-30, 1e30, math.inf, -math.inf, math.nan]


def shrunk(rule, x, low, high):
    if rule == "firm":
        return torchdwt.threshold_firm(x, low, high)
    return torchdwt.threshold(x, low, rule.split()[0], 7 if rule.endswith("to 7") else 0)


RULES = ["soft", "hard", "garrote", "firm", "soft to 7", "hard to 7", "greater", "less to 7"]


@pytest.mark.parametrize("low", [0.0, 0.5, math.inf])
@pytest.mark.parametrize("rule", RULES)
def test_ties_and_values_that_are_not_finite(rule, low, device):
    x, high = torch.tensor(SPECIAL, device=device), max(low, 1.5)
    with library.without_kernels():
        expected = shrunk(rule, x, low, high)
    torch.testing.assert_close(shrunk(rule, x, low, high), expected, equal_nan=True)


@pytest.mark.parametrize("seed", range(100))
def test_values_and_gradients(seed, device, threads):
    rng = random.Random(seed)
    threads(rng.choice([1, 3]))
    shape = [rng.choice([0] + [1, 3, 8, 37] * 4) for _ in range(rng.randint(0, 3))]
    shape += [3001] * (rng.random() < 0.3 and len(shape) < 3)
    rule = rng.choice(RULES)
    dtype = rng.choice([torch.float64] + [torch.complex128] * (rule in RULES[:6]))
    x = torch.randn(shape, dtype=dtype, device=device)
    x = x.mT.contiguous().mT if x.ndim > 1 and rng.random() < 0.3 else x
    low, high = (
        start
        + torch.rand(
            [rng.choice([1, n]) for n in shape][rng.randrange(2) :], device=device
        ).double()
        for start in (0, 1)
    )
    inputs, gradient = [one.requires_grad_() for one in (x, low, high)], torch.randn_like(x)

    def results():
        y = shrunk(rule, *inputs)
        return [y, *torch.autograd.grad(y, inputs, gradient, materialize_grads=True)]

    with library.without_kernels():
        expected = results()
    for ours, theirs in zip(results(), expected):
        assert_close(ours, theirs, scale=1)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
def test_soft_is_torchs_softshrink(dtype, device):
    x = torch.randn(5, 1003, device=device).to(dtype)
    assert torch.equal(torchdwt.threshold(x, 0.5), torch.nn.functional.softshrink(x, 0.5))


def test_a_value_may_broadcast_the_data():
    y = torchdwt.threshold(torch.tensor([1.0, 2.0]), torch.tensor([[0.5], [1.5]]))
    assert y.tolist() == [[0.5, 1.5], [0, 0.5]]


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("distance", ["l1", "l2", "huber"])
@pytest.mark.parametrize(
    ("shape", "wavelet", "mode"),
    [
        ((3, 37, 50), "db2", "periodization"),
        ((40, 70, 61), "cdf53", "reflect"),
        ((2, 2, 9), "haar", "orthogonal"),
    ],
)
def test_the_reduced_loss_is_the_sum_of_the_unreduced(
    shape, wavelet, mode, distance, dtype, device
):
    inputs = [torch.randn(shape, dtype=dtype, device=device, requires_grad=True) for _ in range(2)]
    options = {"mode": mode, "weights": [0.5, (1, 2, 3), 4], "distance": distance, "delta": 0.7}
    ours = nn.WaveletLoss(wavelet, 2, **options)(*inputs)
    expected = nn.WaveletLoss(wavelet, 2, reduction="none", **options)(*inputs).mean()
    assert_close(ours, expected)
    for pair in zip(*(torch.autograd.grad(loss, inputs) for loss in (ours, expected))):
        assert_close(*pair)


def test_huber_is_torchs():
    a, b = torch.randn(2, 3, 20, 30, dtype=torch.float64)
    y = torchdwt.lwt(a - b, "db2", 2, (1, 2))
    expected = torch.nn.functional.huber_loss(y, 0 * y, delta=0.4)
    assert_close(nn.WaveletLoss("db2", 2, distance="huber", delta=0.4)(a, b), expected)
    with pytest.raises(ValueError, match="delta must be a finite number above 0"):
        nn.WaveletLoss(distance="huber", delta=0)
