"""Seeded property tests that hold the kernels to the reference engine."""

import itertools
import math
import random
import re
from pathlib import Path

import pytest
import torch
from oracle import assert_close, leaves

import torchdwt
from torchdwt.engine.axis import DIRECTIONS, Band, direction_of, is_adjoint, is_synthesis
from torchdwt.engine.dispatch import operators
from torchdwt.engine.maps.description import describe
from torchdwt.engine.maps.pyramid import STATIONARY, Pyramid, all_bands, band_length
from torchdwt.engine.reference.boundary import MODES
from torchdwt.stream.pushes import Merge
from torchdwt.transforms.packed import packed_transform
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


def run(packed, inputs, outputs):
    operators.run_into(packed, inputs, outputs[0])
    return outputs


def check_packed(rng, shape, dims, name, mode, dtype, level, device, synthesis, adjoint=False):
    integer = dtype not in TOLERANCE
    packed, wavelets = packed_transform(
        name, shape, level, dims, mode, integer, direction_of(synthesis, adjoint)
    )
    x, out = (strided(rng, shape, dtype, device) for _ in range(2))
    (expected,) = packed.reference([x.cpu()], (), wavelets)
    assert_matches(run(packed, [x], [out])[0], expected)
    if adjoint and mode == "reflect":
        return  # it folds, which only taps can, and nothing asks for it in place

    # Writing the input back must restore the whole storage, so the gaps were never touched.
    storage = x.as_strided([x.untyped_storage().nbytes() // dtype.itemsize], [1], 0)
    before, values = storage.clone(), x.clone()
    run(packed, [], [x])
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
    level = min(rng.randint(1, 3), (max(shape[dim] for dim in dims) - 1).bit_length() or 1)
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


@pytest.mark.parametrize("synthesis", [False, True])
@pytest.mark.parametrize("mode", ["periodization", "reflect"])
@pytest.mark.parametrize("dtype", [torch.int16, torch.int32, torch.int64])
@pytest.mark.parametrize("shape", [(301, 270), (1, 40), (40, 1), (20, 7, 9), (3, 70_001)])
def test_integers_keep_the_order_of_their_axes_and_wrap(shape, dtype, mode, synthesis, threads):
    threads(3)
    for seed, (name, dims) in enumerate(itertools.product(["cdf53", "dd97"], [(-2, -1), (-1, -2)])):
        check_packed(random.Random(seed), shape, dims, name, mode, dtype, 2, "cpu", synthesis)


def check_pyramid(rng, pyramid, shape, dtype, device):
    """`shape` is the signal's."""
    forward = pyramid._replace(direction="forward")
    sizes = [shape[dim] for dim in pyramid.dims]
    shapes = forward.shapes([shape], ()) if is_synthesis(pyramid.direction) else [shape]
    inputs = [strided(rng, one, dtype, device) for one in shapes]
    if rng.random() < 0.1:  # as the gradient of a sum is
        inputs[-1] = inputs[-1].flatten()[0].expand(shapes[-1])
    expected = pyramid.reference([x.cpu() for x in inputs], sizes, [*map(resolve, pyramid.keys)])
    outputs = operators.run(pyramid, inputs, sizes)
    foreseen = operators.empty_outputs(inputs, sizes, describe(pyramid))
    assert [x.stride() for x in outputs] == [x.stride() for x in foreseen]
    assert [x.shape for x in outputs] == [x.shape for x in expected]
    assert_matches(*(torch.cat([x.flatten() for x in side]) for side in (outputs, expected)))


@pytest.mark.parametrize("seed", range(400))
def test_pyramid(seed, device, threads):
    rng = random.Random(seed)
    threads(rng.choice([1, 2, 3]))
    layout = rng.choice(["separate", "separate", "band_major", "channel_major"])
    rank = rng.randint(1, 4 if layout == "separate" else 3)
    haar, stationary = rng.random() < 0.25, rng.random() < 0.2
    names = [*WAVELETS[:-1], *SYMMETRIC[:2], *["dmey"] * (rank < 3)]
    keys = tuple("haar" if haar else rng.choice(names) for _ in range(rank))
    modes = tuple(STATIONARY if stationary else rng.choice(MODES) for _ in keys)
    levels = rng.choice([1, 1, 2, 3]) if layout == "separate" or stationary else 1
    while True:
        shape = random_shape(rng, rank + rng.randint(layout != "separate", 2), 200_000)
        dims = rng.sample(range(-len(shape), 0), rank) if layout == "separate" else range(-rank, 0)
        shape = [n + n % 2 for n in shape] if haar else shape
        band = list(shape)
        for dim, key, mode in zip(dims, keys, modes):
            band[dim] = max(band_length(shape[dim], resolve(key).length, mode), 8 * (levels > 1))
        if math.prod(band) * 2**rank * levels <= 600_000:
            break
    every = all_bands(levels, rank)
    bands = tuple(rng.sample(every, rng.choice([len(every), rng.randint(1, len(every))])))
    bands = tuple(band._replace(gain=rng.choice([1.0, 1.0, 1.0, -0.5])) for band in bands)
    direction = rng.choice(DIRECTIONS)
    dilation = (rng.choice([0, 0, 3, 9]), rng.choice([1.0, 0.5])) if stationary else ()
    pyramid = Pyramid(keys, modes, tuple(dims), bands, direction, layout, *dilation)
    check_pyramid(rng, pyramid, shape, rng.choice([*TOLERANCE, torch.float32]), device)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", ["haar", "db3", "db10"])
def test_every_length_where_the_ends_of_a_line_meet_its_middle(name, mode):
    rng = random.Random(0)
    for n, direction in itertools.product([*range(1, 24), *range(100, 230, 7)], DIRECTIONS):
        dim, shape = rng.choice([(-1, [2, n]), (-1, [2, n]), (-2, [n, 9])])
        pyramid = Pyramid((name,), (mode,), (dim,), all_bands(1, 1), direction)
        check_pyramid(rng, pyramid, shape, torch.float64, "cpu")


def test_the_common_wavelets_have_compiled_shapes():
    wanted = set()
    for name in ["haar", "db2", "db3", "db4", "sym4", "coif1", "cdf53", "cdf97", "dd97", "dd137"]:
        for direction in DIRECTIONS:
            synthesis, adjoint = is_synthesis(direction), is_adjoint(direction)
            steps = lower(resolve(name).stage(synthesis, adjoint)).instructions
            wanted.add(" ".join("-eo"[step.delay] + ".xEORS"[step.op] for step in steps))
            arguments = (3, 3000), (1,), name, "periodization", torch.float32, 1, "cpu"
            check_packed(random.Random(0), *arguments, synthesis, adjoint)
    header = (Path(__file__).parents[2] / "csrc" / "cpu" / "lifting" / "shapes.h").read_text()
    assert set(re.findall(r'"(.*?)"', header.partition("kShapes[]")[2])) == wanted


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16, torch.float16])
@pytest.mark.parametrize("width", range(2, 36, 2))
def test_haar_on_rows_narrower_than_a_vector(width, dtype, threads):
    threads(3)
    x = torch.randn(2, 24_000 // width // 6, 6, width).to(dtype)
    haar = ("haar",) * 2, ("zero",) * 2, (-2, -1), (Band(0, 3), Band(0, 0, 2.0), Band(0, 1))
    for direction in ("forward", "inverse"):
        level = Pyramid(*haar, direction, "band_major")
        (expected,) = level.reference([x], (6, width), [resolve("haar")] * 2)
        assert_matches(x := operators.run(level, [x], (6, width))[0], expected)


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
            direction = direction_of(synthesis, adjoint=False)
            packed, _ = packed_transform("db4", shape, 2, dims, "periodization", False, direction)
            run(packed, [x], [outputs[synthesis]])
            run(packed, [], [outputs[2 + synthesis]])
        y = x.clone().requires_grad_()
        bands = list(leaves(torchdwt.wavedecn(y, "db2", "smooth", 2, dims)).values())
        outputs += [*bands, *torch.autograd.grad(bands, y, bands)]
        results.append(torch.cat([out.flatten() for out in outputs]))
    assert all(torch.equal(result, results[0]) for result in results)


@pytest.mark.parametrize("seed", range(40))
def test_copies(seed, device, threads):
    """A synthesizer that has no details yet only copies the approximation into its state."""
    rng = random.Random(seed)
    threads(rng.choice([1, 3]))
    channels, dtype = random_shape(rng, rng.randint(1, 7), 20_000), rng.choice(list(TOLERANCE))
    held = rng.choice([1, 3, 40])
    state, low, high = (strided(rng, [*channels, n], dtype, device) for n in (held, 5, 0))
    _, kept = operators.run(Merge(("haar",)), [state, low, high], [held, 0])
    assert torch.equal(kept, torch.cat([state, low], -1))
