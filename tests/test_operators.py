"""The kernels, called directly with nonsense, raise instead of leaving their tensors."""

import contextlib
import random

import pytest
import torch

from torchdwt.engine import native

HAAR = [0, 1, 0, 4, 1, 0]  # phase 0 and one instruction: a rung of slope 1


def valid(device):
    return {
        "signal": torch.ones(3, 8, device=device),
        "bands": [torch.empty(3, 4, device=device) for _ in range(2)],
        "slots": [0, 1],
        "gains": [1.0, 1.0],
        "dims": [1],
        "lengths": [8],
        "modes": [4],
        "carries": [0.0],
        "programs": HAAR,
    }


def test_the_valid_call_works(device):
    arguments = valid(device)
    native.kernels.analyze(**arguments)
    assert [band.unique().tolist() for band in arguments["bands"]] == [[2], [0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dims": [2]}, "dim is out of range"),
        ({"dims": [-1]}, "dim is out of range"),
        ({"dims": []}, "1 to 3 dims"),
        ({"lengths": [10]}, "shape does not fit"),
        ({"lengths": [-2]}, "empty or too long"),
        ({"modes": [9]}, "unknown mode"),
        ({"modes": []}, "one entry for each dim"),
        ({"carries": [1.0]}, "odd length"),
        ({"slots": [0, 2]}, "slot is out of range"),
        ({"slots": [1, 1]}, "slot is repeated"),
        ({"gains": []}, "one entry for each band"),
        ({"bands": []}, "bands is empty"),
        ({"programs": HAAR[:-1]}, "too short"),
        ({"programs": [*HAAR, 0]}, "too long"),
        ({"programs": [1e18, 0]}, "phase"),
        ({"programs": [float("nan"), 0]}, "phase"),
        ({"programs": [0, 1e9]}, "too many"),
        ({"programs": [0, 1, 7, 0, 0, 0]}, "unknown delay"),
        ({"programs": [0, 1, 0, 77, 0, 0]}, "unknown op"),
        ({"programs": [0, 1, 0, 6, 0, 0]}, "integer tensor"),
    ],
)
@pytest.mark.parametrize("name", ["analyze", "synthesize"])
def test_nonsense_raises(name, change, message, device):
    with pytest.raises((ValueError, RuntimeError), match=message):
        getattr(native.kernels, name)(**valid(device) | change)


def test_tensors_that_do_not_fit_raise(device):
    freed = torch.ones(3, 8, device=device)
    freed.untyped_storage().resize_(0)
    for change, message in [
        ({"signal": freed}, "larger than its storage"),
        ({"signal": torch.ones(3, 8, device=device).double()}, "dtype differs"),
        ({"signal": torch.ones(3, 8, device=device).bool()}, "unsupported dtype"),
        ({"signal": torch.ones(4, 8, device=device)}, "shape does not fit"),
        ({"bands": [torch.ones(1, 4, device=device).expand(3, 4)] * 2}, "overlaps itself"),
    ]:
        with pytest.raises((ValueError, RuntimeError), match=message):
            native.kernels.analyze(*(valid(device) | change).values())


@pytest.mark.parametrize(
    "arguments", [(2, 0, 4, 0), (1, -1, 4, 0), (1, 5, 4, 0), (1, 0, 0, 0), (1, 0, 4, 9)]
)
def test_fold_refuses_what_does_not_fit(arguments, device):
    with pytest.raises((ValueError, RuntimeError), match="torchdwt"):
        native.kernels.fold(torch.ones(3, 8, device=device), *arguments)


@pytest.mark.parametrize("seed", range(100))
def test_strange_but_legal_programs_stay_inside_their_tensors(seed, device):
    rng = random.Random(seed)
    rank = rng.randint(1, 2)
    sizes = [rng.choice([1, 2, 9, 64, 301] + [70_001] * (rank == 1)) for _ in range(rank)]
    lengths = [rng.choice([n, n, 1, 2 * n + 31]) for n in sizes]
    programs = []
    for _ in sizes:
        steps = [
            [rng.randrange(3), rng.randrange(6), 0.5, 0.5] for _ in range(rng.choice([0, 3, 128]))
        ]
        programs += [
            rng.choice([-1024, -3, 0, 5, 1024]),
            len(steps),
            *(x for step in steps for x in step),
        ]
    axes = list(range(rank)), lengths, [rng.randrange(9) for _ in sizes], [0.0] * rank, programs
    framed = [
        torch.ones([n + 2 for n in shape], device=device)
        for shape in (sizes, [(m + 1) // 2 for m in lengths])
    ]
    signal, band = (frame[(slice(1, -1),) * rank] for frame in framed)
    for call in (
        lambda: native.kernels.analyze(signal, [band], [0], [1.0], *axes),
        lambda: native.kernels.synthesize(signal, [band], [0], [1.0], *axes),
        lambda: native.kernels.lift(signal, seed % 2 == 0, *axes),
    ):
        with contextlib.suppress(ValueError):
            call()
    signal.fill_(1), band.fill_(1)
    assert all(frame.eq(1).all() for frame in framed)
