"""The standard comparison: one workload, ours beside a copy and every peer that does the same."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchdwt.bench import peers
from torchdwt.bench.report import Result
from torchdwt.bench.timing import Call, race
from torchdwt.engine.boundary import Mode
from torchdwt.transforms.multilevel import wavedecn, waverecn
from torchdwt.transforms.packed import ilwt, ilwt_, lwt, lwt_
from torchdwt.wavelets import resolve


class Workload(NamedTuple):
    shape: tuple[int, ...]
    wavelet: str
    level: int = 1
    rank: int = 2  # how many of the last dims are transformed
    mode: Mode = "periodization"  # the packed transform; any other mode, wavedecn
    inverse: bool = False
    dtype: str = "float32"
    device: str = "cpu"

    def title(self) -> str:
        return (
            f"{'x'.join(map(str, self.shape))} {self.dtype}, "
            + f"{self.rank}-D {self.wavelet}, level {self.level}"
            + f", {self.mode}" * (self.mode != "periodization")
            + ", inverse" * self.inverse
        )

    def job(self) -> peers.Job:
        return peers.Job(self.wavelet, self.level, self.rank, self.mode)


STANDARD = [
    Workload((4096, 4096), "cdf97"),
    Workload((4096, 4096), "db4", 3),
    Workload((16, 64, 128, 128), "haar"),
    Workload((8, 3, 512, 512), "db4", 3),
    Workload((64, 262144), "db4", 5, rank=1),
    Workload((2**24,), "cdf97", rank=1),
    Workload((2, 256, 128, 128), "db4", rank=3),
]


def ours(x: Tensor, work: Workload) -> dict[str, Call]:
    """A copy, and each way to call torchdwt. What goes in place is left holding noise."""
    out, dims = torch.empty_like(x), range(-work.rank, 0)
    calls: dict[str, Call] = {"copy": lambda: out.copy_(x)}
    if work.mode != "periodization":
        decompose = functools.partial(wavedecn, x, work.wavelet, work.mode, work.level, dims)
        if not work.inverse:
            return calls | {"torchdwt": decompose}
        return calls | {
            "torchdwt": functools.partial(waverecn, decompose(), work.wavelet, work.mode, dims)
        }
    arguments = work.wavelet, work.level, dims
    apart, in_place = (ilwt, ilwt_) if work.inverse else (lwt, lwt_)
    return calls | {
        "torchdwt out=": lambda: apart(x, *arguments, out=out),
        "torchdwt in place": lambda: in_place(out, *arguments),
        "torchdwt": lambda: apart(x, *arguments),
    }


def _does_the_same(name: str, work: Workload) -> bool:
    """Compares responses to impulses at every phase, far from the ends.

    Packages differ in layout, alignment and signs, none of which changes the sorted magnitudes.
    """
    length, level = resolve(work.wavelet).length, work.level
    while level > 1 and (length * 4**level) ** work.rank > 2**21:
        level -= 1
    phases, spacing = 2**level, length * 2**level + 1
    probe = torch.zeros([(phases + 2) * (spacing - 1)] * work.rank)
    probe[(slice(spacing, (phases + 1) * spacing, spacing),) * work.rank] = 1
    probe = probe.to(work.device, getattr(torch, work.dtype))
    theirs = peers.enter(name, probe, work._replace(level=level).job()).forward()
    results = lwt(probe, work.wavelet, level, range(work.rank)), peers.flattened(theirs)
    count = min(probe.numel(), 2000)
    a, b = (y.flatten().abs().cpu().double().topk(count).values for y in results)
    return bool((a - b).abs().max() < max(1e-4, 8 * torch.finfo(probe.dtype).eps) * a.max())


def _peer(name: str, x: Tensor, work: Workload) -> Call:
    if not _does_the_same(name, work):
        raise ValueError("its coefficients differ from ours")
    entry = peers.enter(name, x, work.job())
    coefficients = entry.forward()
    if peers.flattened(coefficients).numel() < x.numel():
        raise ValueError("it returns fewer coefficients than samples")
    return functools.partial(entry.inverse, coefficients) if work.inverse else entry.forward


def compare(work: Workload, seconds: float, rivals: tuple[str, ...] = peers.NAMES) -> Result:
    x = torch.randn(work.shape, dtype=getattr(torch, work.dtype), device=work.device)
    calls, skipped = ours(x, work), {}
    calls["torchdwt"]()  # a bad workload is reported as such, not as every peer's failure
    for name in rivals:
        try:
            calls[name] = _peer(name, x, work)
        except Exception as error:  # a peer may fail in any way
            missing = isinstance(error, ModuleNotFoundError)
            skipped[name] = f"no module {error.name}" if missing else str(error).partition("\n")[0]  # type: ignore[attr-defined]
    return Result(work.title(), math.prod(work.shape), race(calls, seconds, work.device), skipped)
