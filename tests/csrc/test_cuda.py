"""The CUDA kernels that filter out of place, in the emulator.

The `device` fixture runs them on small tensors, which fit in one tile. Here they have several.
"""

import os
import subprocess
import sys

import emulator
import pytest
import pywt
import torch
from emulator import untouched
from oracle import assert_close, packed

import torchdwt
from torchdwt import nn
from torchdwt.engine.dispatch import library

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")

TOLERANCES = {torch.float64: 1e-12, torch.float32: 2e-5, torch.float16: 4e-3, torch.bfloat16: 3e-2}
SOME_MODES = [
    mode
    if mode in ("symmetric", "periodization")
    else pytest.param(mode, marks=pytest.mark.thorough)
    for mode in pywt.Modes.modes
]


def tensors(nested):
    if not isinstance(nested, list | tuple | dict):
        return [nested]
    parts = [nested[key] for key in sorted(nested)] if isinstance(nested, dict) else nested
    return [tensor for part in parts for tensor in tensors(part)]


def with_gradients(function, x, parameters=()):
    """The outputs, the gradients for fixed random weights, and the launches of each pass."""
    x, counts = x.detach().requires_grad_(), emulator.counts()
    start = counts.launches
    outputs = tensors(function(x))
    middle = counts.launches
    seeded = torch.Generator().manual_seed(1)
    weights = [torch.randn(y.shape, generator=seeded).to(y.dtype) for y in outputs]
    gradients = torch.autograd.grad(outputs, [x, *parameters], weights)
    return outputs, gradients, (middle - start, counts.launches - middle)


def check(function, x, kernel, expected=None, inverse=None, launches=None, processors=1):
    """Values against `expected`, gradients against the CPU engine's, and the round trip."""
    on_cpu, cpu_gradients, _ = with_gradients(function, x)
    with emulator.emulated(order=2, processors=processors), emulator.launched_kernels() as names:
        outputs, gradients, (forward, backward) = with_gradients(function, x)
        restored = inverse(function(x)) if inverse else x
    tolerance = TOLERANCES[x.dtype]
    for actual, wanted in zip(outputs, tensors(expected or on_cpu), strict=True):
        assert_close(actual, wanted, tolerance)
    assert_close(gradients[0], cpu_gradients[0], tolerance)
    assert_close(restored[tuple(map(slice, x.shape))], x, 10 * tolerance)
    assert f"{kernel}_kernel" in names
    assert backward <= forward == (launches or forward)


def check_levels(x, name, mode, axes, kernel, level=1, **options):
    check(
        lambda x: torchdwt.wavedecn(x, name, mode, level, axes),
        x,
        kernel,
        pywt.wavedecn(x.double().numpy(), name, mode, level, axes),
        # The bank of dmey only approximates a wavelet.
        None if name == "dmey" else lambda bands: torchdwt.waverecn(bands, name, mode, axes),
        **options,
    )


@pytest.mark.parametrize("mode", SOME_MODES)
@pytest.mark.parametrize(
    ("shape", "name", "axes", "level", "kernel", "launches"),
    [
        ((16_001,), "db4", (0,), 4, "cascade", 1),
        ((9, 700), "db2", (1,), 5, "cascade", 1),
        ((9_000,), "dmey", (0,), 1, "cascade", 1),
        ((137, 203), "db4", (0, 1), 1, "planes", 1),
        ((128, 256), "bior4.4", (0, 1), 1, "planes", 1),
        ((7, 14, 15), "db3", (1, 2), 1, "planes", 1),
        ((101, 125), "db10", (0, 1), 1, "planes", None),
        ((2, 301, 40), "sym5", (1,), 1, "planes", 1),
        ((67, 70, 9), "db9", (0, 1), 1, "planes", None),
        ((300, 3, 5), "db2", (1, 2), 1, "tiny_planes", 1),
        ((5, 3, 3), "db3", (1, 2), 1, "tiny_planes", 1),
        ((21, 18, 36), "db2", (0, 1, 2), 1, "planes", 2),
    ],
)
def test_tiles_and_their_ends(shape, name, axes, level, kernel, launches, mode):
    check_levels(torch.randn(shape), name, mode, axes, kernel, level, launches=launches)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float16, torch.bfloat16])
@pytest.mark.parametrize(
    ("shape", "axes", "kernel"),
    [
        ((9_000,), (0,), "cascade"),
        ((72, 160), (0, 1), "planes"),
        ((37, 41), (0, 1), "planes"),
        ((50, 12, 5), (0, 1), "columns"),
        ((130, 8, 7), (1, 2), "tiny_planes"),
    ],
)
def test_every_dtype_is_tiled(shape, axes, kernel, dtype):
    check_levels(torch.randn(shape).to(dtype), "db2", "periodization", axes, kernel)


@pytest.mark.parametrize("mode", ["periodization", "reflect"])
@pytest.mark.parametrize(
    ("shape", "level", "kernel"), [((16_003,), 3, "cascade"), ((131, 141), 1, "planes")]
)
def test_odd_packed_lengths_in_several_tiles(shape, level, kernel, mode):
    x, options = torch.randn(shape), {"level": level, "dim": tuple(range(len(shape))), "mode": mode}
    check(
        lambda x: torchdwt.lwt(x, "bior4.4", **options),
        x,
        kernel,
        [packed(x.double(), "bior4.4", level, options["dim"], mode)],
        lambda y: torchdwt.ilwt(y, "bior4.4", **options),
        launches=1,
    )


@pytest.mark.parametrize("dtype", TOLERANCES)
@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((3, 24), (1,)),
        ((3, 6, 16), (1, 2)),  # vectors along the last axis
        ((6, 10, 8), (0, 1)),  # and across it
        ((5, 14, 14), (1, 2)),  # and none
        ((4, 6, 8), (0, 1, 2)),
        ((2, 6, 2, 4), (0, 1, 2)),
    ],
)
def test_haar_in_each_layout(shape, axes, dtype):
    check_levels(torch.randn(shape).to(dtype), "haar", "zero", axes, "haar", launches=1)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16])
@pytest.mark.parametrize(("name", "kernel"), [("haar", "haar"), ("db2", "planes")])
def test_one_plan_serves_aligned_and_odd_addresses(name, kernel, dtype):
    storage = torch.randn(4 + 40 * 64).to(dtype)
    with emulator.emulated(), emulator.launched_kernels() as names:
        for start in range(4):
            x = storage[start : start + 40 * 64].view(40, 64)
            out = torch.empty_like(storage)[3 - start :][: x.numel()].view(x.shape)
            torchdwt.lwt(x, name, dim=(0, 1), out=out)
            assert_close(out, packed(x.double(), name, 1, (0, 1)), TOLERANCES[dtype])
            assert_close(torchdwt.ilwt(out, name, dim=(0, 1)), x, TOLERANCES[dtype])
    assert names == {f"{kernel}_kernel"}


@pytest.mark.parametrize(("name", "kernel"), [("haar", "haar"), ("db2", "columns")])
def test_channels_last_with_gains_and_a_missing_band(name, kernel):
    layer = nn.DWT2d(name, bands=("aa", "dd", "ad"), gains=(0.5, 2.0, -1.0))
    x = torch.randn(1, 16, 64, 36).contiguous(memory_format=torch.channels_last)
    bands = pywt.dwtn(x.double().numpy(), name, "periodization", (2, 3))
    scaled = [gain * torch.as_tensor(bands[key]) for key, gain in zip(layer.bands, layer.gains)]
    check(layer, x, kernel, [torch.cat(scaled, 1)], launches=1)


def test_more_batch_dims_than_a_kernel_takes():
    x = torch.randn(3, 3, 3, 3, 3, 3, 20)[:2, :2, :2, :2, :2, :2]
    check_levels(x, "db2", "symmetric", (6,), "cascade")


@pytest.mark.parametrize("mode", SOME_MODES)
@pytest.mark.parametrize(("shape", "name"), [((70, 21, 64), "db2"), ((45, 18, 3), "db8")])
def test_channels_last_in_each_mode(shape, name, mode):
    """What the kernel of columns cannot extend or fold goes to the tiles, and so both run here."""
    kernel = "planes" if mode in ("smooth", "antisymmetric", "antireflect") else "columns"
    x = torch.randn(shape)[: shape[0] // 2 * 2, : shape[1] // 2 * 2]
    check_levels(x, name, mode, (0, 1), kernel)


@pytest.mark.parametrize("mode", ["periodization", "reflect"])
@pytest.mark.parametrize("sides", [(4, 3), (7, 8), (2, 5)])
def test_tiny_packed_planes_carry_their_odd_samples(sides, mode):
    x, options = torch.randn(3, 50, *sides)[:, 1:], {"dim": (2, 3), "mode": mode}
    check(
        lambda x: torchdwt.lwt(x, "bior4.4", **options),
        x,
        "tiny_planes",
        [packed(x.double(), "bior4.4", 1, (2, 3), mode)],
        lambda y: torchdwt.ilwt(y, "bior4.4", **options),
        launches=1,
    )


def test_a_nan_in_a_tiny_plane_goes_no_further_than_the_filters():
    x = torch.randn(2, 8, 8)
    x[0, 3, 3] = torch.nan
    with emulator.emulated():
        low, _ = torchdwt.dwt2(x, "db2", "periodization")
    expected, _ = pywt.dwt2(x.numpy(), "db2", "periodization")
    assert torch.equal(low.isnan(), torch.from_numpy(expected).isnan())


@pytest.mark.parametrize(
    ("shape", "axes", "name", "kernel", "launches"),
    [
        ((2, 56, 72), (1, 2), "db2", "columns", 3),
        ((40, 48, 3), (0, 1), "sym8", "columns", 3),
        ((16, 8, 16), (0, 1, 2), "haar", "columns", 9),
        ((8, 16), (0, 1), "db9", "direct", 9),
        ((37, 24), (1,), "db2", "direct", 3),
        ((20_000,), (0,), "db2", "direct", 3),
    ],
)
def test_a_stride_of_one(shape, axes, name, kernel, launches):
    x, options = torch.randn(shape), {"axes": axes}
    check(
        lambda x: torchdwt.swtn(x, name, 3, trim_approx=True, **options),
        x,
        kernel,
        pywt.swtn(x.double().numpy(), name, 3, trim_approx=True, **options),
        lambda bands: torchdwt.iswtn(bands, name, **options),
        launches=launches,
    )


@pytest.mark.parametrize("shape", [(37, 29), (5, 3), (101, 7)])
def test_a_stationary_plane_of_any_size_with_missing_bands(shape):
    """The deeper filters reach beyond a whole period, and then the axes go apart."""

    def smoothed(x):
        low, (across, _, _), *others = torchdwt.swt2(x, "db3", 4, trim_approx=True)
        return torchdwt.iswt2([low, (across, None, None), *others], "db3")

    x = torch.randn(shape)
    expected, gradients, _ = with_gradients(smoothed, x)
    with emulator.emulated(order=2):
        actual, own_gradients, _ = with_gradients(smoothed, x)
    assert_close(actual[0], expected[0], 2e-5)
    assert_close(own_gradients[0], gradients[0], 2e-5)


@pytest.mark.parametrize("mode", SOME_MODES)
def test_the_tiles_of_a_large_device_have_short_runs(mode):
    check_levels(torch.randn(2, 90, 100), "db4", mode, (1, 2), "planes", processors=132)


def test_less_shared_memory_gets_other_tiles():
    x, blocks = untouched((4096, 4096)), set()
    for shared_bytes in (64 << 10, 164 << 10):
        options = {"processors": 40, "shared_bytes": shared_bytes}
        with emulator.emulated(watch=False, only_last=1, **options) as counts:
            torchdwt.lwt(x, "cdf97", dim=(0, 1), out=untouched(x.shape))
            blocks.add(counts.fewest_blocks)
    assert len(blocks) == 2


@pytest.mark.parametrize("mode", SOME_MODES)
@pytest.mark.filterwarnings("ignore:the filters of wavelet")
def test_a_filter_too_long_for_a_tile(mode):
    bank = torch.randn(4, 128, dtype=torch.float64).tolist()
    long = pywt.Wavelet("long", bank)
    x = torch.randn(2, 31, dtype=torch.float64)
    expected = pywt.dwt(x.numpy(), long, mode)
    check(lambda x: torchdwt.dwt(x, long, mode), x, "direct", expected)


@pytest.mark.parametrize("mode", SOME_MODES)
@pytest.mark.parametrize("shape", [(2, 20, 32, 42), (1, 1, 20_000)])
def test_the_gradient_for_the_taps_is_right_and_the_same_in_any_order(shape, mode):
    layer = (nn.DWT1d, nn.DWT2d)[len(shape) - 3](nn.LearnableWavelet("sym5"), mode).double()
    x, parameters = torch.randn(shape, dtype=torch.float64), list(layer.parameters())
    _, expected, _ = with_gradients(layer, x, parameters)
    results = []
    for order in (0, 1):
        with emulator.emulated(order=order), emulator.launched_kernels() as names:
            results.append(with_gradients(layer, x, parameters)[1])
        assert "correlation_kernel" in names
    for ascending, descending, wanted in zip(*results, expected, strict=True):
        assert torch.equal(ascending, descending)
        assert_close(ascending, wanted, 1e-10)


@pytest.mark.parametrize(
    ("shape", "dims", "name"),
    [
        ((2**32 + 6,), (0,), "db2"),
        ((9, 2**29 + 2), (1,), "db2"),
        ((70_002, 70_006), (0, 1), "dd137"),
        ((70_002, 70_006), (0, 1), "haar"),
        ((2**28 + 1, 4, 6), (1, 2), "db2"),
        ((2**30 + 2, 6), (0,), "cdf97"),
    ],
)
@pytest.mark.thorough
def test_launches_reach_the_end_of_more_than_two_to_the_32_elements(shape, dims, name):
    """Only the last blocks of each grid run. They write some of the finest details near the end."""
    x, out = untouched(shape, torch.float16), untouched(shape, torch.float16)
    side = 600 if sorted(shape)[-2:][0] > 600 and len(shape) > 1 else 40_000
    corner = tuple(slice(-side, None) for _ in shape)
    small = torch.randn(x[corner].shape).half()
    for dim in (d for d in dims if shape[d] > side):
        small.narrow(dim, 0, 16).zero_()  # what wraps around is then the same for both
    x[corner] = small
    details = tuple(slice(-n // 2 if d in dims else -n, None) for d, n in enumerate(small.shape))
    expected = torchdwt.lwt(small, name, dim=dims)[details]
    with emulator.emulated(watch=False, only_last=3):
        torchdwt.lwt(x, name, dim=dims, out=out)
    written = out[details] != 0
    assert written.sum() > 100
    assert_close(out[details][written], expected[written], 1e-2)


@pytest.mark.parametrize(
    ("shape", "dims", "name"),
    [
        ((2**26,), (0,), "cdf97"),
        ((2**24, 4), (0,), "db4"),
        ((4, 2**24), (1,), "db4"),
        ((2**17, 14, 14), (1, 2), "db2"),
        ((2**17, 14, 14), (1, 2), "haar"),
    ],
)
def test_awkward_shapes_make_enough_blocks(shape, dims, name):
    x, out = untouched(shape), untouched(shape)
    with emulator.emulated(watch=False, only_last=1, processors=132) as counts:
        torchdwt.lwt(x, name, dim=dims, out=out)
        assert counts.fewest_blocks >= 256


@pytest.mark.skipif(sys.platform == "win32", reason="needs the emulator's compiler")
def test_no_two_headers_define_the_same_name():
    """No source includes them all, and a linker would merge two such types without a word."""
    headers = sorted(emulator.CSRC.glob("cuda/*.h")) + sorted(emulator.CSRC.glob("cuda/*.cuh"))
    source = "".join(f'#include "cuda/{header.name}"\n' for header in headers)
    command = [os.environ.get("CXX", "c++"), "-std=c++20", "-fsyntax-only", "-xc++", "-"]
    command += [f"-I{emulator.HERE}", f"-I{emulator.CSRC}"]
    compiled = subprocess.run(command, input=source, capture_output=True, text=True)
    assert compiled.returncode == 0, compiled.stderr


def test_the_library_loads_wherever_it_was_built():
    expected = torch.version.cuda is not None and library._find("_cuda") is not None
    assert (library.CUDA_OBSTACLE is None) == expected
    for name in ("plan", "transform"):
        assert (
            torch._C._dispatch_has_kernel_for_dispatch_key(f"torchdwt::{name}", "CUDA") == expected
        )


@needs_gpu
@pytest.mark.parametrize("function", [torchdwt.lwt, torchdwt.lwt_])
def test_a_graph_captures_a_call_on_the_current_stream(function):
    x, values = torch.zeros(1020, 700, device="cuda"), torch.randn(1020, 700)
    function(x, "dd137", 2, (0, 1))
    graph = torch.cuda.CUDAGraph()
    with torch.cuda.graph(graph):
        y = function(x, "dd137", 2, (0, 1))
    x.copy_(values)
    graph.replay()
    assert_close(y, torchdwt.lwt(values, "dd137", 2, (0, 1)), 2e-5)


@pytest.mark.parametrize(
    ("mode", "rule", "entries", "dtype"),
    [
        ("symmetric", "soft", (1, 1), torch.float32),
        ("periodization", "garrote", (2, 1), torch.float64),
        ("orthogonal", "hard", (1, 3), torch.float64),
    ],
)
def test_tiles_shrink_their_bands_as_they_write_them(mode, rule, entries, dtype):
    x = torch.randn(2, 3, 61, 72, dtype=dtype)
    values = [0.4, torch.rand(*entries, 1, 1, dtype=dtype)]
    for dims in ((2, 3), (3, 2)):
        expected = torchdwt.denoise(x, "db2", 2, dims, mode, threshold=values, rule=rule)
        with emulator.emulated(order=2), emulator.launched_kernels() as names:
            y = torchdwt.denoise(x, "db2", 2, dims, mode, threshold=values, rule=rule)
        assert names == {"planes_kernel"}
        assert_close(y, expected, TOLERANCES[dtype])
