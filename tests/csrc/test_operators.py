"""The operators, called directly with nonsense, raise instead of leaving their tensors."""

import contextlib
import json
import random

import pytest
import torch

from torchdwt.engine.dispatch import operators
from torchdwt.engine.reference.boundary import MODES

HAAR = {"length": 2, "taps": [1, 1, 1, -1]}
LOW, HIGH = ({"depth": 0, "number": number, "gain": 1} for number in (0, 1))
PYRAMID = {"map": "pyramid", "wavelets": [HAAR], "modes": ["periodic"], "dims": [-1]}
PYRAMID |= {"bands": [LOW, HIGH], "direction": "forward", "layout": "separate", "start_level": 0}
PACKED = {"map": "packed", "wavelet": HAAR, "dims": [-1], "level": 1, "mode": "periodization"}
PACKED |= {"direction": "forward", "carry": 1}
STEP = {"delay": 0, "op": 0, "a": 0, "b": 0}


def transform(inputs, fields, sizes=()):
    return operators.kernels.transform(inputs, sizes, json.dumps(fields))


def transform_into(inputs, out, fields):
    operators.kernels.transform_(inputs, out, [], json.dumps(fields))


@torch.inference_mode()
def test_the_valid_call_works(device):
    bands = transform([torch.ones(3, 8, device=device)], PYRAMID)
    assert [band.unique().tolist() for band in bands] == [[2], [0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"map": "cosine"}, "no map named cosine"),
        ({"dims": [-3]}, "dim is out of range"),
        ({"dims": [1]}, '"dims" must be in its range'),
        ({"dims": []}, "no dim"),
        ({"dims": [-1, -1], "wavelets": [HAAR] * 2, "modes": ["zero"] * 2}, "dim is repeated"),
        ({"modes": []}, "needs a wavelet and a mode"),
        ({"modes": ["wrap"]}, '"modes" must be a name'),
        ({"modes": [4]}, '"modes" must be a string'),
        ({"direction": "up"}, '"direction" must be a name'),
        ({"direction": "inverse"}, "number of inputs"),
        ({"direction": "inverse", "bands": [LOW]}, "a size for each dim"),
        ({"bands": [HIGH | {"number": 2}]}, '"number" must be in its range'),
        ({"bands": [HIGH, HIGH]}, "band is repeated"),
        ({"bands": [LOW, HIGH | {"depth": 1}]}, "only the coarsest"),
        ({"bands": []}, "no band"),
        ({"bands": [{"depth": 0}]}, 'lacks "number"'),
        ({"layout": "band_major", "bands": [HIGH, LOW | {"depth": 1}]}, "shape does not fit"),
        ({"wavelets": [{"length": 2}]}, "number of inputs"),
        ({"wavelets": [HAAR | {"length": 4}]}, "needs `length` taps"),
        ({"wavelets": [{"length": 1, "taps": [1, 1]}]}, "even number of taps"),
        ({"wavelets": [HAAR | {"taps": [float("nan")] * 4}]}, "not JSON"),
        (PACKED | {"wavelet": {"length": 2}}, "steps or taps"),
        (PACKED | {"wavelet": HAAR | {"phase": 1e18, "steps": []}}, "phase"),
        (PACKED | {"wavelet": HAAR | {"phase": 0, "steps": [STEP] * 129}}, "too many"),
        (PACKED | {"wavelet": HAAR | {"phase": 0, "steps": [STEP | {"delay": 7}]}}, "delay"),
        (PACKED | {"wavelet": HAAR | {"phase": 0, "steps": [STEP | {"op": 77}]}}, '"op"'),
        (PACKED | {"wavelet": HAAR | {"phase": 0, "steps": [STEP | {"op": 6}]}}, "integer tensor"),
    ],
)
def test_nonsense_raises(change, message, device):
    with torch.inference_mode(), pytest.raises(RuntimeError, match=message):
        transform([torch.ones(3, 8, device=device)], PYRAMID | change)


@pytest.mark.parametrize(
    "text", ["", "[", "[]", "[" * 1000, "{}", '{"map":"pyr', '{"map" 1}', "1 2"]
)
def test_text_that_is_no_description_raises(text, device):
    with torch.inference_mode(), pytest.raises(RuntimeError, match="torchdwt"):
        operators.kernels.transform([torch.ones(1, device=device)], [], text)


@torch.inference_mode()
def test_tensors_that_do_not_fit_raise(device):
    x = torch.ones(3, 4, device=device)
    freed = x.clone()
    freed.untyped_storage().resize_(0)
    for inputs, size, message in [
        ([x, freed], 8, "larger than its storage"),
        ([x, x.double()], 8, "dtype differs"),
        ([x, x.cfloat()], 8, "dtype differs"),
        ([x.bool()] * 2, 8, "unsupported dtype"),
        ([x.int()] * 2, 8, "only transformed packed"),
        ([x, x[:2]], 8, "shape does not fit"),
        ([x, x[0]], 8, "differ in rank"),
        ([x, x], 10, "shape does not fit"),
        ([x, x], -1, "empty or too long"),
        ([x, x, x], 8, "number of inputs"),
    ]:
        with pytest.raises(RuntimeError, match=message):
            transform(inputs, PYRAMID | {"direction": "inverse"}, [size])
    learned = PYRAMID | {"wavelets": [{"length": 2}]}
    for taps in (x, x[:2, :2], x[:2, :2].double()):
        with pytest.raises(RuntimeError, match="tensor of taps"):
            transform([x, taps], learned)
    with pytest.raises(RuntimeError, match="overlaps itself"):
        transform_into([x], x[:1].clone().expand(3, 4), PACKED)
    with pytest.raises(RuntimeError, match="wrong shape"):
        transform_into([x], x[:2].clone(), PACKED)
    with pytest.raises(RuntimeError, match="needs steps"):
        transform_into([], x, PACKED)


def framed(shape, device):
    """A tensor with a border of ones around it, and the view of its inside."""
    frame = torch.ones([n + 2 for n in shape], device=device)
    return frame, frame[(slice(1, -1),) * len(shape)]


@pytest.mark.parametrize("seed", range(100))
@torch.inference_mode()
def test_strange_but_legal_maps_stay_inside_their_tensors(seed, device):
    rng = random.Random(seed)
    rank = rng.randint(1, 2)
    sizes = [rng.choice([1, 2, 9, 64, 301] + [70_001] * (rank == 1)) for _ in range(rank)]
    counts = [rng.choice([2, 6, 40, 128]) for _ in sizes]
    wavelets = [{"length": count, "taps": [0.5] * 2 * count} for count in counts]
    modes = [rng.choice([*MODES, "stationary", "truncated"]) for _ in sizes]
    dims, adjoint = list(range(-rank, 0)), rng.randrange(2)
    pyramid = PYRAMID | {"wavelets": wavelets, "modes": modes, "dims": dims, "bands": [LOW]}
    pyramid |= {"start_level": rng.choice([0, 5, 1000])}
    steps = [
        {"delay": rng.randrange(3), "op": rng.randrange(6), "a": 0.5, "b": 0.5}
        for _ in range(rng.choice([0, 3, 128]))
    ]
    lifted = {"length": 2, "phase": rng.choice([0, 5, 1024]), "steps": steps}
    packed = PACKED | {
        "wavelet": lifted,
        "dims": dims,
        "direction": ["forward", "inverse"][adjoint],
    }
    packed |= {"mode": rng.choice(["periodization", "reflect"])}

    outer, signal = framed(sizes, device)
    (low,) = transform([signal], pyramid | {"direction": ["forward", "inverse_adjoint"][adjoint]})
    inner, band = framed(low.shape, device)
    transform_into([signal], band, pyramid)
    back = transform(
        [band], pyramid | {"direction": ["inverse", "forward_adjoint"][adjoint]}, sizes
    )
    assert back[0].shape == signal.shape
    with contextlib.suppress(RuntimeError):  # CUDA refuses a program whose halo fits no tile
        transform_into([], signal, packed)
    signal.fill_(1), band.fill_(1)
    assert outer.eq(1).all()
    assert inner.eq(1).all()
