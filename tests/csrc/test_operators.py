"""The kernels, called directly with nonsense, raise instead of leaving their tensors."""

import contextlib
import json
import random

import pytest
import torch

from torchdwt.engine import native

HAAR_TAPS = [2, 2, 1, 0, -1, [1, 1, 1, -1]]  # length, stride, dilation, offset, tensor, values
AXIS = {"dim": 1, "samples": 8, "coefficients": 8, "mode": 4, "folds": 0, "carry": 0}


def call(inputs, outputs, levels, packed=0, described=None):
    tensors = [[x.shape, x.stride()] for x in described or (*inputs, *outputs)]
    text = json.dumps([tensors, [], packed, levels])
    scratch, *_ = native.kernels.plan(outputs[0], text)
    spare = [outputs[0].new_empty(scratch, dtype=torch.uint8)] if scratch else []
    native.kernels.run(inputs, [*outputs, *spare], text)


def level(action=0, signal=(0, ()), bands=((0, 1, (1, ())), (1, 1, (2, ()))), axes=1, **changes):
    axis = AXIS | {"taps": HAAR_TAPS, "steps": []} | changes
    return [action, [list(axis.values())] * axes, signal, bands]


def valid(device):
    return [torch.ones(3, 8, device=device)], [torch.empty(3, 4, device=device) for _ in range(2)]


def test_the_valid_call_works(device):
    inputs, outputs = valid(device)
    call(inputs, outputs, [level()])
    assert [band.unique().tolist() for band in outputs] == [[2], [0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dim": 2}, "dim is out of range"),
        ({"dim": -1}, "dim is out of range"),
        ({"axes": 0}, "no dim"),
        ({"axes": 2}, "dim is repeated"),
        ({"samples": 10}, "shape does not fit"),
        ({"coefficients": 10}, "shape does not fit"),
        ({"coefficients": -2}, "empty or too long"),
        ({"mode": 9}, "unknown mode"),
        ({"mode": [4]}, "list in place of a number"),
        ({"carry": 1}, "odd length"),
        ({"action": 3}, "unknown action"),
        ({"action": 1}, "writes to an input"),
        ({"action": 1, "mode": 1}, "bands extend by"),
        ({"action": 2}, "needs a tensor"),
        ({"signal": (3, ())}, "names no buffer"),
        ({"signal": (0, [(1, 1, 8, 1)])}, "leaves its buffer"),
        ({"signal": (0, [(0, 0, 3, 2)])}, "leaves its buffer"),
        ({"bands": [(2, 1, (1, ()))]}, "index is out of range"),
        ({"bands": [(1, 1, (1, ()))] * 2}, "band is repeated"),
        ({"bands": []}, "no band"),
        ({"taps": []}, "steps or taps"),
        ({"taps": HAAR_TAPS[:-1]}, "lacks a field"),
        ({"taps": [4, *HAAR_TAPS[1:]]}, "needs `length` taps"),
        ({"taps": [2, 3, *HAAR_TAPS[2:]]}, "stride is 1 or 2"),
        ({"taps": [2, 2, 2, *HAAR_TAPS[3:]]}, "no dilation"),
        ({"taps": [2, 2, 1, 1e9, *HAAR_TAPS[4:]]}, "offset"),
        ({"taps": [2, 2, 1, 0, 1, []]}, "tensor of taps"),
        ({"steps": [1e18, []]}, "phase"),
        ({"steps": [float("nan"), []]}, "not lists of numbers"),
        ({"steps": [0, [[0, 0, 0, 0]] * 129]}, "too many"),
        ({"steps": [0, [[7, 0, 0, 0]]]}, "unknown delay"),
        ({"steps": [0, [[0, 77, 0, 0]]]}, "unknown op"),
        ({"steps": [0, [[0, 6, 0, 0]]]}, "integer tensor"),
    ],
)
def test_nonsense_raises(change, message, device):
    with pytest.raises((ValueError, RuntimeError), match=message):
        call(*valid(device), [level(**change)])


@pytest.mark.parametrize("text", ["", "[", "[[],[],0,[]]", "[" * 1000, "{}", "[[[[1],[1]]],[],0"])
def test_text_that_is_no_description_raises(text, device):
    with pytest.raises((ValueError, RuntimeError), match="torchdwt"):
        native.kernels.plan(torch.ones(1, device=device), text)


def test_tensors_that_do_not_fit_raise(device):
    (x,), bands = valid(device)
    freed = x.clone()
    freed.untyped_storage().resize_(0)
    for inputs, message in [
        ([freed], "larger than its storage"),
        ([x.double()], "dtype differs|number of tensors"),
        ([x.bool()], "unsupported dtype"),
        ([x[:2]], "differ from the plan's"),
        ([x.T.contiguous().T], "differ from the plan's"),
        ([x, x, x], "number of tensors"),
    ]:
        with pytest.raises((ValueError, RuntimeError), match=message):
            call(inputs, bands, [level()], described=[x, *bands])
    with pytest.raises((ValueError, RuntimeError), match="overlaps itself"):
        call([x], [x[:1, :4].expand(3, 4)] * 2, [level()])


def framed(shape, device):
    """A tensor with a border of ones around it, and the view of its inside."""
    frame = torch.ones([n + 2 for n in shape], device=device)
    return frame, frame[(slice(1, -1),) * len(shape)]


@pytest.mark.parametrize("seed", range(100))
def test_strange_but_legal_levels_stay_inside_their_tensors(seed, device):
    rng = random.Random(seed)
    rank = rng.randint(1, 2)
    sizes = [rng.choice([1, 2, 9, 64, 301] + [70_001] * (rank == 1)) for _ in range(rank)]
    lengths = [rng.choice([n, n, 1, 2 * n + 31]) for n in sizes]
    filtered, lifted = [], []
    for dim, (n, m) in enumerate(zip(sizes, lengths)):
        count, offset = rng.choice([2, 6, 40]), rng.choice([-1024, -3, 0, 5, 1024])
        taps = [count, rng.choice([1, 2, 2]), 1, offset, -1, [0.5] * 2 * count]
        mode = rng.choice([0, 4, 6, rng.randrange(9)])
        filtered.append([dim, n, m, mode, rng.randrange(2), 0, taps, []])
        steps = [
            [rng.randrange(3), rng.randrange(6), 0.5, 0.5] for _ in range(rng.choice([0, 3, 128]))
        ]
        lifted.append([dim, n, n, mode, 0, 0, [], [rng.choice([0, 5, 1024]), steps]])
    (outer, signal), (inner, band) = (
        framed(sizes, device),
        framed([(m + 1) // 2 for m in lengths], device),
    )
    for arguments in (
        ([signal], [band], [[0, filtered, (0, ()), [(0, 1, (1, ()))]]]),
        ([band], [signal], [[1, filtered, (1, ()), [(0, 1, (0, ()))]]]),
        ([], [signal], [[seed % 2, lifted]], 1),
    ):
        with contextlib.suppress(ValueError):
            call(*arguments)
    signal.fill_(1), band.fill_(1)
    assert outer.eq(1).all()
    assert inner.eq(1).all()
