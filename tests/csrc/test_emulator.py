"""The emulator can fail."""

import ctypes

import emulator
import pytest
import torch

FAULTS = [  # as in emulator/faults.cpp
    "none",
    "no_barrier",
    "block_race",
    "global_bounds",
    "shared_bounds",
    "misaligned",
    "divergent_barrier",
    "divergent_shuffle",
    "warp_barrier",
    "vector_race",
]
REVERSED = torch.arange(128).view(2, 64).flip(1).flatten().tolist()


def reverse(fault="none", blocks=2, threads=64, shared=256, **settings):
    """The emulator's complaint, and what the kernel made of 128 values."""
    data, kernel = torch.arange(128, dtype=torch.int32), emulator.library().emulator_reverse
    kernel.restype = ctypes.c_char_p
    address, sizes = ctypes.c_void_p(data.data_ptr()), (blocks, threads, ctypes.c_size_t(shared))
    with emulator.emulated(**settings):
        complaint = kernel(address, len(data), FAULTS.index(fault), *sizes)
    return complaint and complaint.decode(), data.tolist()


@pytest.mark.parametrize("order", range(3))
@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("no_barrier", "a missing barrier"),
        ("warp_barrier", "a missing barrier"),
        ("vector_race", "a missing barrier"),
        ("block_race", "a race between blocks"),
        ("shared_bounds", "an access out of bounds"),
        ("misaligned", "a misaligned access"),
        ("divergent_barrier", "a barrier that part of the block never reaches"),
        ("divergent_shuffle", "a shuffle that part of the warp never reaches"),
    ],
)
def test_a_fault_is_caught_in_any_order(fault, complaint, order):
    watch = fault != "divergent_barrier"  # which would show as a race first
    assert reverse(fault, order=order, watch=watch)[0] == complaint
    assert reverse(order=order) == (None, REVERSED)


def test_a_warp_barrier_serves_a_block_of_one_warp():
    expected = torch.arange(128).view(4, 32).flip(1).flatten().tolist()
    assert reverse("warp_barrier", blocks=4, threads=32) == (None, expected)


def test_a_read_past_the_tensor_is_caught():
    assert reverse("global_bounds", watch=False)[0] == "an access out of bounds"


@pytest.mark.parametrize("fault", ["no_barrier", "block_race"])
def test_the_order_changes_the_result_of_a_race(fault):
    ascending, descending = (reverse(fault, order=order, watch=False) for order in (0, 1))
    assert ascending != descending


@pytest.mark.parametrize(
    "launch", [{"blocks": 0}, {"blocks": 2**31}, {"threads": 1025}, {"shared": 49153}]
)
def test_an_illegal_launch_is_refused(launch):
    complaint, data = reverse(**launch)
    assert complaint.startswith("an illegal launch")
    assert data == list(range(128))
