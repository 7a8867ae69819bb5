"""Other wavelet packages, each behind the same small interface."""

from __future__ import annotations

import importlib
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchdwt.wavelets import resolve


class Job(NamedTuple):
    """A transform of the last `rank` dims. `mode` is "periodization" or "symmetric"."""

    wavelet: str
    level: int
    rank: int
    mode: str


class Entry(NamedTuple):
    forward: Callable[[], Any]
    inverse: Callable[[Any], Any]


def _pywt_name(job: Job) -> str:
    name = resolve(job.wavelet).name
    return {"cdf97": "bior4.4", "cdf53": "bior2.2"}.get(name, name)


def _pywavelets(pywt: Any, x: Tensor, job: Job) -> Entry:
    wavelet = pywt.Wavelet(job.wavelet, resolve(job.wavelet).filter_bank())
    data, axes = x.numpy(), tuple(range(x.ndim - job.rank, x.ndim))
    return Entry(
        lambda: pywt.wavedecn(data, wavelet, job.mode, job.level, axes),
        lambda coefficients: pywt.waverecn(coefficients, wavelet, job.mode, axes),
    )


def _ndwt(ndwt: Any, x: Tensor, job: Job) -> Entry:
    name = {"haar": "db1", "bior4.4": "CDF9_7", "bior2.2": "CDF5_3"}.get(
        _pywt_name(job), _pywt_name(job)
    )
    for short, long in (
        ("db", "Daubechies"),
        ("sym", "Symlet"),
        ("coif", "Coiflet"),
        ("bior", "Bior"),
    ):
        name = re.sub(f"^{short}", long, name).replace(".", "_")
    if job.mode != "periodization" or not hasattr(ndwt.Wavelet, name):
        raise ValueError(f"it has no lifting transform for {job.wavelet} in mode {job.mode}")
    wavelet, data = getattr(ndwt.Wavelet, name), x.numpy()
    axes = list(range(x.ndim - job.rank, x.ndim))
    options = {"bc": ndwt.BoundaryCondition.Periodic, "axes": axes, "level": job.level}
    out, back = np.empty_like(data), np.empty_like(data)
    return Entry(
        lambda: ndwt.lwt(wavelet, data, out=out, **options),
        lambda coefficients: ndwt.ilwt(wavelet, coefficients, out=back, **options),
    )


def _ptwt(ptwt: Any, x: Tensor, job: Job) -> Entry:
    suffix, wavelet = str(job.rank) if job.rank > 1 else "", _pywt_name(job)
    mode = "periodic" if job.mode == "periodization" else job.mode  # the nearest that it has
    decompose, reconstruct = getattr(ptwt, "wavedec" + suffix), getattr(ptwt, "waverec" + suffix)
    return Entry(
        lambda: decompose(x, wavelet, mode=mode, level=job.level),
        lambda coefficients: reconstruct(coefficients, wavelet),
    )


def _modules(*names: tuple[str, str]) -> Callable[[Any, Tensor, Job], Entry]:
    """For packages with a pair of modules for 1-D and one for 2-D, on (N, C, ...) tensors."""

    def enter(package: Any, x: Tensor, job: Job) -> Entry:
        if job.rank > 2:
            raise ValueError("it has no 3-D transform")
        forward, inverse = (getattr(package, name) for name in names[job.rank - 1])
        options = {"wave": _pywt_name(job), "mode": job.mode}
        analysis, synthesis = forward(J=job.level, **options).to(x), inverse(**options).to(x)
        data = x if x.ndim == job.rank + 2 else x.reshape(-1, 1, *x.shape[-job.rank :])
        return Entry(lambda: analysis(data), synthesis)

    return enter


_PEERS = {
    "ndwt": ("ndwt", _ndwt),
    "PyWavelets": ("pywt", _pywavelets),
    "ptwt": ("ptwt", _ptwt),
    "pytorch_wavelets": (
        "pytorch_wavelets",
        _modules(("DWT1DForward", "DWT1DInverse"), ("DWTForward", "DWTInverse")),
    ),
    "torchwavelets": ("torchwavelets", _modules(("DWT1D", "IDWT1D"), ("DWT2D", "IDWT2D"))),
}
NAMES = tuple(_PEERS)


def enter(name: str, x: Tensor, job: Job) -> Entry:
    """Raises whatever the package does if it is missing or cannot do the job."""
    module, adapter = _PEERS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return adapter(importlib.import_module(module), x, job)


def flattened(result: Any) -> Tensor:
    """Every number in a nest of lists, tuples and dicts."""
    if isinstance(result, dict | list | tuple):
        parts = result.values() if isinstance(result, dict) else result
        return torch.cat([flattened(part) for part in parts])
    return torch.as_tensor(result).flatten()
