"""The one N-D decomposition behind PyWavelets' transforms, and the arguments that they share.

The checks work on shapes alone, so that they can be remembered. Each gives a `Pyramid`.
"""

from __future__ import annotations

import functools
import operator
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.arguments import as_dims, as_int, as_operand, remembered
from torchdwt.engine import learning, linear, symbolic
from torchdwt.engine.axis import Direction, key_of
from torchdwt.engine.maps.pyramid import STATIONARY, Pyramid, band_length, resized
from torchdwt.engine.reference.boundary import MODES, OLD_NAMES
from torchdwt.wavelets import Definition, resolve

MAX_LEVEL = 1000
MAX_DIMS = 16
# A call that recurs skips its checks, if its arguments have types that cannot change.
FIXED = (int, tuple, torch.Size, type(None))

Shape = tuple[int, ...]


def as_mode(mode: Any) -> str:
    """A mode's name, from its name, its old name or its constant in `pywt.Modes`."""
    if isinstance(mode, str) and OLD_NAMES.get(mode, mode) in MODES:
        return OLD_NAMES.get(mode, mode)
    if hasattr(type(mode), "__index__") and 0 <= mode < len(MODES):
        return MODES[mode]
    raise ValueError(f"mode must be one of {', '.join(MODES)}; got {mode!r}")


def as_level(level: Any, name: str = "level") -> int:
    level = operator.index(as_int(level, name))
    if not 0 <= level <= MAX_LEVEL:
        raise ValueError(f"{name} must be 0 or more, and at most {MAX_LEVEL:,}; got {level}")
    return level


def max_level(samples: int, filter_length: int) -> int:
    level = 0
    while samples >= (filter_length - 1) * 2 ** (level + 1):
        level += 1
    return level


def per_axis(value: Any, count: int, name: str, read: Any = lambda one: one) -> tuple[Any, ...]:
    values = list(value) if isinstance(value, list | tuple) else [value]
    if len(values) == 1:
        return (read(values[0]),) * count
    if len(values) != count:
        filters = name == "wavelet" and len(values) == 4 and not isinstance(values[0], str)
        raise ValueError(
            f"{name} must be one {name} or one for each of {count} axes, got {len(values)}"
            + ". For four filters, pass Wavelet.from_filters or an object with a filter_bank"
            * filters
        )
    return tuple(read(one) for one in values)


class Setup(NamedTuple):
    """Checked arguments: a wavelet and a mode for each transformed dim."""

    dims: tuple[int, ...]
    wavelets: tuple[Definition, ...]
    modes: tuple[str, ...]

    def sizes(self, shape: Sequence[int]) -> Shape:
        return tuple(shape[dim] for dim in self.dims)

    def with_sizes(self, shape: Sequence[int], sizes: Sequence[int]) -> Shape:
        return tuple(resized(shape, self.dims, sizes))

    def band_sizes(self, sizes: Sequence[int]) -> Shape:
        return tuple(
            band_length(n, w.length, m) for n, w, m in zip(sizes, self.wavelets, self.modes)
        )

    def signal_sizes(self, band_sizes: Sequence[int]) -> Shape:
        """The even sizes that have such bands. One less along any dim has them too."""
        sizes = []
        for m, wavelet, mode in zip(band_sizes, self.wavelets, self.modes):
            if mode != "periodization" and symbolic.for_example(2 * m < wavelet.length):
                raise ValueError(
                    f"{wavelet.name} in mode {mode!r} gives bands of at least "
                    f"{wavelet.length // 2} samples, got {m}. Use the decomposition's "
                    "wavelet and mode."
                )
            sizes.append(2 * m if mode == "periodization" else 2 * m + 2 - wavelet.length)
        return tuple(sizes)

    def max_level(self, shape: Sequence[int]) -> int:
        """The most levels that leave one coefficient clear of the ends."""
        return min([max_level(n, w.length) for n, w in zip(self.sizes(shape), self.wavelets)])

    def level(self, level: int | None, shape: Sequence[int]) -> tuple[int, str | None]:
        """The number of levels, and a warning if that is too many."""
        if level is None:
            return self.max_level(shape), None
        level = as_level(level)
        if level == 0 or torch.compiler.is_compiling() or level <= self.max_level(shape):
            return level, None
        return level, (
            f"Level value of {level} is too high: every coefficient of that level depends on "
            f"the boundary. dwt_max_level gives {self.max_level(shape)}."
        )

    def check_extensible(self, sizes: Sequence[int]) -> None:
        for n, mode in zip(sizes, self.modes):
            if mode in ("reflect", "antireflect") and n == 1:
                raise ValueError(
                    f"mode {mode!r} needs 2 or more samples along each axis, got {tuple(sizes)}"
                )

    def transform(
        self,
        sizes: Sequence[int],
        bands: Sequence[int],
        direction: Direction,
        gains: Sequence[float] | None = None,
        layout: str = "separate",
    ) -> Transform:
        """The map between a signal of `sizes` and `bands`, numbered as in a `Pyramid`."""
        keys = tuple(wavelet.key or "" for wavelet in self.wavelets)
        gains = (1.0,) * len(bands) if gains is None else tuple(gains)
        fields = keys, self.modes, self.dims, tuple(sizes), tuple(bands), gains, layout
        return Transform(Pyramid(*fields, direction), self.wavelets)


class Transform(NamedTuple):
    pyramid: Pyramid
    wavelets: tuple[Definition, ...]

    def apply(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return learning.apply(self.pyramid, inputs, self.wavelets)


def set_up(shape: Sequence[int], wavelet: Any, mode: Any, axes: Any) -> Setup:
    dims = as_dims(tuple(range(len(shape))) if axes is None else axes, shape, "axis")
    count = len(dims)
    if count > MAX_DIMS:
        raise ValueError(
            f"at most {MAX_DIMS} dims can be transformed, as each doubles the bands; got {count}"
        )
    return Setup(
        dims, per_axis(wavelet, count, "wavelet", resolve), per_axis(mode, count, "mode", as_mode)
    )


def all_bands(levels: int, rank: int) -> list[int]:
    """The approximation, and then the details of each level from the coarsest."""
    count = 2**rank
    details = [d * count + band for d in range(levels - 1, -1, -1) for band in range(1, count)]
    return [(levels - 1) * count, *details]


@remembered
def _decomposition(
    wavelet: Any, shape: Shape, mode: Any, level: int | None, axes: Any
) -> tuple[Transform | None, int, str | None]:
    setup = set_up(shape, wavelet, mode, axes)
    levels, warning = setup.level(level, shape)
    rank, sizes = len(setup.dims), setup.sizes(shape)
    for _ in range(levels):
        setup.check_extensible(sizes)
        sizes = setup.band_sizes(sizes)
    if levels == 0:
        return None, rank, None
    return (
        setup.transform(setup.sizes(shape), all_bands(levels, rank), Direction.FORWARD),
        rank,
        warning,
    )


def at_default_level(x: Tensor, setup: Setup, levels: int) -> Tensor:
    """`x`, in a graph that refuses the sizes whose default is another number of levels."""
    if not symbolic.is_unguarded():
        return x
    sizes = [symbolic.in_graph(n, x.device) for n in setup.sizes(x.shape)]

    def allow(level: int) -> Tensor:
        each = [
            n % 2**level == 0 if mode == STATIONARY else n >= (wavelet.length - 1) * 2**level
            for n, wavelet, mode in zip(sizes, setup.wavelets, setup.modes)
        ]
        return functools.reduce(operator.and_, each)

    return symbolic.refusing(x, [allow(levels + 1), *([~allow(levels)] if levels else [])])


def decompose(
    data: Any, wavelet: Any, mode: Any, level: int | None, axes: Any, warn: bool = True
) -> tuple[list[Tensor], int]:
    """The bands in the order of `all_bands`, and the number of transformed dims."""
    call = wavelet, mode, level, axes
    recurs = type(wavelet) is type(mode) is str and type(level) in FIXED and type(axes) in FIXED
    if recurs and (bands := linear.repeat(call, [data])):
        return bands, data.ndim if axes is None else 1 if type(axes) is int else len(axes)
    x, dtype = as_operand(data, "data")
    transform, rank, warning = _decomposition(wavelet, x.shape, mode, level, axes)
    if warning and warn:
        warnings.warn(warning, stacklevel=4)
    if level is None and symbolic.is_unguarded():
        levels = 0 if transform is None else transform.pyramid.bands[0] // 2**rank + 1
        x = at_default_level(x, set_up(x.shape, wavelet, mode, axes), levels)
    bands = [x] if transform is None else transform.apply([x])
    if recurs and transform is not None and x is data and not warning:
        linear.alias(call, transform.pyramid, x)
    return bands if dtype is None else [band.to(dtype) for band in bands], rank


def keyed_details(bands: Sequence[Tensor], rank: int) -> list[dict[str, Tensor]]:
    """A dict for each level, from details in the order of `all_bands`."""
    keys = [key_of(band, rank) for band in range(1, 2**rank)]
    return [dict(zip(keys, bands[k : k + len(keys)])) for k in range(0, len(bands), len(keys))]


def band_of(key: Any, rank: int) -> int:
    if not isinstance(key, str) or len(key) != rank or any(c not in "ad" for c in key):
        raise ValueError(
            f"a band's key must have one letter, a or d, for each of {rank} axes, "
            f"such as {key_of(1, rank)!r}; got {key!r}"
        )
    return sum([2**k for k in range(rank) if key[rank - 1 - k] == "d"])
