"""What is peculiar to the CUDA back end. Its values are tested through the `device` fixture."""

import emulator
import pytest
import torch
from emulator import untouched
from oracle import assert_close

import torchdwt
from torchdwt.engine import library

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


@pytest.mark.parametrize(
    ("shape", "dims", "name"),
    [
        ((2**32 + 6,), (0,), "db2"),
        ((70_002, 70_006), (0, 1), "dd137"),
        ((70_002, 70_006), (0, 1), "haar"),
        ((2**28 + 1, 4, 6), (1, 2), "db2"),
        ((2**30 + 2, 6), (0,), "cdf97"),
    ],
)
@pytest.mark.thorough
def test_launches_reach_the_end_of_more_than_two_to_the_32_elements(shape, dims, name):
    """Only the last blocks of each grid run. The emulator checks their launch and their bounds."""
    x, out = untouched(shape, torch.float16), untouched(shape, torch.float16)
    corner = tuple(slice(-24, None) for _ in shape)
    last = (-1,) * len(shape)
    small = torch.randn(x[corner].shape).half()
    for dim in (d for d in dims if shape[d] > 24):
        small.narrow(dim, 0, 8).zero_()  # what wraps around is then the same for both
    x[corner] = small
    expected = torchdwt.lwt(small, name, dim=dims)
    with emulator.emulated(watch=False, only_last=3):
        torchdwt.lwt(x, name, dim=dims, out=out)
        assert_close(out[last], expected[last], 1e-2)
        assert expected[last] != 0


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


def test_the_library_loads_wherever_it_was_built():
    expected = torch.version.cuda is not None and library._find("_cuda") is not None
    assert (library.CUDA_OBSTACLE is None) == expected
    for name in ("analyze", "synthesize", "lift", "fold"):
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
