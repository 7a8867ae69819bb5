"""Stands for each of PyWavelets' private modules, such as `pywt._multilevel`.

It has the helpers that other libraries and the gallery's scripts import, and every public name.
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.exceptions import AxisError

from torchdwt.compat import left_out
from torchdwt.compat.pywt.conversion import Modes, floating
from torchdwt.compat.pywt.layouts import dwt_max_level
from torchdwt.compat.pywt.separable import for_each_axis
from torchdwt.compat.pywt.wavelet_objects import Wavelet, as_wavelet

__all__ = ["AxisError", "draw_2d_wp_basis", "next_fast_len", "wavedec2_keys", "wavedec_keys"]
__path__: list[str] = []  # `_extensions` is a package

MODULES = (
    *("_cwt", "_doc_utils", "_dwt", "_functions", "_mra", "_multidim", "_multilevel", "_swt"),
    *("_thresholding", "_utils", "_wavelet_packets"),
    *("_extensions", "_extensions._dwt", "_extensions._pywt", "_extensions._swt"),
)

_pywt = sys.modules[__name__]
_as_wavelet = as_wavelet


def __getattr__(name: str) -> Any:
    public = vars(sys.modules["torchdwt.compat.pywt"])
    if name in public and not name.startswith("__"):
        return public[name]
    return left_out.attribute_error(__name__)(name)


def _check_dtype(data: Any) -> np.dtype:
    return floating(np.empty(0, getattr(data, "dtype", float))).dtype


def _check_level(sizes: Any, dec_lens: Any, level: int | None) -> int:
    """`level`, or by default the deepest at which every size is longer than its filter."""
    deepest = min(map(dwt_max_level, np.atleast_1d(sizes), np.atleast_1d(dec_lens)))
    if level is None:
        return deepest
    if level < 0:
        raise ValueError(f"level must be 0 or more, got {level}")
    if level > deepest:
        message = f"Level value of {level} is too high: every coefficient feels the boundary"
        warnings.warn(message, stacklevel=2)
    return level


def _wavelets_per_axis(wavelet: Any, axes: Sequence[int]) -> list[Wavelet]:
    return [as_wavelet(one) for one in for_each_axis(wavelet, axes, "wavelet")]


def _modes_per_axis(modes: Any, axes: Sequence[int]) -> list[int]:
    return [Modes.from_object(one) for one in for_each_axis(modes, axes, "modes")]


def next_fast_len(n: int) -> int:
    """The least power of 2 that is at least `n`."""
    return 1 << (int(n) - 1).bit_length()


def _keys(parts: str, level: int) -> list[str]:
    return [
        "a" * depth + part
        for depth in range(level)
        for part in (parts if depth == level - 1 else parts[1:])
    ]


def wavedec_keys(level: int) -> list[str]:
    """The paths, in a tree of packets, of the bands of `wavedec`.

    >>> wavedec_keys(2)
    ['d', 'aa', 'ad']
    """
    return _keys("ad", level)


def wavedec2_keys(level: int) -> list[str]:
    """Likewise for `wavedec2`."""
    return _keys("ahvd", level)


def draw_2d_wp_basis(
    shape: Sequence[int],
    keys: Iterable[str],
    fmt: str = "k",
    plot_kwargs: dict[str, Any] | None = None,
    ax: Any = None,
    label_levels: int = 0,
) -> tuple[Any, Any]:
    """Outlines the packets at `keys`, and names those down to `label_levels`: `(figure, axes)`."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots()[1]
    for key in keys:
        left = sum(shape[0] >> k for k, part in enumerate(key, 1) if part in "hd")
        top = sum(shape[1] >> k for k, part in enumerate(key, 1) if part in "vd")
        width, height = shape[0] >> len(key), shape[1] >> len(key)
        across, down = np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]])
        ax.plot(left + width * across, -top - height * down, fmt, **(plot_kwargs or {}))
        if len(key) <= label_levels:
            ax.text(left + width // 2, -top - height // 2, key, ha="center", va="center")
    ax.set_axis_off()
    ax.axis("square")
    return ax.get_figure(), ax


def deprecated(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` under an old name, which warns."""

    def call(*args: Any, **kwargs: Any) -> Any:
        warnings.warn(f"{name} is deprecated; use {function.__name__}", DeprecationWarning, 2)
        return function(*args, **kwargs)

    return call
