"""Seeded property tests that hold the kernels to the reference engine."""

import itertools
import math
import random
import re
from pathlib import Path

import pytest
import torch
from oracle import assert_close

from torchdwt.engine.boundary import MODES
from torchdwt.engine.pyramid import Level, band_length
from torchdwt.transforms.packed import checked
from torchdwt.wavelets import resolve
from torchdwt.wavelets.program import lower

TOLERANCE = {
    torch.float64: 1e-12,
    torch.complex128: 1e-12,
    torch.float32: 2e-5,
    torch.complex64: 2e-5,
    torch.float16: 1e-2,
    torch.bfloat16: 6e-2,
}
WAVELETS = ["haar", "db2", "db4", "sym5", "coif3", "bior1.3", "bior3.5", "rbio3.3", "db20"]
SYMMETRIC = ["cdf53", "cdf97", "dd97", "dd137", "rbio2.4", "bior5.5"]


def random_shape(rng, rank, most):
    ranges = [(1, 4), (1, 20), (14, 70), (60, 600), (4000, 40_000)]
    while True:
        shape = [rng.randint(*rng.choice(ranges)) for _ in range(rank)]
        if math.prod(shape) <= most:
            return shape


def strided(rng, shape, dtype, device):
    """Random values, with dims in any order in memory, gaps and a misaligned start."""
    order = rng.sample(range(len(shape)), len(shape)) if rng.random() < 0.4 else range(len(shape))
    cuts = [rng.choice([(0, 1)] * 6 + [(1, 1), (3, 1), (0, 2)]) for _ in shape]
    full = [start + n * step for n, (start, step) in zip(shape, cuts)]
    base = torch.empty_permuted(full, list(order), dtype=dtype, device=device)
    if dtype in TOLERANCE:
        base.normal_()
    else:
        base.random_(torch.iinfo(dtype).min, None)
    return base[tuple(slice(start, None, step) for start, step in cuts)]


def assert_matches(actual, expected):
    if actual.dtype in TOLERANCE:
        assert_close(actual, expected, TOLERANCE[actual.dtype], scale=1)
    else:
        assert torch.equal(actual.cpu(), expected.cpu())


def check_packed(rng, shape, dims, name, mode, dtype, level, device, synthesis, adjoint=False):
    integer = dtype not in TOLERANCE
    packed, wavelet = plan(shape, name, level, dims, mode, integer, synthesis, adjoint)
    x, out = (strided(rng, shape, dtype, device) for _ in range(2))
    (expected,) = packed.reference([x.cpu()], [wavelet])
    packed.fill([x], [out])
    assert_matches(out, expected)

    # Writing the input back must restore the whole storage, so the gaps were never touched.
    storage = x.as_strided([x.untyped_storage().nbytes() // dtype.itemsize], [1], 0)
    before, values = storage.clone(), x.clone()
    packed.lift(x)
    assert_matches(x, expected)
    x.copy_(values)
    assert torch.equal(storage, before)


@pytest.mark.parametrize("seed", range(300))
def test_packed(seed, device, threads):
    rng = random.Random(seed)
    threads(rng.choice([1, 2, 3, 5]))
    shape = random_shape(rng, rng.randint(1, 5), rng.choice([5000, 300_000]))
    dims = rng.sample(range(len(shape)), rng.randint(1, len(shape)))
    dtype = rng.choice([*TOLERANCE, torch.float32, torch.int16, torch.int32, torch.int64])
    mode = rng.choice(["periodization", "reflect"])
    if dtype not in TOLERANCE:
        name = rng.choice(["haar", "cdf53", "dd97", "dd137"])
    else:
        name = rng.choice(SYMMETRIC + (["haar"] if mode == "reflect" else WAVELETS))
    level = min(rng.randint(1, 3), (max(shape[dim] for dim in dims) - 1).bit_length())
    adjoint = dtype in TOLERANCE and rng.random() < 0.3
    check_packed(rng, shape, dims, name, mode, dtype, level, device, rng.random() < 0.5, adjoint)


@pytest.mark.parametrize("synthesis", [False, True])
@pytest.mark.parametrize(
    ("shape", "dims", "name", "mode"),
    [
        ((1020, 301), (0, 1), "dd137", "reflect"),  # one long cycle
        ((3000, 258), (0, 1), "cdf97", "periodization"),
        ((3001, 130), (0,), "db4", "periodization"),
        ((150_001,), (0,), "dd137", "periodization"),  # chunks, with some left over
        ((2, 70_000), (0, 1), "cdf53", "reflect"),
        ((9, 20_011), (0, 1), "db2", "periodization"),
        ((30_001, 4), (0, 1), "cdf97", "reflect"),
        ((9_001, 21), (0, 1), "db2", "periodization"),
        ((70_000, 2, 3), (1, 2), "db2", "periodization"),  # more planes than a grid's y or z
        ((41, 50, 67), (0, 1, 2), "db4", "periodization"),
        ((66, 70, 40), (0, 1), "haar", "periodization"),  # channels last
        ((300, 260), (0, 1), "coif17", "periodization"),
        ((80_001,), (0,), "coif17", "periodization"),
    ],
)
def test_packed_at_awkward_sizes(shape, dims, name, mode, synthesis, device, threads):
    threads(3)
    check_packed(random.Random(0), shape, dims, name, mode, torch.float32, 1, device, synthesis)


@pytest.mark.parametrize("seed", range(300))
def test_level(seed, device, threads):
    rng = random.Random(seed)
    threads(rng.choice([1, 2, 3]))
    layout = rng.choice(["separate", "separate", "band_major", "channel_major"])
    rank = rng.randint(1, 4 if layout == "separate" else 3)
    haar = rng.random() < 0.25
    keys = tuple("haar" if haar else rng.choice(WAVELETS[:-1] + SYMMETRIC[:2]) for _ in range(rank))
    modes = tuple(rng.choice(MODES) for _ in keys)
    wavelets = [resolve(key) for key in keys]
    while True:
        shape = random_shape(rng, rank + rng.randint(layout != "separate", 2), 200_000)
        dims = rng.sample(range(-len(shape), 0), rank) if layout == "separate" else range(-rank, 0)
        shape = [n + n % 2 for n in shape] if haar else shape
        band = list(shape)
        for dim, wavelet, mode in zip(dims, wavelets, modes):
            band[dim] = band_length(shape[dim], wavelet.length, mode)
        if math.prod(band) * 2**rank <= 600_000:
            break
    slots = tuple(rng.sample(range(2**rank), rng.choice([2**rank, rng.randint(1, 2**rank)])))
    gains = tuple(rng.choice([1.0, 1.0, 1.0, -0.5]) for _ in slots)
    sizes, synthesis, adjoint = (
        tuple(shape[d] for d in dims),
        rng.random() < 0.5,
        rng.random() < 0.4,
    )
    level = Level(keys, modes, tuple(dims), sizes, slots, gains, layout, synthesis, adjoint)

    if layout != "separate":
        band[-rank - 1] *= len(slots)
    shapes = [band] * (len(slots) if layout == "separate" else 1) if synthesis else [shape]
    dtype = rng.choice([*TOLERANCE, torch.float32])
    inputs = [strided(rng, one, dtype, device) for one in shapes]
    outputs = level.allocate(inputs)
    level.fill(inputs, outputs)
    expected = level.reference([x.cpu() for x in inputs], wavelets)
    assert [x.shape for x in outputs] == [x.shape for x in expected]
    assert_matches(torch.stack(outputs), torch.stack(expected))


def test_the_common_wavelets_have_compiled_shapes():
    wanted = set()
    for name in ["haar", "db2", "db3", "db4", "sym4", "coif1", "cdf53", "cdf97", "dd97", "dd137"]:
        for mode, *direction in itertools.product(MODES, (False, True), (False, True)):
            level = Level((name,), (mode,), (-1,), (3000,), (0,), (1.0,), "separate", *direction)
            (axis,), _ = level._axes([resolve(name)])
            steps = lower(axis.stage).instructions
            wanted.add(" ".join("-eo"[step.delay] + ".xEORS"[step.op] for step in steps))
            x = torch.randn(3, 3000)
            x = x if not level.synthesis else level.transposed().allocate([x])[0].normal_()
            (out,) = level.allocate([x])
            level.fill([x], [out])
            assert_matches(out, level.reference([x], [resolve(name)])[0])
    header = (Path(__file__).parents[1] / "csrc" / "cpu" / "shapes.h").read_text()
    assert set(re.findall(r'"(.*?)"', header.partition("kShapes[]")[2])) == wanted


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16, torch.float16])
@pytest.mark.parametrize("width", range(2, 36, 2))
def test_haar_on_rows_narrower_than_a_vector(width, dtype, threads):
    threads(3)
    x = torch.randn(2, 24_000 // width // 6, 6, width).to(dtype)
    haar = ("haar",) * 2, ("zero",) * 2, (-2, -1), (6, width), (3, 0, 1), (1.0, 2.0, 1.0)
    for synthesis in (False, True):
        level = Level(*haar, "band_major", synthesis, False)
        (out,), (expected,) = level.allocate([x]), level.reference([x], [resolve("haar")] * 2)
        level.fill([x], [out])
        assert_matches(x := out, expected)


@pytest.mark.parametrize(
    ("shape", "dims"),
    [((700, 500), (0, 1)), ((400_001,), (0,)), ((3, 200, 150, 5), (1, 2)), ((900, 14, 14), (1, 2))],
)
def test_bits_do_not_depend_on_the_thread_count(shape, dims, threads):
    x, results = torch.randn(shape), []
    for count in (1, 2, 3, 7):
        threads(count)
        outputs = [x.clone() for _ in range(4)]
        for synthesis in (False, True):
            packed, _ = plan(shape, "db4", 2, dims, "periodization", synthesis=synthesis)
            packed.fill([x], [outputs[synthesis]])
            packed.lift(outputs[2 + synthesis])
        results.append(torch.stack(outputs))
    assert all(torch.equal(result, results[0]) for result in results)
