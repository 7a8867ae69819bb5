"""PyWavelets' twelve transforms, with its signatures and structures, on tensors.

`wavelet` and `mode` may be sequences with one entry for each axis. A band of an axis of `n` samples
has `dwt_coeff_len(n, wavelet, mode)` coefficients; the other dims keep their sizes. In an inverse,
`None` stands for a band of zeros, and `shape`, the original's whole shape, undoes the extra sample
that an odd size otherwise gains.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from torchdwt.arguments import RepeatedDimError, as_int
from torchdwt.capture import by_level, leaf, leaf_returning
from torchdwt.engine.reference.boundary import Mode
from torchdwt.transforms.decomposition import decompose, keyed_details
from torchdwt.transforms.reconstruction import Keys, flattened, reconstruct
from torchdwt.transforms.repeated import decompose_in_turn, reconstruct_in_turn
from torchdwt.wavelets import WaveletLike

Data = Any  # a tensor or an array-like
Modes = Mode | int | Sequence[Mode | int]
Shape = Sequence[int] | None
Axes = Sequence[int] | None

HVD = ("da", "ad", "dd")  # the keys of the horizontal, vertical and diagonal details
TRIPLE = (None, None, None)  # their outline, for `leaf_returning`


def one_axis(axis: int) -> tuple[int]:
    """The argument `axis` as `axes`."""
    return (axis if type(axis) is int else as_int(axis, "axis"),)


def two_axes(axes: Any) -> Sequence[int]:
    if not hasattr(axes, "__len__") or len(axes) != 2:
        raise ValueError(f"axes must be a pair, got {axes!r}")
    return axes


def _described(value: Any) -> str:
    if hasattr(value, "shape"):
        return f"one {type(value).__name__} of shape {tuple(value.shape)}"
    length = f" of length {len(value)}" if hasattr(value, "__len__") else ""
    return f"a {type(value).__name__}{length}"


def as_list(coeffs: Any) -> Sequence[Any]:
    if not isinstance(coeffs, list | tuple) or len(coeffs) == 0:
        raise ValueError(
            f"coeffs must be a list that starts with the approximation, got {_described(coeffs)}"
        )
    return coeffs


def as_triple(details: Any) -> Sequence[Any]:
    """`(cH, cV, cD)`, which may come stacked in one tensor or array."""
    if type(details) is not tuple and isinstance(details, Tensor | np.ndarray) and details.ndim:
        details = details.unbind() if isinstance(details, Tensor) else tuple(details)
    if not isinstance(details, list | tuple) or len(details) != 3:
        raise ValueError(f"2-D details must be a tuple (cH, cV, cD), got {_described(details)}")
    return details


def triples(bands: Sequence[Tensor]) -> list[tuple[Tensor, Tensor, Tensor]]:
    """`(cH, cV, cD)` for each level, from a flat list that has `ad`, `da` and `dd` for each."""
    return list(zip(bands[1::3], bands[0::3], bands[2::3]))


def _split(data: Data, wavelet: Any, mode: Any, axes: Any) -> tuple[list[Tensor], int]:
    """One level, for which PyWavelets lets a dim be named twice."""
    try:
        return decompose(data, wavelet, mode, 1, axes, warn=False)
    except RepeatedDimError:
        return decompose_in_turn(data, wavelet, mode, axes)


def _merge(items: Any, keys: Keys, wavelet: Any, mode: Any, axes: Any, shape: Shape) -> Tensor:
    try:
        return reconstruct(items, keys, wavelet, mode, axes, shape)
    except RepeatedDimError:
        return reconstruct_in_turn(items, keys, wavelet, mode, axes, shape)


@leaf
def dwtn(
    data: Data, wavelet: WaveletLike, mode: Modes = "symmetric", axes: Axes = None
) -> dict[str, Tensor]:
    """One level along `axes`, by default all. A key has `a` or `d` for each axis.

    >>> {key: tuple(band.shape) for key, band in dwtn(torch.ones(8, 5), "db2").items()}
    {'aa': (5, 4), 'ad': (5, 4), 'da': (5, 4), 'dd': (5, 4)}
    """
    bands, rank = _split(data, wavelet, mode, axes)
    return {"a" * rank: bands[0], **keyed_details(bands[1:], rank)[0]}


@leaf
def idwtn(
    coeffs: Mapping[str, Data],
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    axes: Axes = None,
    *,
    shape: Shape = None,
) -> Tensor:
    """The inverse of `dwtn`. A missing key is a band of zeros.

    >>> idwtn(dwtn(torch.ones(8, 5), "db2"), "db2", shape=(8, 5)).shape
    torch.Size([8, 5])
    """
    if not isinstance(coeffs, Mapping):
        raise ValueError(f"coeffs must be a dict of bands, got {type(coeffs).__name__}")
    return _merge(*flattened(None, [coeffs]), wavelet, mode, axes, shape)


@leaf_returning(lambda _: (None, None))
def dwt(
    data: Data, wavelet: WaveletLike, mode: Modes = "symmetric", axis: int = -1
) -> tuple[Tensor, Tensor]:
    """One level along `axis`: `(cA, cD)`.

    >>> dwt([1.0, 2.0, 3.0, 5.0], "haar")[1]
    tensor([-0.7071, -1.4142], dtype=torch.float64)
    """
    (cA, cD), _ = decompose(data, wavelet, mode, 1, one_axis(axis), warn=False)
    return cA, cD


@leaf
def idwt(
    cA: Data,
    cD: Data,
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    axis: int = -1,
    *,
    shape: Shape = None,
) -> Tensor:
    """The inverse of `dwt`.

    >>> idwt(*dwt(torch.tensor([1.0, 2.0, 3.0]), "db2"), "db2", shape=(3,))
    tensor([1.0000, 2.0000, 3.0000])
    """
    return reconstruct([None, cA, cD], (("a", "d"),), wavelet, mode, one_axis(axis), shape)


@leaf_returning(lambda _: (None, TRIPLE))
def dwt2(
    data: Data, wavelet: WaveletLike, mode: Modes = "symmetric", axes: Sequence[int] = (-2, -1)
) -> tuple[Tensor, tuple[Tensor, Tensor, Tensor]]:
    """One level along two axes: `(cA, (cH, cV, cD))`.

    >>> dwt2(torch.tensor([[1.0, 2.0], [4.0, 8.0]]), "haar")
    (tensor([[7.5000]]), (tensor([[-4.5000]]), tensor([[-2.5000]]), tensor([[1.5000]])))
    """
    (cA, cV, cH, cD), _ = _split(data, wavelet, mode, two_axes(axes))
    return cA, (cH, cV, cD)


@leaf
def idwt2(
    coeffs: Sequence[Any],
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    axes: Sequence[int] = (-2, -1),
    *,
    shape: Shape = None,
) -> Tensor:
    """The inverse of `dwt2`.

    >>> idwt2((torch.tensor([[2.0]]), (None, None, None)), "haar")
    tensor([[1., 1.],
            [1., 1.]])
    """
    if len(as_list(coeffs)) != 2:
        raise ValueError(f"coeffs must be (cA, (cH, cV, cD)), got {len(coeffs)} items")
    items = [None, coeffs[0], *as_triple(coeffs[1])]
    return _merge(items, (("aa", *HVD),), wavelet, mode, two_axes(axes), shape)


@leaf_returning(by_level())
def wavedecn(
    data: Data,
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    level: int | None = None,
    axes: Axes = None,
) -> list[Any]:
    """`level` levels along `axes`: `[cA, {key: band}, ...]`, coarsest first.

    The default level is the `dwt_max_level` of the shortest axis; a higher one warns.

    >>> approximation, coarse, fine = wavedecn(torch.ones(16, 16, 16), "db2")
    >>> approximation.shape, fine["dad"].shape
    (torch.Size([6, 6, 6]), torch.Size([9, 9, 9]))
    """
    bands, rank = decompose(data, wavelet, mode, level, axes)
    return [bands[0], *keyed_details(bands[1:], rank)]


@leaf
def waverecn(
    coeffs: Sequence[Any],
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    axes: Axes = None,
    *,
    shape: Shape = None,
) -> Tensor:
    """The inverse of `wavedecn`.

    >>> x = torch.randn(22, 155, 128)
    >>> waverecn(wavedecn(x, "db2", level=2), "db2", shape=x.shape).shape
    torch.Size([22, 155, 128])
    """
    return reconstruct(*flattened(as_list(coeffs)[0], coeffs[1:]), wavelet, mode, axes, shape)


@leaf_returning(by_level())
def wavedec(
    data: Data,
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    level: int | None = None,
    axis: int = -1,
) -> list[Tensor]:
    """`level` levels along `axis`: `[cA, cD_level, ..., cD_1]`.

    >>> [band.shape[-1] for band in wavedec(torch.ones(2, 100), "db4", level=3)]
    [18, 18, 30, 53]
    """
    return decompose(data, wavelet, mode, level, one_axis(axis))[0]


@leaf
def waverec(
    coeffs: Sequence[Data],
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    axis: int = -1,
    *,
    shape: Shape = None,
) -> Tensor:
    """The inverse of `wavedec`.

    >>> waverec(wavedec(torch.ones(2, 99), "db4"), "db4", shape=(2, 99)).shape
    torch.Size([2, 99])
    """
    keys = (("d",),) * (len(as_list(coeffs)) - 1)
    return reconstruct(coeffs, keys, wavelet, mode, one_axis(axis), shape)


@leaf_returning(by_level(TRIPLE))
def wavedec2(
    data: Data,
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    level: int | None = None,
    axes: Sequence[int] = (-2, -1),
) -> list[Any]:
    """`level` levels along two axes: `[cA, (cH, cV, cD), ...]`, coarsest first.

    >>> approximation, coarse, fine = wavedec2(torch.ones(8, 3, 64, 64), "haar", level=2)
    >>> approximation.shape, fine[0].shape
    (torch.Size([8, 3, 16, 16]), torch.Size([8, 3, 32, 32]))
    """
    bands, _ = decompose(data, wavelet, mode, level, two_axes(axes))
    return [bands[0], *triples(bands[1:])]


@leaf
def waverec2(
    coeffs: Sequence[Any],
    wavelet: WaveletLike,
    mode: Modes = "symmetric",
    axes: Sequence[int] = (-2, -1),
    *,
    shape: Shape = None,
) -> Tensor:
    """The inverse of `wavedec2`.

    >>> waverec2(wavedec2(torch.ones(3, 37, 50), "db2"), "db2", shape=(3, 37, 50)).shape
    torch.Size([3, 37, 50])
    """
    details = [band for level in as_list(coeffs)[1:] for band in as_triple(level)]
    return reconstruct(
        [coeffs[0], *details], (HVD,) * (len(coeffs) - 1), wavelet, mode, two_axes(axes), shape
    )
