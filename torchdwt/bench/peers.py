"""Other wavelet packages, each behind the same small interface."""

import importlib
import importlib.util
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
    family: str = "dwt"  # or "swt", "modwt", "atrous", "wpt", "cwt", "dtcwt" or "denoise"

    def dims(self) -> tuple[int, ...]:
        return tuple(range(-self.rank, 0))

    def scales(self) -> np.ndarray:
        """Of a continuous transform, where a level is an octave of eight scales."""
        return 2 ** (1 + np.arange(8 * self.level) / 8)


class Entry(NamedTuple):
    forward: Callable[[], Any]
    inverse: Callable[[Any], Any] | None = None


Adapter = Callable[[Any, Tensor, Job], Entry]


def _pywt_name(job: Job) -> str:
    name = resolve(job.wavelet).name
    return {"cdf97": "bior4.4", "cdf53": "bior2.2"}.get(name, name)


def _pywt_arguments(pywt: Any, x: Tensor, job: Job) -> tuple[np.ndarray, Any, tuple[int, ...]]:
    wavelet = pywt.Wavelet(job.wavelet, resolve(job.wavelet).filter_bank())
    return x.numpy(), wavelet, tuple(range(x.ndim - job.rank, x.ndim))


def _pywt_dwt(pywt: Any, x: Tensor, job: Job) -> Entry:
    data, wavelet, axes = _pywt_arguments(pywt, x, job)
    return Entry(
        lambda: pywt.wavedecn(data, wavelet, job.mode, job.level, axes),
        lambda coefficients: pywt.waverecn(coefficients, wavelet, job.mode, axes),
    )


def _pywt_swt(pywt: Any, x: Tensor, job: Job) -> Entry:
    data, wavelet, axes = _pywt_arguments(pywt, x, job)
    return Entry(
        lambda: pywt.swtn(data, wavelet, job.level, axes=axes, trim_approx=True),
        lambda coefficients: pywt.iswtn(coefficients, wavelet, axes),
    )


def _pywt_wpt(pywt: Any, x: Tensor, job: Job) -> Entry:
    data, wavelet, axes = _pywt_arguments(pywt, x, job)

    def forward() -> list[np.ndarray]:
        tree = pywt.WaveletPacketND(data, wavelet, job.mode, job.level, axes)
        return [node.data for node in tree.get_level(job.level)]

    return Entry(forward)


def _pywt_cwt(pywt: Any, x: Tensor, job: Job) -> Entry:
    return Entry(lambda: pywt.cwt(x.numpy(), job.scales(), job.wavelet, method="fft")[0])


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


def _ptwt_dwt(ptwt: Any, x: Tensor, job: Job) -> Entry:
    suffix, wavelet = str(job.rank) if job.rank > 1 else "", _pywt_name(job)
    mode = "periodic" if job.mode == "periodization" else job.mode  # the nearest that it has
    decompose, reconstruct = getattr(ptwt, "wavedec" + suffix), getattr(ptwt, "waverec" + suffix)
    return Entry(
        lambda: decompose(x, wavelet, mode=mode, level=job.level),
        lambda coefficients: reconstruct(coefficients, wavelet),
    )


def _ptwt_cwt(ptwt: Any, x: Tensor, job: Job) -> Entry:
    return Entry(lambda: ptwt.cwt(x, job.scales(), job.wavelet)[0])


def _as_batch(x: Tensor, job: Job) -> Tensor:
    return x if x.ndim == job.rank + 2 else x.reshape(-1, 1, *x.shape[-job.rank :])


def _modules(*names: tuple[str, str]) -> Adapter:
    """For packages with a pair of modules for 1-D and one for 2-D, on (N, C, ...) tensors."""

    def enter(package: Any, x: Tensor, job: Job) -> Entry:
        if job.rank > 2:
            raise ValueError("it has no 3-D transform")
        forward, inverse = (getattr(package, name) for name in names[job.rank - 1])
        options = {"wave": _pywt_name(job), "mode": job.mode}
        analysis, synthesis = forward(J=job.level, **options).to(x), inverse(**options).to(x)
        data = _as_batch(x, job)
        return Entry(lambda: analysis(data), synthesis)

    return enter


def _dual_tree_modules(package: Any, x: Tensor, job: Job) -> Entry:
    if job.rank != 2:
        raise ValueError("its dual-tree transform is 2-D")
    analysis = package.DTCWTForward(biort=job.wavelet, J=job.level).to(x)
    data = _as_batch(x, job)
    return Entry(lambda: analysis(data), package.DTCWTInverse(biort=job.wavelet).to(x))


class Peer(NamedTuple):
    module: str
    adapters: dict[str, Adapter]  # by family
    takes_tensors: bool = True  # and so has gradients, and runs on a GPU


PEERS = {
    "ndwt": Peer("ndwt", {"dwt": _ndwt}, takes_tensors=False),
    "PyWavelets": Peer(
        "pywt",
        {"dwt": _pywt_dwt, "swt": _pywt_swt, "wpt": _pywt_wpt, "cwt": _pywt_cwt},
        takes_tensors=False,
    ),
    "ptwt": Peer("ptwt", {"dwt": _ptwt_dwt, "cwt": _ptwt_cwt}),
    "pytorch_wavelets": Peer(
        "pytorch_wavelets",
        {
            "dwt": _modules(("DWT1DForward", "DWT1DInverse"), ("DWTForward", "DWTInverse")),
            "dtcwt": _dual_tree_modules,
        },
    ),
    "torchwavelets": Peer(
        "torchwavelets", {"dwt": _modules(("DWT1D", "IDWT1D"), ("DWT2D", "IDWT2D"))}
    ),
}
NAMES = tuple(PEERS)


def installed() -> tuple[str, ...]:
    return tuple(name for name in NAMES if importlib.util.find_spec(PEERS[name].module))


def enter(name: str, x: Tensor, job: Job) -> Entry:
    """Raises whatever the package does if it is missing or cannot do the job."""
    peer = PEERS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return peer.adapters[job.family](importlib.import_module(peer.module), x, job)


def leaves(result: Any) -> list[Any]:
    """The arrays in a nest of lists, tuples and dicts."""
    if isinstance(result, dict | list | tuple):
        parts = result.values() if isinstance(result, dict) else result
        return [leaf for part in parts for leaf in leaves(part)]
    return [result]


def flattened(result: Any) -> Tensor:
    """Every number in such a nest. A complex one counts as two, as some packages store it."""
    tensors = map(torch.as_tensor, leaves(result))
    return torch.cat([(torch.view_as_real(x) if x.is_complex() else x).flatten() for x in tensors])
