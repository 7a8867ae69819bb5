"""The public functions, and the checks of their arguments."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from torchdwt.arguments import Dims, precise_dtype, working_dtype
from torchdwt.engine.axis import Direction
from torchdwt.overlap import overlaps_itself
from torchdwt.tiled import disk
from torchdwt.tiled.aliasing import aliased
from torchdwt.tiled.budget import as_bytes
from torchdwt.tiled.kernel import Kernel
from torchdwt.tiled.passes import Passes
from torchdwt.tiled.route import Route, choose_device
from torchdwt.tiled.stores import Store
from torchdwt.transforms.packed import PackedMode, packed_transform
from torchdwt.wavelets import WaveletLike


def _check_writable(out: Any) -> None:
    if isinstance(out, Tensor):
        if out.requires_grad:
            raise ValueError("out requires grad, but a tiled transform has no gradient. Detach it.")
        if overlaps_itself(out):
            raise ValueError(f"out has elements that share memory (strides {out.stride()})")
    elif not hasattr(out, "__setitem__") or (
        isinstance(out, np.ndarray) and not out.flags.writeable
    ):
        raise ValueError("out is read-only")


def _check_fit(source: Store, out: Store, dtype: torch.dtype) -> None:
    if out.shape != source.shape:
        raise ValueError(f"out must have the source's shape {source.shape}, got {out.shape}")
    if out.dtype != dtype:
        raise TypeError(f"out must have dtype {dtype} for a {source.dtype} source, got {out.dtype}")
    if aliased(source.array, out.array):
        raise ValueError("out overlaps source, but a tiled transform cannot work in place")


@torch.no_grad()  # this fixes a wavelet that is being learned, so that the kernels can run it
def _transform(
    source_array: Any,
    out_array: Any,
    arguments: tuple[WaveletLike, int, Dims, str],
    integer: bool,
    device: Any,
    memory: int | str,
    progress: bool,
    direction: Direction,
) -> None:
    source, out = Store(source_array, "source"), Store(out_array, "out")
    packed, (wavelet,) = packed_transform(
        arguments[0], source.shape, *arguments[1:], integer, direction
    )
    dtype = working_dtype(source.dtype, "source", integer)
    device, memory = choose_device(device, source.device, out.device), as_bytes(memory)
    _check_writable(out_array)
    _check_fit(source, out, dtype)
    if 0 in source.shape:
        return
    route = Route(source.device, device, out.device)
    precise = None if integer else precise_dtype(source.dtype, device)
    kernel = Kernel(packed, wavelet, precise or dtype, device)
    passes = Passes(source, out, kernel, route, memory)
    if out.mapping is not None:
        disk.reserve_map(out.mapping)
    if not progress:
        passes.run(lambda elements: None)
        return
    with tqdm(total=passes.elements * dtype.itemsize, unit="B", unit_scale=True) as bar:
        passes.run(lambda elements: bar.update(elements * dtype.itemsize))


def lwt[Out](
    source: Any,
    out: Out,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: PackedMode = "periodization",
    *,
    integer: bool = False,
    device: torch.device | str | None = None,
    memory: int | str = "256MiB",
    progress: bool = False,
) -> Out:
    """Writes `torchdwt.lwt` of `source` into `out`, a tile at a time, and returns `out`.

    Levels too coarse for a tile need a temporary file: beside `out` if it is an `np.memmap`, and
    otherwise in `TMPDIR`. There is no gradient.

    Args:
        source: any shape. A tensor on any device, an `np.memmap`, an h5py or zarr array, or
            anything else that has `shape` and `dtype` and takes a tuple of slices.
        out: likewise, with the shape of `source` and the dtype that `torchdwt.lwt` would return.
            It must not overlap `source`.
        device: where to compute. By default, where `source` or `out` is, preferring a GPU.
        memory: the bound on all working buffers together, in bytes or as text such as `"2GiB"`.
        progress: show a bar on stderr.

    >>> x = torch.randn(300, 500)
    >>> y = torchdwt.tiled.lwt(x, torch.empty_like(x), "cdf97", 3, (0, 1), memory="1MiB")
    >>> torch.allclose(y, torchdwt.lwt(x, "cdf97", 3, (0, 1)), atol=1e-5)
    True
    """
    arguments = wavelet, level, dim, mode
    _transform(source, out, arguments, integer, device, memory, progress, "forward")
    return out


def ilwt[Out](
    source: Any,
    out: Out,
    wavelet: WaveletLike,
    level: int = 1,
    dim: Dims = -1,
    mode: PackedMode = "periodization",
    *,
    integer: bool = False,
    device: torch.device | str | None = None,
    memory: int | str = "256MiB",
    progress: bool = False,
) -> Out:
    """Writes `torchdwt.ilwt` of `source` into `out`, of the same shape. The rest is as in `lwt`.

    >>> y = torch.tensor([5, 5, 4, 7])
    >>> torchdwt.tiled.ilwt(y, torch.empty_like(y), "haar", integer=True)
    tensor([3, 7, 1, 8])
    """
    arguments = wavelet, level, dim, mode
    _transform(source, out, arguments, integer, device, memory, progress, "inverse")
    return out
