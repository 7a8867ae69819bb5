"""ptwt's trees of packets: dicts from paths to tensors, which are filled as they are read."""

import itertools
from collections import UserDict
from collections.abc import Iterable
from typing import Any, Self, get_args

from torch import Tensor

import torchdwt
from torchdwt.compat.ptwt.constants import OrthogonalizeMethod
from torchdwt.compat.ptwt.functions import NO_MATRICES, Axes, as_axes, bands_of, native
from torchdwt.compat.pywt import Wavelet
from torchdwt.compat.pywt.nodes import KEYS_1D, KEYS_2D, grid_by_frequency, paths_by_frequency
from torchdwt.transforms.decomposition import band_of


def _natural(parts: Iterable[str], level: int) -> list[str]:
    return ["".join(path) for path in itertools.product(parts, repeat=level)]


def _is_natural(order: str) -> bool:
    if order not in ("natural", "freq"):
        raise ValueError(f"order must be 'freq' or 'natural', got {order!r}")
    return order == "natural"


class _Packets(UserDict[str, Tensor]):
    _keys: dict[str, str]  # the key in `dwtn` of each letter of a path
    _dims: tuple[int, ...]

    def __init__(
        self, data: Tensor | None, wavelet: Any, mode: str, maxlevel: int | None, method: str
    ) -> None:
        if mode == "boundary" or method not in get_args(OrthogonalizeMethod):
            raise NotImplementedError(NO_MATRICES)
        super().__init__()
        self.wavelet = Wavelet(wavelet) if isinstance(wavelet, str) else wavelet
        self.mode, self.orthogonalization = mode, method
        self.maxlevel: int | None = None
        if data is not None:
            self.transform(data, maxlevel)

    def transform(self, data: Tensor, maxlevel: int | None = None) -> Self:
        """Starts again from `data`. Nothing is computed until it is read."""
        self.data = {"": data}
        if maxlevel is None:
            maxlevel = torchdwt.dwtn_max_level(data.shape, native(self.wavelet), self._dims)
        self.maxlevel = maxlevel
        return self

    def initialize(self, keys: Iterable[str]) -> None:
        """Computes these nodes now."""
        for key in keys:
            self[key]

    def __getitem__(self, key: str) -> Tensor:
        if self.maxlevel is None or (not key and key not in self.data):
            raise ValueError("the tree has no data; give it some with transform()")
        if len(key) > self.maxlevel:
            raise KeyError(f"path {key!r} goes below maxlevel, which is {self.maxlevel}")
        if key not in self.data:
            if key[-1] not in self._keys:
                raise ValueError(f"a path has the letters {list(self._keys)}, got {key!r}")
            bands = bands_of(self[key[:-1]], self.wavelet, self.mode, 1, self._dims)
            for part, name in self._keys.items():
                self.data[key[:-1] + part] = bands[band_of(name, len(name))]
        return self.data[key]

    def reconstruct(self) -> Self:
        """Recomputes every node from those at `maxlevel`, which must all exist."""
        if self.maxlevel is None:
            self.maxlevel = max(map(len, self.data), default=0)
        for level in reversed(range(self.maxlevel)):
            for path in _natural(self._keys, level):
                if missing := [path + part for part in self._keys if path + part not in self.data]:
                    raise KeyError(f"nodes {missing} are missing; initialize() computes them")
                bands = {name: self.data[path + part] for part, name in self._keys.items()}
                signal = torchdwt.idwtn(bands, native(self.wavelet), "zero", self._dims)
                if path and path in self.data:  # the root keeps the extra sample of an odd size
                    for dim in self._dims:
                        size = min(signal.shape[dim], self.data[path].shape[dim])
                        signal = signal.narrow(dim, 0, size)
                self.data[path] = signal
        return self


class WaveletPacket(_Packets):
    """The packets of a signal along `axis`, by paths of "a" and "d".

    >>> tree = WaveletPacket(torch.ones(3, 16), "haar")
    >>> tree["ad"].shape, tree.get_level(2)
    (torch.Size([3, 4]), ['aa', 'ad', 'dd', 'da'])
    """

    def __init__(
        self,
        data: Tensor | None,
        wavelet: Any,
        mode: str = "reflect",
        maxlevel: int | None = None,
        axis: Axes = None,
        orthogonalization: str = "qr",
    ) -> None:
        self._keys, self._dims = KEYS_1D, as_axes(axis, 1)
        (self.axis,) = self._dims
        super().__init__(data, wavelet, mode, maxlevel, orthogonalization)

    @staticmethod
    def get_level(level: int, order: str = "freq") -> list[str]:
        """The paths of a level, by frequency ("freq") or in "natural" order."""
        return _natural(KEYS_1D, level) if _is_natural(order) else paths_by_frequency(level)


class WaveletPacket2D(_Packets):
    """The packets of an image along two `axes`, by paths of "a", "h", "v" and "d".

    `separable` changes no value, because every level is separable.

    >>> WaveletPacket2D(torch.ones(3, 8, 16), "haar")["ah"].shape
    torch.Size([3, 2, 4])
    """

    def __init__(
        self,
        data: Tensor | None,
        wavelet: Any,
        mode: str = "reflect",
        maxlevel: int | None = None,
        axes: Axes = None,
        orthogonalization: str = "qr",
        separable: bool = False,
    ) -> None:
        self.axes, self.separable = as_axes(axes, 2), separable
        self._keys, self._dims = KEYS_2D, self.axes
        super().__init__(data, wavelet, mode, maxlevel, orthogonalization)

    @staticmethod
    def get_natural_order(level: int) -> list[str]:
        """The paths of a level as one list."""
        return _natural(KEYS_2D, level)

    @staticmethod
    def get_freq_order(level: int) -> list[list[str]]:
        """The paths of a level, in rows and columns that each go from low to high."""
        return grid_by_frequency(level) if level else []

    @classmethod
    def get_level(cls, level: int, order: str = "freq") -> list[Any]:
        """`get_freq_order` or, if `order` is "natural", `get_natural_order`."""
        return cls.get_natural_order(level) if _is_natural(order) else cls.get_freq_order(level)
