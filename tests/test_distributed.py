"""Each group of ranks is started once, and runs every check."""

import datetime
import os
import random
import re
import socket
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import pytest
import torch
import torch.distributed as dist
from torch.distributed.device_mesh import init_device_mesh
from torch.distributed.tensor import DTensor, Partial, Replicate, Shard, distribute_tensor

import torchdwt
from torchdwt import distributed
from torchdwt.engine.reference.boundary import MODES

LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}


def flat(coeffs):
    return [coeffs[0], *(band for details in coeffs[1:] for band in details.values())]


def spread(x, mesh, placements):
    return distribute_tensor(x.detach(), mesh, placements, src_data_rank=None)


def assert_shard(ours, whole, placements):
    assert (ours.shape, ours.placements) == (whole.shape, tuple(placements))
    expected = spread(whole, ours.device_mesh, placements).to_local()
    torch.testing.assert_close(ours.to_local(), expected, rtol=1e-9, atol=1e-9)


def compare(mesh, placements, x, wavelet, mode, level, axes):
    """Values and gradients, of each direction by itself."""
    ours = spread(x, mesh, placements).requires_grad_()
    coeffs = torchdwt.wavedecn(x.requires_grad_(), wavelet, mode, level, axes)
    shards = distributed.wavedecn(ours, wavelet, mode, level, axes)
    for shape in (None, x.shape):
        y = torchdwt.waverecn(coeffs, wavelet, mode, axes, shape=shape)
        back = distributed.waverecn(shards, wavelet, mode, axes, shape=shape)
        assert_shard(back, y, placements)
    for outputs, inputs, own_outputs, own_inputs in [
        (flat(coeffs), [x], flat(shards), [ours]),
        ([y], flat(coeffs)[1:] or [x], [back], flat(shards)[1:] or [ours]),
    ]:
        weights = [torch.randn(out.shape, dtype=out.dtype) for out in outputs]
        own_weights = [spread(weight, mesh, placements) for weight in weights]
        expected = torch.autograd.grad(outputs, inputs, weights, retain_graph=True)
        found = torch.autograd.grad(own_outputs, own_inputs, own_weights, retain_graph=True)
        for own, whole in zip([*own_outputs, *found], [*outputs, *expected], strict=True):
            assert_shard(own, whole, placements)


def random_shapes_in_every_mode(mesh):
    for seed in range(45):
        draw = random.Random(seed)
        rank = draw.randint(1, 3)
        shape = [draw.randint(3, [90, 30, 12][rank - 1]) for _ in range(rank)]
        axes = draw.sample(range(rank), draw.randint(1, rank))
        wavelet = draw.choice(["haar", "db2", "db3", "sym4", "cdf97", "dd137", "bior3.1"])
        x, mode = torch.randn(shape, dtype=torch.float64), MODES[seed % 9]
        level = draw.randint(0, 2 if wavelet == "haar" else 3)
        compare(mesh, [Shard(draw.choice(axes))], x, wavelet, mode, level, axes)


def short_and_empty_shards(mesh):
    for mode in MODES:
        for rows in (2, 5) if "reflect" in mode else (1, 4):
            compare(mesh, [Shard(0)], torch.randn(rows, 3).double(), "db4", mode, 2, None)
    compare(mesh, [Shard(0)], torch.randn(1, 9).double(), "db2", "zero", 1, [1])
    compare(mesh, [Shard(0)], torch.randn(3, 4).double(), "haar", "periodization", 2, None)


def other_arguments(mesh):
    x = torch.randn(70, 9, dtype=torch.float64)
    compare(mesh, [Shard(0)], x.clone(), ["db3", "haar"], ["periodization", "smooth"], None, None)
    compare(mesh, [Shard(0)], x.clone(), "dmey", "symmetric", 1, [0])
    compare(mesh, [Replicate()], x.clone(), "db2", "symmetric", 1, None)
    compare(mesh, [Shard(0)], x * (1 + 2j), "db2", "periodic", 2, None)
    for cast in (x.bfloat16(), x.long()):
        (ours, _), (whole, _) = (
            module.wavedecn(data, "haar", level=1, axes=[0])
            for module, data in [(distributed, spread(cast, mesh, [Shard(0)])), (torchdwt, cast)]
        )
        assert_shard(ours, whole, [Shard(0)])


def wide_integers_and_mixed_bands(mesh):
    x = 10**8 + torch.randint(9, (22, 4))
    ours = distributed.wavedecn(spread(x, mesh, [Shard(0)]), "haar", level=2)
    whole = torchdwt.wavedecn(x, "haar", level=2)
    for own, band in zip(flat(ours), flat(whole), strict=True):
        torch.testing.assert_close(own.full_tensor(), band)
    ours[0], whole[0] = ours[0].double(), whole[0].double()
    assert_shard(distributed.waverecn(ours, "haar"), torchdwt.waverecn(whole, "haar"), [Shard(0)])


def missing_bands(mesh):
    def thinned(coeffs):
        return [None, coeffs[1], {"ad": None}, {"dd": coeffs[3]["dd"]}]

    x = torch.randn(37, 30, dtype=torch.float64)
    whole = thinned(torchdwt.wavedecn(x, "db2", level=3))
    ours = thinned(distributed.wavedecn(spread(x, mesh, [Shard(0)]), "db2", level=3))
    expected = torchdwt.waverecn(whole, "db2", shape=x.shape)
    assert_shard(distributed.waverecn(ours, "db2", shape=x.shape), expected, [Shard(0)])


def second_derivatives(mesh):
    def curvature(module, x):
        band = module.wavedecn(x.requires_grad_(), "db2", level=1)[0]
        (slope,) = torch.autograd.grad(band, x, band * band, create_graph=True)
        return torch.autograd.grad(slope, x, x.detach())[0]

    x = torch.randn(23, dtype=torch.float64)
    ours = curvature(distributed, spread(x, mesh, [Shard(0)]))
    assert_shard(ours, curvature(torchdwt, x), [Shard(0)])


def two_mesh_dims(mesh):
    grid = init_device_mesh("cpu", (2, 2) if mesh.size() == 4 else (1, mesh.size()))
    for placements in ([Shard(0), Shard(1)], [Shard(2), Shard(0)], [Replicate(), Shard(1)]):
        for mode in ("periodization", "antireflect"):
            compare(grid, placements, torch.randn(21, 26, 3).double(), "db3", mode, 2, (0, 1))
    with pytest.raises(ValueError, match="only one mesh dim"):
        distributed.wavedecn(spread(torch.ones(16), grid, [Shard(0), Shard(0)]), "haar")


def traffic(work):
    """The result, the bytes that this rank sent, and every collective that it ran."""
    with (
        mock.patch.object(dist, "all_to_all_single", wraps=dist.all_to_all_single) as swap,
        torch.autograd.profiler.profile(use_kineto=False) as profile,
    ):
        result = work()
    names = [event.name for event in profile.function_events if "c10d" in event.name]
    return result, sum(call.args[1].nbytes for call in swap.call_args_list), names


def bytes_sent(mesh):
    row = 16 * 4
    rows = 13 * 48  # so that 2, 3 or 4 ranks share every band evenly, and send only halos
    x = spread(torch.randn(rows, 16), mesh, [Shard(0)]).requires_grad_()
    # db4 has 8 taps: 3 rows of halo on each side, or 2 of each band for the inverse.
    coeffs, sent, names = traffic(lambda: distributed.wavedecn(x, "db4", "periodization", 2, [0]))
    assert sent == 2 * 6 * row
    assert names == ["c10d::allreduce_", "c10d::alltoall_base_", "c10d::alltoall_base_"]
    y, sent, names = traffic(lambda: distributed.waverecn(coeffs, "db4", "periodization", [0]))
    assert (sent, len(names)) == (2 * 2 * 4 * row, 3)
    _, sent, names = traffic(lambda: y.to_local().sum().backward())
    assert (sent, len(names)) == (2 * (6 + 8) * row, 4)
    assert traffic(lambda: distributed.wavedecn(x, "haar", "periodization", 2, [0]))[1] == 0

    uneven = spread(torch.randn(6001, 16), mesh, [Shard(0)])
    _, sent, _ = traffic(lambda: distributed.wavedecn(uneven, "db4", "symmetric", 1, [0]))
    assert sent <= (6 + 2 * mesh.size()) * row

    def along_the_other_dim():
        coeffs = distributed.wavedecn(x, "db2", level=2, axes=[1])
        distributed.waverecn(coeffs, "db2", axes=[1]).to_local().sum().backward()

    assert traffic(along_the_other_dim)[1:] == (0, [])


def every_rank_refuses_alike(mesh):
    x, rank = spread(torch.ones(12, 1), mesh, [Shard(0)]), mesh.get_local_rank()
    guessed = DTensor.from_local(torch.ones(8 + rank), mesh, [Shard(0)])
    rows = 12 // mesh.size() + {0: 1, 1: -1}.get(rank, 0)
    lopsided = DTensor.from_local(torch.ones(rows), mesh, [Shard(0)], shape=(12,), stride=(1,))
    for data, mode, message in [
        (torch.ones(8), "zero", "must be a DTensor"),
        (x, "reflect", "2 or more samples"),
        (DTensor.from_local(torch.ones(8), mesh, [Partial()]), "zero", "Shard or Replicate"),
        (guessed, "zero", "torch.chunk"),
        (lopsided, "zero", "torch.chunk"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            distributed.wavedecn(data, "db2", mode, 1)
    with pytest.raises(ValueError, match="sharded alike"):
        distributed.waverecn([x, {"dd": spread(torch.ones(12, 1), mesh, [Replicate()])}], "haar")
    with pytest.raises(ValueError, match="has shape"):
        distributed.waverecn([x, {"dd": spread(torch.ones(9, 1), mesh, [Shard(0)])}], "haar")


CHECKS = [
    random_shapes_in_every_mode,
    short_and_empty_shards,
    other_arguments,
    wide_integers_and_mixed_bands,
    missing_bands,
    second_derivatives,
    two_mesh_dims,
    bytes_sent,
    every_rank_refuses_alike,
]


def run_rank(rank, ranks, folder):
    os.environ.update(LOOPBACK)
    warnings.filterwarnings("ignore", "Level value")
    torch.set_num_threads(1)
    patience = datetime.timedelta(seconds=60)
    dist.init_process_group("gloo", (folder / "store").as_uri(), patience, ranks, rank)
    mesh = init_device_mesh("cpu", (ranks,))
    for check in CHECKS:
        torch.manual_seed(0)
        check(mesh)
        (folder / f"{check.__name__}.{rank}.passed").touch()
    dist.destroy_process_group()


@pytest.mark.parametrize(
    "ranks",
    [2, pytest.param(3, marks=pytest.mark.thorough), pytest.param(4, marks=pytest.mark.slow)],
)
def test_ranks_match_one_process(ranks, tmp_path):
    torch.multiprocessing.spawn(run_rank, (ranks, tmp_path), ranks)
    assert len(list(tmp_path.glob("*.passed"))) == ranks * len(CHECKS)


@pytest.mark.slow
def test_the_example(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    command = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    command += ["--master-addr", "127.0.0.1", "--master-port", port]
    command += [Path(__file__).parents[1] / "examples" / "sharded.py"]
    text = subprocess.check_output(command, cwd=tmp_path, env=os.environ | LOOPBACK, text=True)
    before, after = map(float, re.search(r"error (\S+) -> (\S+)", text).groups())
    assert after < before / 5
