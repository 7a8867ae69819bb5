"""benchmarks/cuda_cost.py: its interpreter on kernels with known answers, then on our own."""

import ctypes
import json
import statistics
import sys
from pathlib import Path

import pytest
import torch

pytest.importorskip("elftools")
import cuda_cost
from interpreter import cost, gpus, toolchain, torch_kernels
from interpreter.cubins import Kernel
from interpreter.machine_code import Counts, Interpreter, InterpreterError, Launch, Traffic
from interpreter.workloads import WORKLOADS, Budget

pytestmark = pytest.mark.thorough

BLOCKS = 8
THREADS = 64 * BLOCKS
LANES = torch.arange(32)
SIMULATED = json.loads((toolchain.HERE / "simulated.json").read_text())


@pytest.fixture(scope="module", autouse=True)
def _nvcc():
    try:
        toolchain.tool("nvcc")
    except toolchain.MissingToolError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="module")
def run():
    interpreter = Interpreter(
        "known", [Path(__file__).with_name("interpreter_kernels.cu").resolve()]
    )

    def run(name, x):
        y = torch.zeros_like(x)
        pointers = map(ctypes.c_void_p, (x.data_ptr(), y.data_ptr()))
        with interpreter.device(processors=1, shared_bytes=48 << 10) as launches:
            interpreter.library.run_kernel(name.encode(), *pointers, x.nbytes, BLOCKS)
        return y, launches[0]

    return run


def integers(*shape):
    return torch.randint(-1000, 1000, shape, dtype=torch.int32)


def test_a_copy_is_counted_exactly(run):
    x = integers(THREADS, 4)
    y, launch = run("copy", x)
    assert torch.equal(y, x)
    counts, warps = launch.counts, THREADS // 32
    assert counts.loaded.bytes == counts.stored.bytes == x.nbytes
    assert counts.loaded.sectors == counts.stored.sectors == x.nbytes // 32
    assert counts.loaded.lines == counts.stored.lines == x.nbytes // 128
    assert counts.longest_warps == BLOCKS * counts.longest_warp
    assert sum(launch.issued) == warps * (launch.kernel.text.index("EXIT") + 1)
    assert launch.by_opcode()["LDG"] == counts.round_trips == warps
    assert gpus.H100.bytes_in_flight(launch) == x.nbytes
    assert gpus.H100.resident_warps(launch) == 64


def test_wasted_sectors_and_bank_conflicts(run):
    x = integers(THREADS, 8)
    y, launch = run("scatter", x)
    assert torch.equal(y.view(-1)[:THREADS], x[:, 0].view(BLOCKS, 64).flip(1).flatten())
    assert launch.counts.loaded.bytes / launch.counts.loaded.sectors == 4
    assert launch.counts.loaded.footprint == x.nbytes
    assert launch.counts.shared_cycles == 32 * launch.counts.shared_requests
    assert gpus.H100.resident_warps(launch) == 2 * (228 // 9)  # blocks of 8 KB, and 1 reserved


def test_shuffles(run):
    x = integers(THREADS // 32, 32, 4)
    sources = (
        torch.where(LANES % 16 >= 3, LANES - 3, LANES),
        torch.where(LANES % 8 < 6, LANES + 2, LANES),
        LANES ^ 5,
        LANES // 4 * 4 + x[..., 3] % 4,
    )
    expected = x.gather(1, torch.stack(torch.broadcast_tensors(*sources), -1))
    assert torch.equal(run("shuffle", x)[0], expected)


def test_votes(run):
    x = integers(THREADS // 32, 32, 4)
    y, _ = run("vote", x)
    assert (y[..., 0] == (x[..., 0] > 0).sum(1, keepdim=True)).all()
    assert (y[..., 1] == (x[..., 1] > 950).any(1, keepdim=True)).all()
    assert (y[..., 2] == (x[..., 2] < 950).all(1, keepdim=True)).all()
    zeros = [32 - (value % 2**32).bit_length() for value in x[..., 3].flatten().tolist()]
    assert y[..., 3].flatten().tolist() == zeros


def test_division(run):
    x = torch.randint(-(2**62), 2**62, (THREADS, 2)) >> torch.randint(0, 62, (THREADS, 2)) | 1
    a, b = x.unbind(1)
    expected = torch.stack([a.div(b, rounding_mode="trunc"), a.int().fmod(b.int())], 1)
    assert torch.equal(run("divide", x)[0], expected)


@pytest.mark.parametrize(
    ("name", "dtype"), [("scale_halves", torch.float16), ("scale_bfloats", torch.bfloat16)]
)
def test_half_precision(run, name, dtype):
    x = torch.randn(THREADS, 2).to(dtype)
    assert torch.equal(run(name, x)[0], (x.flip(1) * torch.tensor([0.3, -1])).to(dtype))


def test_double_precision(run):
    x = torch.randn(THREADS, dtype=torch.float64)
    expected = torch.where(x < 0.5, x * 0.3, x.float().double() + (x * 9).trunc())
    assert torch.equal(run("scale_doubles", x)[0], expected)


def test_lanes_that_diverge_meet_again(run):
    x = integers(THREADS)
    y, launch = run("diverge", x)
    sums = torch.tensor([sum(k * k for k in range(first, 8)) for first in range(8)])
    assert torch.equal(y.long(), sums[x & 7].view(-1, 2).flip(1).flatten())
    assert launch.by_opcode()["SHFL"] == THREADS // 32


def test_asynchronous_copies(run):
    x = integers(THREADS, 12)
    y, launch = run("copy_async", x)
    assert torch.equal(y, x * torch.tensor([1] * 4 + [0] * 4 + [1, 1, 0, 0]))
    assert launch.counts.round_trips == THREADS // 32
    stored = launch.counts.stored  # each request fills half of its sectors
    assert stored.footprint == x.nbytes == 16 * stored.sectors


def test_faults_are_named(run):
    with pytest.raises(InterpreterError, match="sine: .* does not know the modifier .*`"):
        run("sine", torch.randn(THREADS))
    with pytest.raises(InterpreterError, match="outside every tensor, in `LDG.* of block 7"):
        run("copy", integers(THREADS - 1, 4))
    with pytest.raises(InterpreterError, match="misaligned"):
        run("copy", integers(4 * THREADS + 1)[1:])


def test_the_kernels_of_torch_count_but_its_views_do_not():
    x = torch.randn(6, 10)
    with torch_kernels.recorded() as kernels:
        x.view(-1).unsqueeze(0).contiguous().detach().new_empty(5)
        x.t().contiguous()
        torch.zeros_like(x)
        x * 2
    assert [kernel.elements for kernel in kernels] == [120, 60, 120]


def smaller(shape):
    """Keeps which sizes are odd, and room for a kernel's path that skips the edges."""
    most = {2: (260, 1028), 3: (2, 70, 1000), 4: (1, 16, 70, 262), 5: (1, 1, 20, 36, 132)}
    return tuple(min(n, limit + n % 2) for n, limit in zip(shape, most[len(shape)]))


@pytest.mark.parametrize("name", cuda_cost.ROWS)
def test_machine_code_gives_the_values_of_the_cpu(name):
    workload, direction = cuda_cost.ROWS[name]
    small = workload._replace(shape=smaller(workload.shape))
    result = cost.count(small, direction, gpus.A100._replace(processors=2))
    assert not result.mismatch
    assert result.ours
    assert result.traffic >= 2


@pytest.mark.parametrize(
    "name",
    ["series", "series-backward", "denoise", "stationary-inverse", "planes-tiny", "learnable"],
)
def test_small_rows_keep_their_budgets(name):
    workload, direction = cuda_cost.ROWS[name]
    result = cost.count(workload, direction, gpus.A100)
    assert not result.mismatch
    assert not result.misses(workload.budget)


def test_the_command_prints_json(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["cuda_cost.py", "--json", "haar-small*"])
    cuda_cost.main()
    figures = json.loads(capsys.readouterr().out)
    assert list(figures) == ["haar-small", "haar-small-inverse", "haar-small-backward"]
    for row in figures.values():
        assert row.keys() == WORKLOADS["haar-small"].budget._asdict().keys()
        assert (row["traffic"], row["launches"]) == (2, 1)
        assert row["copies"] == pytest.approx({"A100": 1, "H100": 1, "4090": 1}, abs=0.1)


def test_a_missed_budget_fails_the_command(monkeypatch, capsys):
    tight = WORKLOADS["haar-small"]._replace(budget=Budget(instructions=1, copies=0.5))
    monkeypatch.setitem(cuda_cost.ROWS, "haar-small", (tight, ""))
    monkeypatch.setattr(sys, "argv", ["cuda_cost.py", "haar-small"])
    with pytest.raises(SystemExit, match="haar-small is over its budget: copies above 0.5"):
        cuda_cost.main()
    assert "instructions above 1, copies above 0.5" in capsys.readouterr().out


def stored_launch(registers, blocks, threads, shared_bytes, issued, loaded, stored, **counts):
    kernel = Kernel("", registers, 0, 0, text=list(issued), encodings=[], banks=[])
    counted = Counts(Traffic(**loaded), Traffic(**stored), **counts)
    return Launch(kernel, blocks, threads, shared_bytes, list(issued.values()), counted)


@pytest.mark.parametrize("name", SIMULATED)
def test_the_estimate_agrees_with_a_simulation(name):
    """The counts of earlier kernels, and the range of copies that they took in a simulated A100."""
    row = SIMULATED[name]
    seconds = sum(gpus.A100.seconds(stored_launch(**launch)) for launch in row["launches"])
    copies = seconds / gpus.A100.seconds_to_move(2 * row["bytes"])
    assert copies == pytest.approx(statistics.mean(row["copies"]), rel=0.25)
