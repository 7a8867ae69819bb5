import errno
import os
import random
import re
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
import zarr

import torchdwt
from torchdwt import tiled
from torchdwt.cli.formats.dtypes import Converted
from torchdwt.tiled import disk, route, stores
from torchdwt.tiled.budget import as_bytes
from torchdwt.tiled.passes import Passes

PAIRS = [(tiled.lwt, torchdwt.lwt), (tiled.ilwt, torchdwt.ilwt)]
SYMMETRIC = ["haar", "cdf53", "cdf97", "dd97", "dd137", "rbio2.4"]
OTHERS = ["db2", "db5", "sym4", "coif1", "bior1.5", "bior3.3", "rbio3.1"]


def smallest_budget(function, source, out, *arguments, **options):
    with pytest.raises(ValueError, match="too small") as caught:
        function(source, out, *arguments, memory=0, **options)
    return int(re.search(r"smallest that works is (\d+) bytes", str(caught.value))[1])


def random_case(seed, wavelets):
    draw = random.Random(seed)
    rank = draw.choice([1, 2, 2, 3, 4])
    shape = [draw.randint(1, {1: 300, 2: 70, 3: 22, 4: 9}[rank]) for _ in range(rank)]
    dims = draw.sample(range(rank), draw.randint(1, rank))
    level = draw.randint(0, max((max(shape[d] for d in dims) - 1).bit_length(), 1))
    wavelet = draw.choice(wavelets)
    mode = draw.choice(["periodization", "reflect"]) if wavelet in SYMMETRIC else "periodization"
    order = draw.sample(range(rank), rank)
    x = torch.empty_permuted(shape, order, dtype=torch.float64).normal_()
    return x, (wavelet, level, dims, mode), draw.choice([1, 2, 5])


def in_small_tiles(function, x, like, arguments, slack, **options):
    """With about the smallest budget, but without thousands of tiles."""
    out = torch.full_like(like, 77)
    memory = max(slack * smallest_budget(function, x, out, *arguments, **options), 2 * x.nbytes)
    before = x.clone()
    assert function(x, out, *arguments, memory=memory, **options) is out
    assert torch.equal(x, before)
    return out


@pytest.mark.parametrize("seed", range(60))
def test_floats_match_the_whole_transform(seed, device):
    x, arguments, slack = random_case(seed, SYMMETRIC + OTHERS)
    x = x * (1 + 2j) if seed % 7 == 0 else x
    for ours, whole in PAIRS:
        expected = whole(x, *arguments)
        result = in_small_tiles(ours, x, expected, arguments, slack, device=device)
        torch.testing.assert_close(result, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("seed", range(100, 140))
def test_integers_match_bit_for_bit(seed):
    x, arguments, slack = random_case(seed, ["haar", "cdf53", "dd97", "dd137"])
    dtype = [torch.uint8, torch.int16, torch.uint16, torch.int32, torch.int64][seed % 5]
    x = (x * 2**40).long().to(dtype)  # the whole range, so that steps overflow
    for ours, whole in PAIRS:
        expected = whole(x, *arguments, integer=True)
        result = in_small_tiles(ours, x, expected, arguments, slack, integer=True)
        assert torch.equal(result, expected)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
@pytest.mark.parametrize(
    ("shape", "level"), [((67, 90), 3), ((3000, 6), 1), ((3000, 6), 2), ((6, 7, 8, 9), 2)]
)
def test_half_precision_matches_bit_for_bit(dtype, shape, level):
    x, arguments = torch.randn(shape).to(dtype), ("cdf53", level, tuple(range(len(shape))))
    for ours, whole in PAIRS:
        expected = whole(x, *arguments)
        assert torch.equal(in_small_tiles(ours, x, expected, arguments, 3), expected)


@pytest.fixture
def all_levels_at_once(monkeypatch):
    """Plans one pass with short tiles, which the budget alone would find too wasteful."""

    def cheapest(self, depth):
        one = self._fit(range(depth, self.packed.level))
        cuts = [cut._replace(step=3 * cut.halo + 5 * cut.unit) for cut in one.cuts]
        cuts = [cut if cut.levels else old for cut, old in zip(cuts, one.cuts)]
        assert any(cut.tiles > 1 for cut in cuts)
        return one._replace(cuts=cuts)

    monkeypatch.setattr(Passes, "_cheapest", cheapest)


@pytest.mark.parametrize("seed", range(200, 250))
def test_tiles_that_go_through_several_levels(seed, all_levels_at_once):
    draw = random.Random(seed)
    dtype = [torch.float64, torch.float64, torch.int32, torch.float16][seed % 4]
    integer = not dtype.is_floating_point
    wavelet = draw.choice(["haar", "cdf53", "dd97", "dd137"] if integer else SYMMETRIC + OTHERS)
    mode = draw.choice(["periodization", "reflect"]) if wavelet in SYMMETRIC else "periodization"
    shape = draw.sample([draw.randint(700, 900), draw.choice([1, 5, 64, 333, 531])], 2)
    dims = draw.choice([(0, 1), (1, 0), shape.index(max(shape))])
    x, arguments = (torch.randn(shape) * 100).to(dtype), (wavelet, draw.randint(2, 3), dims, mode)
    for ours, whole in PAIRS:
        result = ours(x, torch.full_like(x, 77), *arguments, integer=integer)
        error = 1e-10 if dtype == torch.float64 else 0
        torch.testing.assert_close(
            result, whole(x, *arguments, integer=integer), rtol=0, atol=error
        )


def test_levels_that_fit_in_a_tile_need_no_temporary_file(monkeypatch):
    monkeypatch.delattr(disk, "temporary")
    x = torch.randn(1_000_001)
    result = tiled.lwt(x, torch.empty_like(x), "dd137", 4, memory="4MiB")
    torch.testing.assert_close(result, torchdwt.lwt(x, "dd137", 4))


@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-12), (torch.float16, 0)])
def test_a_wavelet_with_no_steps(dtype, error):
    x = torch.randn(2, 301).to(dtype)
    for ours, whole in PAIRS:
        expected = whole(x, "dmey", 2)
        result = in_small_tiles(ours, x, expected, ("dmey", 2), 2)
        torch.testing.assert_close(result, expected, rtol=0, atol=error)


@pytest.fixture
def make(tmp_path):
    """Puts an array into each kind of store."""
    with h5py.File(tmp_path / "data.h5", "w") as file:

        def make(kind, name, values):
            if kind == "tensor":
                return torch.from_numpy(values.copy())
            if kind == "h5py":
                chunks = (16, 16) if values.size < 10_000 else None
                return file.create_dataset(name, data=values, chunks=chunks)
            if kind == "zarr":
                return zarr.create_array(tmp_path / name, data=values, chunks=(32, 32))
            dtype = values.dtype.newbyteorder(">")
            array = np.memmap(tmp_path / name, dtype, "w+", shape=values.shape, order="F")
            array[:] = values
            return array

        yield make


@pytest.mark.parametrize(
    "kinds", [("tensor", "memmap"), ("memmap", "h5py"), ("h5py", "zarr"), ("zarr", "tensor")]
)
def test_stores(kinds, make):
    x = np.random.default_rng(0).integers(0, 256, (61, 50), np.uint8)
    source, out = make(kinds[0], "x", x), make(kinds[1], "y", np.zeros(x.shape, np.float32))
    for ours, whole in PAIRS:
        ours(source, out, "db2", 2, (0, 1), memory="60KiB")
        np.testing.assert_allclose(out[:], whole(x, "db2", 2, (0, 1)), rtol=0, atol=1e-3)


def test_overlap_is_refused_in_every_kind_of_store(make, tmp_path):
    values = np.ones((32, 32), np.float32)
    x, mapped, dataset, chunked = (make(k, k, values) for k in ("tensor", "memmap", "h5py", "zarr"))
    again = np.memmap(tmp_path / "memmap", ">f4", "r+", shape=(32, 32), order="F")
    for source, out in [
        (x[:20], x[10:30]),
        (x, x.numpy()[::-1]),
        (mapped[:, :20], again[:, 10:30]),
        (dataset, dataset.file["h5py"]),
        (chunked, zarr.open_array(tmp_path / "zarr", mode="r+")),
    ]:
        with pytest.raises(ValueError, match="out overlaps source"):
            tiled.lwt(source, out, "haar")
    tiled.lwt(mapped[:, :16], again[:, 16:], "haar")
    np.testing.assert_allclose(mapped[:, 16:], torchdwt.lwt(values[:, :16], "haar"))


@pytest.mark.parametrize("kind", ["h5py", "memmap"])
@pytest.mark.parametrize("shape", [(3, 400_000), (1100, 1100), (2, 800, 700)])
def test_buffers_stay_within_the_budget(shape, kind, monkeypatch, make):
    buffers, allocate = [], route._allocate
    monkeypatch.setattr(route, "_allocate", lambda *a: buffers.append(allocate(*a)) or buffers[-1])
    x = np.random.default_rng(0).standard_normal(shape, np.float32)
    source, out = make(kind, "x", x), make(kind, "y", np.zeros_like(x))
    tracemalloc.start()  # sees NumPy's memory, but not torch's
    tiled.lwt(source, out, "dd137", 3, (-2, -1), memory="1MiB")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(out[:], torchdwt.lwt(x, "dd137", 3, (-2, -1)), atol=1e-4)
    assert peak + sum(buffer.nbytes for buffer in buffers) <= 2**20


def test_the_smallest_budget_is_exact():
    x, out = torch.randn(40, 41), torch.empty(40, 41)
    least = smallest_budget(tiled.lwt, x, out, "cdf53", 3, (0, 1))
    with pytest.raises(ValueError, match=f"is {least} bytes"):
        tiled.lwt(x, out, "cdf53", 3, (0, 1), memory=least - 1)
    tiled.lwt(x, out, "cdf53", 3, (0, 1), memory=least)
    torch.testing.assert_close(out, torchdwt.lwt(x, "cdf53", 3, (0, 1)))


def test_sizes():
    sizes = [as_bytes(size) for size in (7, "7", "2KiB", "1.5 MB", "1g")]
    assert sizes == [7, 7, 2048, 1_500_000, 2**30]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"out": torch.empty(9)}, "source's shape"),
        ({"out": np.empty(8)}, "dtype torch.float32"),
        ({"out": np.broadcast_to(np.float32(0), 8)}, "read-only"),
        ({"out": torch.empty(1).expand(8)}, "share memory"),
        ({"out": torch.empty(8, requires_grad=True)}, "no gradient"),
        ({"source": [1.0] * 8}, "slice like an array"),
        ({"source": np.array(["a"] * 8)}, "must hold numbers"),
        ({"memory": "plenty"}, "such as '256MiB'"),
        ({"device": "cuda:99"}, "cannot be used"),
        ({"device": "meta"}, "holds no data"),
        ({"level": 4}, "level must be"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tiled.lwt(**{"source": torch.ones(8), "out": torch.empty(8), "wavelet": "haar"} | change)


def test_an_empty_batch():
    assert tiled.lwt(torch.ones(0, 8), torch.empty(0, 8), "haar", 2).shape == (0, 8)


def test_temporary_files_lie_beside_a_memory_map_and_vanish(make, tmp_path, monkeypatch):
    arguments = torch.ones(4, 64), make("memmap", "y", np.zeros((4, 64), np.float32)), "db2", 3
    folders, reserve, before = [], disk.reserve, set(tmp_path.iterdir())
    monkeypatch.setattr(disk, "reserve", lambda *a: folders.append(a[-1]) or reserve(*a))
    tiled.lwt(*arguments, memory=smallest_budget(tiled.lwt, *arguments))
    assert folders == [tmp_path] * 3
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("mode", ["r+", "c"])
def test_a_memory_map_that_is_let_go_keeps_what_was_written(mode, tmp_path, monkeypatch):
    monkeypatch.setattr(stores, "_MAPPED_BYTES", 1)
    np.save(tmp_path / "y.npy", np.full((301, 200), 7, np.float32))
    x, out = torch.randn(300, 200), np.load(tmp_path / "y.npy", mode)
    out[0] = 5
    tiled.lwt(x, out[1:], "cdf53", 2, (0, 1), memory="200KiB")
    np.testing.assert_allclose(out[1:], torchdwt.lwt(x, "cdf53", 2, (0, 1)), atol=1e-5)
    assert (out[0] == 5).all()
    assert np.array_equal(np.load(tmp_path / "y.npy"), out if mode == "r+" else out * 0 + 7)


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's count of mapped pages")
def test_written_pages_do_not_stay_mapped(tmp_path, monkeypatch):
    monkeypatch.setattr(stores, "_MAPPED_BYTES", 1)
    out = np.memmap(tmp_path / "y", np.float32, "w+", shape=(1 << 20,))
    tiled.lwt(torch.ones(1 << 20), Converted(out, out.dtype), "haar")
    maps = Path("/proc/self/smaps").read_text()
    assert re.search(re.escape(str(out.filename)) + r"\n.*?Rss: +(\d+)", maps, re.DOTALL)[1] == "0"


def test_a_full_disk_is_an_error(monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "posix_fallocate", full, raising=False)
    arguments = torch.ones(64), torch.empty(64), "db2", 2
    with pytest.raises(OSError, match="cannot reserve 128 bytes in .*No space left"):
        tiled.lwt(*arguments, memory=smallest_budget(tiled.lwt, *arguments))


def test_progress(capsys):
    tiled.lwt(torch.ones(101, 99), torch.empty(101, 99), "db2", 3, memory="64KiB", progress=True)
    assert "100%" in capsys.readouterr().err
