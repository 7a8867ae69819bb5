"""The one N-D decomposition behind PyWavelets' transforms, and the arguments that they share.

The checks work on shapes alone, so that they can be remembered.
"""

import functools
import operator
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.arguments import as_dims, as_int, as_operand, remembered
from torchdwt.engine import symbolic
from torchdwt.engine.axis import Band, Direction, key_of, resized
from torchdwt.engine.dispatch.route import Transform
from torchdwt.engine.maps.pyramid import STATIONARY, Pyramid, all_bands, band_length
from torchdwt.engine.reference.boundary import MODES, OLD_NAMES
from torchdwt.engine.reference.levels import widen
from torchdwt.wavelets import Definition, resolve

MAX_LEVEL = 1000
MAX_DIMS = 16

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

    def check_extensible(self, sizes: Sequence[int], levels: int = 1) -> Shape:
        """Returns the sizes of the bands after so many levels."""
        for _ in range(levels):
            for n, mode in zip(sizes, self.modes):
                if mode in ("reflect", "antireflect") and n == 1:
                    raise ValueError(
                        f"mode {mode!r} needs 2 or more samples along each axis, got {tuple(sizes)}"
                    )
            sizes = self.band_sizes(sizes)
        return tuple(sizes)

    def keys(self) -> tuple[str, ...]:
        return tuple([wavelet.key for wavelet in self.wavelets])

    def transform(self, bands: Sequence[Band], direction: Direction, **options: Any) -> Transform:
        """The map between a signal and these `bands`. `options` go to its `Pyramid`."""
        pyramid = Pyramid(self.keys(), self.modes, self.dims, tuple(bands), direction, **options)
        return Transform(pyramid, self.wavelets)


def check_rank(count: int) -> None:
    if count > MAX_DIMS:
        raise ValueError(
            f"at most {MAX_DIMS} dims can be transformed, as each doubles the bands; got {count}"
        )


def set_up(shape: Sequence[int], wavelet: Any, mode: Any, axes: Any) -> Setup:
    dims = as_dims(tuple(range(len(shape))) if axes is None else axes, shape, "axis")
    check_rank(count := len(dims))
    return Setup(
        dims, per_axis(wavelet, count, "wavelet", resolve), per_axis(mode, count, "mode", as_mode)
    )


def for_extrapolation(x: Tensor, modes: Sequence[str], levels: int) -> Tensor:
    """Extrapolating a level's rounding errors amplifies them, so half precision gets float32."""
    steep = levels > 1 and ("smooth" in modes or "antireflect" in modes)
    return widen(x) if steep else x


class _Decomposition(NamedTuple):
    setup: Setup
    transform: Transform | None
    levels: int
    ample: tuple[tuple[int, int], ...]  # each dim, and a size from which on it needs no check


@remembered(key_of=len)
def _decomposition(
    shape: Shape, wavelet: Any, mode: Any, level: int | None, axes: Any
) -> _Decomposition:
    """With no `level`, only its setup counts."""
    setup = set_up(shape, wavelet, mode, axes)
    levels = 0 if level is None else as_level(level)
    transform = setup.transform(all_bands(levels, len(setup.dims)), "forward") if levels else None
    ample = [(dim, (w.length - 1) * 2**levels) for dim, w in zip(setup.dims, setup.wavelets)]
    return _Decomposition(setup, transform, levels, tuple(ample))


def at_default_level(x: Tensor, setup: Setup, levels: int, fewest: int | None = None) -> Tensor:
    """`x`, in a graph that refuses the sizes that allow more `levels`, or not the `fewest`."""
    if not symbolic.is_unguarded():
        return x
    sizes = [symbolic.in_graph(n, x.device) for n in setup.sizes(x.shape)]

    def allow(level: int) -> Tensor:
        each = [
            n % 2**level == 0 if mode == STATIONARY else n >= (wavelet.length - 1) * 2**level
            for n, wavelet, mode in zip(sizes, setup.wavelets, setup.modes)
        ]
        return functools.reduce(operator.and_, each)

    fewest = levels if fewest is None else fewest
    return symbolic.refusing(x, [allow(levels + 1), *([~allow(fewest)] if fewest else [])])


def decompose(
    data: Any, wavelet: Any, mode: Any, level: int | None, axes: Any, warn: bool = True
) -> tuple[list[Tensor], int]:
    """The bands in the order of `all_bands`, and the number of transformed dims."""
    x, dtype = as_operand(data, "data")
    shape = x.shape
    if level is None:
        setup = _decomposition(shape, wavelet, mode, None, axes).setup
        with symbolic.checking_the_example():
            level = setup.max_level(shape)
        x = at_default_level(x, setup, level)
    setup, transform, levels, ample = _decomposition(shape, wavelet, mode, level, axes)
    may_be_short = symbolic.is_recorded()
    for dim, size in ample:
        may_be_short = may_be_short or shape[dim] < size
    if may_be_short:
        with symbolic.checking_the_example():
            as_dims(setup.dims if axes is None else axes, shape, "axis")
            setup.check_extensible(setup.sizes(shape), levels)
            warning = setup.level(levels, shape)[1]
        if warning and warn:
            warnings.warn(warning, stacklevel=4)
    if x.itemsize < 4 or x.dtype is torch.complex32:
        x, dtype = for_extrapolation(x, setup.modes, levels), x.dtype
    bands = [x] if transform is None else transform.apply([x])
    return bands if dtype is None else [band.to(dtype) for band in bands], len(setup.dims)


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
