"""The standard comparison: one workload, ours beside a copy and every peer that does the same."""

import math
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

import torchdwt
from torchdwt.bench import peers
from torchdwt.bench.peers import Entry, Job
from torchdwt.bench.report import Result
from torchdwt.bench.stopwatch import Call, race
from torchdwt.engine.reference.boundary import Mode
from torchdwt.wavelets import resolve

_DUAL_TREE_TAPS = 20  # no filter of the dual-tree transform is longer


class Workload(NamedTuple):
    shape: tuple[int, ...]
    wavelet: str  # for the dual-tree transform, its `biort`; for atrous, its `kernel`
    level: int = 1
    rank: int = 2  # how many of the last dims are transformed
    mode: Mode = "periodization"  # in the family "dwt", lwt has this one and wavedec the others
    inverse: bool = False
    dtype: str = "float32"
    device: str = "cpu"
    family: str = "dwt"
    backward: bool = False  # also time each call together with its backward pass

    @property
    def transform(self) -> str:
        if self.family != "dwt":
            return self.family
        return "lwt" if self.mode == "periodization" else "wavedec"

    def title(self) -> str:
        depth = f"{len(self.job().scales())} scales" if self.family == "cwt" else None
        return (
            f"{self.transform} of {'x'.join(map(str, self.shape))} {self.dtype}, "
            + f"{self.rank}-D {self.wavelet}, {depth or f'level {self.level}'}"
            + f", {self.mode}" * (self.mode != "periodization")
            + ", inverse" * self.inverse
            + f", on {self.device}" * (self.device != "cpu")
        )

    def pixels(self) -> int:
        """Of the signal, or of a continuous transform's scalogram."""
        return math.prod(self.shape) * (len(self.job().scales()) if self.family == "cwt" else 1)

    def job(self) -> Job:
        return Job(self.wavelet, self.level, self.rank, self.mode, self.family)


STANDARD = [
    Workload((4096, 4096), "cdf97"),
    Workload((4096, 4096), "db4", 3),
    Workload((16, 64, 128, 128), "haar"),
    Workload((8, 3, 512, 512), "db4", 3),
    Workload((64, 262144), "db4", 5, rank=1),
    Workload((2**24,), "cdf97", rank=1),
    Workload((2, 256, 128, 128), "db4", rank=3),
]


def _our_entry(x: Tensor, work: Workload) -> Entry:
    job: Any = work.job()
    wavelet, level, dims, mode = job.wavelet, job.level, job.dims(), job.mode
    match work.transform:
        case "lwt":
            return Entry(
                lambda: torchdwt.lwt(x, wavelet, level, dims),
                lambda y: torchdwt.ilwt(y, wavelet, level, dims),
            )
        case "wavedec":
            return Entry(
                lambda: torchdwt.wavedecn(x, wavelet, mode, level, dims),
                lambda y: torchdwt.waverecn(y, wavelet, mode, dims),
            )
        case "swt":
            return Entry(
                lambda: torchdwt.swtn(x, wavelet, level, axes=dims, trim_approx=True),
                lambda y: torchdwt.iswtn(y, wavelet, dims),
            )
        case "modwt" if work.rank == 1:
            return Entry(
                lambda: torchdwt.modwt(x, wavelet, level), lambda y: torchdwt.imodwt(y, wavelet)
            )
        case "atrous":
            return Entry(
                lambda: torchdwt.atrous(x, level, dims, wavelet), lambda y: y.sum(dims[0] - 1)
            )
        case "wpt":
            return Entry(
                lambda: torchdwt.wpt(x, wavelet, level, dims, mode),
                lambda y: torchdwt.iwpt(y, wavelet, level, dims, mode),
            )
        case "dtcwt":
            return Entry(
                lambda: torchdwt.dtcwt(x, level, dims, biort=wavelet),
                lambda y: torchdwt.idtcwt(y, dims, biort=wavelet),
            )
        case "denoise":
            return Entry(lambda: torchdwt.denoise(x, wavelet, level, dims, mode), None)
        case "cwt" if work.rank == 1:
            scales = job.scales()
            return Entry(
                lambda: torchdwt.cwt(x, scales, wavelet)[0],
                lambda y: torchdwt.icwt(y, scales, wavelet),
            )
    raise ValueError(f"there is no {work.rank}-D {work.transform}")


def _call(entry: Entry, x: Tensor, work: Workload) -> Call:
    """The workload's direction, and then its backward pass if `x` requires a gradient."""
    call, inputs = entry.forward, [x]
    if work.inverse:
        if entry.inverse is None:
            raise ValueError("its inverse is not timed here")
        coefficients = entry.forward()
        call, inputs = partial(entry.inverse, coefficients), peers.leaves(coefficients)
    if not x.requires_grad:
        return call
    gradients = [torch.randn_like(y) for y in peers.leaves(call())]
    return lambda: torch.autograd.grad(peers.leaves(call()), inputs, gradients)


def ours(x: Tensor, work: Workload) -> dict[str, Call]:
    """A copy, and each way to call torchdwt. What goes in place is left holding noise."""
    out = torch.empty_like(x)
    calls: dict[str, Call] = {"copy": lambda: out.copy_(x)}
    if work.family == "cwt":  # its result dwarfs its input, so that is what to copy
        result = _our_entry(x, work).forward()
        calls["copy"] = partial(torch.empty_like(result).copy_, result)
    if work.transform == "lwt":
        arguments = work.wavelet, work.level, work.job().dims()
        apart = torchdwt.ilwt if work.inverse else torchdwt.lwt
        in_place = torchdwt.ilwt_ if work.inverse else torchdwt.lwt_
        calls["torchdwt out="] = lambda: apart(x, *arguments, out=out)
        calls["torchdwt in place"] = lambda: in_place(out, *arguments)
    for name, signal in _signals("torchdwt", x, work.backward).items():
        calls[name] = _call(_our_entry(signal, work), signal, work)
    return calls


def _signals(name: str, x: Tensor, backward: bool) -> dict[str, Tensor]:
    """The input of each of a package's rows."""
    return {name: x} | ({f"{name} + backward": x.detach().requires_grad_()} if backward else {})


def _does_the_same(name: str, work: Workload) -> bool:
    """Compares responses to impulses at every phase, far from the ends.

    Packages differ in layout, alignment and signs, none of which changes the sorted magnitudes.
    """
    if work.family == "cwt":
        return True  # the peers only approximate it, though with the same wavelet and scales
    length = _DUAL_TREE_TAPS if work.family == "dtcwt" else resolve(work.wavelet).length
    level = work.level
    while level > 1 and (length * 4**level) ** work.rank > 2**21:
        level -= 1
    phases, spacing = 2**level, length * 2**level + 1
    probe = torch.zeros([(phases + 2) * (spacing - 1)] * work.rank)
    probe[(slice(spacing, (phases + 1) * spacing, spacing),) * work.rank] = 1
    probe, work = probe.to(work.device, getattr(torch, work.dtype)), work._replace(level=level)
    entries = _our_entry(probe, work), peers.enter(name, probe, work.job())
    count = min(probe.numel(), 2000)
    a, b = (peers.flattened(one.forward()).abs().cpu().double().topk(count)[0] for one in entries)
    return bool((a - b).abs().max() < max(1e-4, 8 * torch.finfo(probe.dtype).eps) * a.max())


def _peer(name: str, x: Tensor, work: Workload) -> Call:
    if not _does_the_same(name, work):
        raise ValueError("its coefficients differ from ours")
    entry = peers.enter(name, x, work.job())
    if peers.flattened(entry.forward()).numel() < x.numel():
        raise ValueError("it returns fewer coefficients than samples")
    call = _call(entry, x, work)
    call()
    return call


def compare(work: Workload, seconds: float, rivals: tuple[str, ...] = peers.NAMES) -> Result:
    x = torch.randn(work.shape, dtype=getattr(torch, work.dtype), device=work.device)
    calls, skipped = ours(x, work), {}
    calls["torchdwt"]()  # a bad workload is reported as such, not as every peer's failure
    for name in rivals:
        peer = peers.PEERS[name]
        if work.family not in peer.adapters or not (x.is_cpu or peer.takes_tensors):
            continue
        for row, signal in _signals(name, x, work.backward and peer.takes_tensors).items():
            try:
                calls[row] = _peer(name, signal, work)
            except Exception as error:  # a peer may fail in any way
                skipped[row] = str(error).partition("\n")[0]
                break
    return Result(work.title(), work.pixels(), race(calls, seconds, work.device), skipped)
