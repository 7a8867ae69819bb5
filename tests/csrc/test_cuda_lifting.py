"""The CUDA kernels that lift, in the emulator: each kernel and its edges, against the CPU engine.

The shapes are chosen by the tile of csrc/cuda/line_tile.cuh. It holds 8,704 samples of 32 bits, or
4,608 of 64, and a tile of columns is at least 32 bytes wide.
"""

import emulator
import pytest
import torch
from emulator import untouched
from oracle import assert_close

import torchdwt

FLOATS = {torch.float64: 1e-12, torch.float32: 2e-5, torch.float16: 1e-2, torch.bfloat16: 6e-2}
INTEGERS = torch.int16, torch.int32, torch.int64
IN_PLACE = (torchdwt.lwt_, torchdwt.ilwt_)
OUT_OF_PLACE = (torchdwt.lwt, torchdwt.ilwt)
H100 = 132
thorough = pytest.mark.thorough


def random(shape, dtype):
    if dtype.is_floating_point:
        return torch.randn(shape).to(dtype)
    return torch.empty(shape, dtype=dtype).random_(torch.iinfo(dtype).min, None)


def check(shape, dims, name, dtype, *, mode="periodization", functions=IN_PLACE, view=..., gpu=1):
    """Runs both directions on a view, on a device of `gpu` processors. Returns their launches."""
    options = {"dim": dims, "mode": mode, "integer": dtype in INTEGERS}
    launches = set()
    for order, function in enumerate(functions):
        actual = random(shape, dtype)
        expected = actual.clone()
        wanted = function(expected[view], name, **options)
        with emulator.emulated(order=order, processors=gpu) as counts:
            result = function(actual[view], name, **options)
        launches.add(counts.launches)
        if functions is IN_PLACE:  # what lies outside the view must be untouched
            result, wanted = actual, expected
        if dtype in FLOATS:
            assert_close(result, wanted, FLOATS[dtype], scale=1)
        else:
            assert torch.equal(result, wanted)
    return launches


@pytest.mark.parametrize("length", [1, 2, 3, 8, 15, 248, 249, 264, 265, 1001, 8696])
@pytest.mark.parametrize("mode", ["periodization", "reflect"])
def test_a_line_that_fits_in_a_tile_takes_one_launch(length, mode):
    assert check((3, length), 1, "cdf97", torch.float32, mode=mode) <= {1}


@pytest.mark.parametrize(
    ("shape", "dim"),
    [((700, 7), 1), ((5, 1100), 0), ((37, 9, 3), 1), ((3, 6, 70), 1), ((33, 45), 0), ((999, 9), 0)],
)
@pytest.mark.parametrize("name", ["haar", "db10"])
def test_many_lines_share_a_tile(shape, dim, name):
    assert check(shape, dim, name, torch.float32) == {1}


# The last tile is whole, one pair, only a carried sample, or anything else.
@pytest.mark.parametrize("length", [8706, 16384, 16386, 16385, 30001])
@pytest.mark.parametrize(("name", "mode"), [("db4", "periodization"), ("dd137", "reflect")])
@pytest.mark.parametrize("lines", [1, pytest.param(9, marks=thorough)])
def test_a_long_line_is_lifted_into_chunks_and_rearranged(lines, length, name, mode):
    assert check((lines, length), 1, name, torch.float32, mode=mode) == {3}


@pytest.mark.parametrize("shape", [(1281, 40), (3001, 3), (2, 1300, 9)])
@pytest.mark.parametrize("name", ["haar", "cdf97", "db10"])
def test_long_columns(shape, name):
    assert check(shape, -2, name, torch.float32) == {2 if name == "haar" else 3}


def test_a_block_slides_along_many_tiles():
    assert check((50 * 256 + 77, 9), 0, "sym5", torch.float64, view=(..., slice(1, None))) == {3}


def test_one_long_cycle_is_cut():
    assert check((34 * 4096 - 5,), 0, "db2", torch.float64, gpu=H100) == {4}


@pytest.mark.parametrize("dtype", [*FLOATS, *INTEGERS])
@pytest.mark.parametrize(("shape", "dim"), [((50, 11), 1), ((3, 601), 1), ((1301, 34), 0)])
def test_every_dtype_at_an_odd_address(shape, dim, dtype):
    check(shape, dim, "dd137", dtype, view=(slice(None), slice(1, None)))


@pytest.mark.parametrize("dtype", INTEGERS)
@pytest.mark.parametrize(
    ("shape", "dim"), [((50, 11), 1), ((3, 601), 1), ((2, 17001), 1), ((1301, 34), 0)]
)
def test_integers_out_of_place_take_one_launch(shape, dim, dtype):
    for name, mode in ("cdf53", "reflect"), ("dd97", "periodization"):
        assert check(shape, dim, name, dtype, mode=mode, functions=OUT_OF_PLACE) == {1}


@pytest.mark.parametrize(
    ("shape", "dim"), [((4, 5), 1), ((2, 700), 1), ((9001,), 0), ((1200, 9), 0)]
)
def test_a_program_of_eighty_instructions(shape, dim):
    steps = [(("predict", "update")[k % 2], [0.05, -0.03, 0.02, 0.01]) for k in range(20)]
    check(shape, dim, torchdwt.Wavelet.from_lifting(steps), torch.float64)


@thorough
def test_halos_that_exceed_the_scratch_take_several_launches():
    assert min(check((1100, 800), 0, "db38", torch.float64)) >= 5


# Three launches mean rows.cu, which needs short cycles. With 599 or 1,200 rows they are cut.
@pytest.mark.parametrize(
    ("shape", "dims", "dtype", "launches"),
    [
        ((8, 585, 251), (1, 2), torch.float16, 3),
        ((1200, 901), (0, 1), torch.float64, 4),
        pytest.param((1365, 401, 3), (0, 1), torch.float64, 3, marks=thorough),
        pytest.param((1106, 1700), (0, 1), torch.float32, 3, marks=thorough),
        pytest.param((586, 1700), (0, 1), torch.float16, 3, marks=thorough),
        pytest.param((2, 599, 1700), (1, 2), torch.bfloat16, 4, marks=thorough),
        pytest.param((586, 8801), (0, 1), torch.float16, 8, marks=thorough),
    ],
)
def test_rows_are_lifted_while_they_follow_their_cycles(shape, dims, dtype, launches):
    mode = "reflect" if len(shape) == 3 else "periodization"
    assert check(shape, dims, "cdf53", dtype, mode=mode, gpu=4) == {launches}


@pytest.mark.parametrize("offset", [0, 1, 2, 4, 8])
def test_chunks_move_in_the_widest_words_that_their_address_allows(offset):
    x = random((offset + 300 * 4096,), torch.int8)[offset:].view(300, 4096)
    before = x.clone()
    with emulator.emulated():
        assert torch.equal(torchdwt.deinterleave_(x, 0), torch.cat([before[::2], before[1::2]]))
        assert torch.equal(torchdwt.interleave_(x, 0), before)


@pytest.mark.parametrize("shape", [(50, 11), (601, 3), (9001,), (1301, 34)])
def test_bytes_move_through_tiles_too(shape):
    x = random(shape, torch.int8)
    expected = torch.cat([x[::2], x[1::2]])
    with emulator.emulated():
        assert torch.equal(torchdwt.deinterleave_(x, 0), expected)


@pytest.mark.parametrize("shape", [(7, 3), (601, 3), (9001,), (1101, 1024)])
def test_moving_keeps_the_bits_of_every_nan(shape):
    bits = random(shape, torch.int32) | 0x7F800000
    x = bits.clone().view(torch.float32)
    with emulator.emulated(watch=False):
        torchdwt.deinterleave_(x, 0)
    assert torch.equal(x.view(torch.int32), torch.cat([bits[::2], bits[1::2]]))


@thorough
def test_more_cycles_than_one_launch_takes():
    x = random((4096, 512), torch.int64)
    expected = torch.cat([x[::2], x[1::2]])
    with emulator.emulated() as counts:
        assert torch.equal(torchdwt.deinterleave_(x, 0), expected)
    assert counts.launches == 2


@pytest.mark.parametrize(
    ("shape", "dims", "most_launches", "fewest_blocks"),
    [
        ((4096, 4096), (0, 1), 3, 350),
        ((3000, 4000), (0, 1), 4, 350),
        ((5000, 5000), (0, 1), 4, 350),
        ((20_000, 20_000), (0, 1), 12, 100),
        ((32_768, 32_768), (0, 1), 22, 200),
        ((2**26,), (0,), 8, 1000),
        ((2**24, 4), (0,), 8, 1000),
        ((4, 2**24), (1,), 4, 1000),
        ((2, 4096, 4096), (0,), 1, 1000),
        ((2**17, 14, 14), (1, 2), 2, 1000),
    ],
)
def test_large_tensors_fill_the_device_with_little_scratch(
    shape, dims, most_launches, fewest_blocks
):
    x = untouched(shape)
    with emulator.emulated(watch=False, only_last=1, processors=H100) as counts:
        torchdwt.lwt_(x, "cdf97", dim=dims)
    assert counts.launches <= most_launches
    assert counts.fewest_blocks >= fewest_blocks
    assert counts.peak_scratch < 0.01 * x.nbytes


@pytest.mark.parametrize(
    ("shape", "dims"),
    [
        ((2**32 + 6,), (0,)),
        ((70_002, 70_006), (0, 1)),
        ((2**28 + 1, 4, 6), (1, 2)),
        ((2**30 + 2, 6), (0,)),
        ((2, 2**31 + 8), (0,)),
    ],
)
@thorough
def test_launches_stay_inside_more_than_two_to_the_32_elements(shape, dims):
    """Only the last block of each grid runs. The emulator checks its launch and its bounds."""
    x = untouched(shape, torch.float16)
    with emulator.emulated(watch=False, only_last=1, processors=H100) as counts:
        torchdwt.ilwt_(torchdwt.lwt_(x, "dd137", dim=dims), "dd137", dim=dims)
    assert counts.accesses > 0
    assert counts.peak_scratch < 0.01 * x.nbytes


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.float64, torch.int32])
@pytest.mark.parametrize("shape", [(1301, 128), (1100, 75)])
def test_wide_strips_in_place(shape, dtype):
    """The scratch has room for the halos of a small device, so it takes the widest strips."""
    check(shape, 0, "cdf53", dtype)
