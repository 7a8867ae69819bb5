"""The one N-D implementation behind PyWavelets' twelve transforms.

Coefficients are `[approximation, details, ...]`, coarsest first, with a dict of bands for a level.
"""

from __future__ import annotations

import operator
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.arguments import as_dims, as_int, as_signal
from torchdwt.engine import linear
from torchdwt.engine.axis import key_of
from torchdwt.engine.boundary import MODES
from torchdwt.engine.level import Level, band_length
from torchdwt.wavelets import Definition, resolve


def as_mode(mode: Any) -> str:
    """A mode's name, from its name or its constant in `pywt.Modes`."""
    if isinstance(mode, str) and mode in MODES:
        return mode
    if hasattr(type(mode), "__index__") and 0 <= mode < len(MODES):
        return MODES[mode]
    raise ValueError(f"mode must be one of {', '.join(MODES)}; got {mode!r}")


def max_level(samples: int, filter_length: int) -> int:
    level = 0
    while samples >= (filter_length - 1) * 2 ** (level + 1):
        level += 1
    return level


def _per_axis(value: Any, count: int, name: str, read: Any) -> tuple[Any, ...]:
    values = list(value) if isinstance(value, list | tuple) else [value]
    if len(values) == 1:
        return (read(values[0]),) * count
    if len(values) != count:
        raise ValueError(
            f"{name} must be one {name} or one for each of {count} axes, got {len(values)}"
        )
    return tuple(read(one) for one in values)


class Setup(NamedTuple):
    """Checked arguments: a wavelet and a mode for each transformed dim."""

    dims: tuple[int, ...]
    wavelets: tuple[Definition, ...]
    modes: tuple[str, ...]

    def sizes(self, shape: Sequence[int]) -> tuple[int, ...]:
        return tuple(shape[dim] for dim in self.dims)

    def with_sizes(self, shape: Sequence[int], sizes: Sequence[int]) -> tuple[int, ...]:
        result = list(shape)
        for dim, size in zip(self.dims, sizes):
            result[dim] = size
        return tuple(result)

    def band_sizes(self, sizes: Sequence[int]) -> tuple[int, ...]:
        return tuple(
            band_length(n, w.length, m) for n, w, m in zip(sizes, self.wavelets, self.modes)
        )

    def signal_sizes(self, band_sizes: Sequence[int]) -> tuple[int, ...]:
        """The even sizes that have such bands. One less along any dim has them too."""
        sizes = []
        for m, wavelet, mode in zip(band_sizes, self.wavelets, self.modes):
            if mode != "periodization" and 2 * m < wavelet.length:
                raise ValueError(
                    f"{wavelet.name} in mode {mode!r} gives bands of at least "
                    f"{wavelet.length // 2} samples, got {m}. Use the decomposition's "
                    "wavelet and mode."
                )
            sizes.append(2 * m if mode == "periodization" else 2 * m + 2 - wavelet.length)
        return tuple(sizes)

    def level(self, level: int | None, shape: Sequence[int]) -> int:
        """By default, the most levels that leave one coefficient clear of the ends."""
        pairs = list(zip(self.sizes(shape), self.wavelets))
        if level is None:
            return min([max_level(n, wavelet.length) for n, wavelet in pairs])
        level = operator.index(as_int(level, "level"))
        if level < 0:
            raise ValueError(f"level must be 0 or more, got {level}")
        if level > 0 and not torch.compiler.is_compiling() and level > self.level(None, shape):
            warnings.warn(
                f"Level value of {level} is too high: every coefficient of that level depends on "
                f"the boundary. dwt_max_level gives {self.level(None, shape)}.",
                stacklevel=4,
            )
        return level

    def apply(
        self,
        inputs: Sequence[Tensor],
        sizes: Sequence[int],
        slots: Sequence[int],
        synthesis: bool,
        gains: Sequence[float] | None = None,
        layout: str = "separate",
    ) -> list[Tensor]:
        """One level, between a signal of `sizes` and the bands in `slots`."""
        for n, mode in () if synthesis else zip(sizes, self.modes):
            if mode in ("reflect", "antireflect") and n == 1:
                raise ValueError(
                    f"mode {mode!r} needs 2 or more samples along each axis, got {tuple(sizes)}"
                )
        keys = tuple(wavelet.key or "" for wavelet in self.wavelets)
        gains = (1.0,) * len(slots) if gains is None else tuple(gains)
        level = Level(
            keys, self.modes, self.dims, tuple(sizes), tuple(slots), gains, layout, synthesis, False
        )
        return linear.apply(level, inputs, self.wavelets)


def set_up(shape: Sequence[int], wavelet: Any, mode: Any, axes: Any) -> Setup:
    dims = as_dims(tuple(range(len(shape))) if axes is None else axes, shape, "axis")
    count = len(dims)
    return Setup(
        dims, _per_axis(wavelet, count, "wavelet", resolve), _per_axis(mode, count, "mode", as_mode)
    )


def analyze(x: Tensor, setup: Setup) -> tuple[Tensor, dict[str, Tensor]]:
    """One level: the approximation and the details."""
    rank = len(setup.dims)
    bands = setup.apply([x], setup.sizes(x.shape), range(2**rank), synthesis=False)
    return bands[0], {key_of(slot, rank): bands[slot] for slot in range(1, 2**rank)}


def decompose(data: Any, wavelet: Any, mode: Any, level: int | None, axes: Any) -> list[Any]:
    x = as_signal(data, "data")
    setup = set_up(x.shape, wavelet, mode, axes)
    levels = []
    for _ in range(setup.level(level, x.shape)):
        x, details = analyze(x, setup)
        levels.append(details)
    return [x, *levels[::-1]]


class _Band(NamedTuple):
    name: str
    slot: int
    tensor: Tensor


def slot_of(key: Any, rank: int) -> int:
    if not isinstance(key, str) or len(key) != rank or any(c not in "ad" for c in key):
        raise ValueError(
            f"a band's key must have one letter, a or d, for each of {rank} axes, "
            f"such as {key_of(1, rank)!r}; got {key!r}"
        )
    return sum([2**k for k in range(rank) if key[rank - 1 - k] == "d"])


def read_bands(details: Any, rank: int, where: str) -> list[_Band]:
    if not isinstance(details, Mapping):
        raise ValueError(
            f"the details{where} must be a dict of bands, got {type(details).__name__}"
        )
    bands = []
    for key, data in details.items():
        name, slot = f"band {key!r}{where}", slot_of(key, rank)
        if data is not None:
            bands.append(_Band(name, slot, as_signal(data, name)))
    return bands


def _check_alike(bands: Sequence[_Band]) -> None:
    model = bands[0]
    for band in bands[1:]:
        a, b = band.tensor, model.tensor
        for what, own, other in (
            ("shape", a.shape, b.shape),
            ("dtype", a.dtype, b.dtype),
            ("device", a.device, b.device),
        ):
            if own != other:
                own, other = (tuple(v) if what == "shape" else v for v in (own, other))  # type: ignore
                raise ValueError(f"{band.name} has {what} {own}, but {model.name} has {other}")


def _cropped(x: Tensor, model: Tensor, dims: Sequence[int]) -> Tensor:
    """An odd size comes back one sample longer, which the next level's details reveal."""
    for dim in dims if x.ndim == model.ndim else ():
        if x.shape[dim] == model.shape[dim] + 1:
            x = x.narrow(dim, 0, model.shape[dim])
    return x


def _shapes(shape: Any, setup: Setup, like: Tensor, levels: int) -> list[tuple[int, ...]]:
    """The shape at each level of a signal of `shape`, coarsest first."""
    shapes = [tuple(as_int(n, "shape") for n in (shape if hasattr(shape, "__len__") else [shape]))]
    if len(shapes[0]) != like.ndim or any(n < 1 for n in setup.sizes(shapes[0])):
        raise ValueError(
            f"shape must be the whole shape of the original, with {like.ndim} dims like its bands "
            f"of shape {tuple(like.shape)}; got {shapes[0]}"
        )
    for _ in range(levels):
        shapes.append(setup.with_sizes(shapes[-1], setup.band_sizes(setup.sizes(shapes[-1]))))
    return shapes[::-1]


def reconstruct(
    approximation: Any, levels: Sequence[Any], wavelet: Any, mode: Any, axes: Any, shape: Any
) -> Tensor:
    """The signal, from levels of details that may lack bands. Without an approximation, the first
    level may hold it under its key."""
    x = None if approximation is None else as_signal(approximation, "the approximation")
    first = levels[0] if levels and isinstance(levels[0], Mapping) else {}
    present = [data for data in [x, *first.values()] if data is not None]
    if not present:
        raise ValueError("the coarsest level needs at least one band, but all are None")
    like = as_signal(present[0], "a band")
    keys = [key for level in levels if isinstance(level, Mapping) for key in level]
    if axes is None and keys and isinstance(keys[0], str) and 0 < len(keys[0]) < like.ndim:
        axes = range(len(keys[0]))  # as PyWavelets has it
    setup = set_up(like.shape, wavelet, mode, axes)
    shapes = None if shape is None else _shapes(shape, setup, like, len(levels))
    if shapes is not None and not levels:
        _check_origin(_Band("the approximation", 0, like), shapes[0], shapes[0])

    for k, details in enumerate(levels):
        where = f" of level {len(levels) - k}" if len(levels) > 1 else ""
        bands = read_bands(details, len(setup.dims), where)
        if x is not None:
            if any(band.slot == 0 for band in bands):
                raise ValueError(f"the details{where} hold a second approximation")
            x = _cropped(x, bands[0].tensor, setup.dims) if bands else x
            bands = [_Band(f"the approximation{where}", 0, x), *bands]
        _check_alike(bands)
        if shapes is None:
            sizes = setup.signal_sizes(setup.sizes(bands[0].tensor.shape))
        else:
            _check_origin(bands[-1], shapes[k], shapes[-1])
            sizes = setup.sizes(shapes[k + 1])
        (x,) = setup.apply(
            [b.tensor for b in bands], sizes, [b.slot for b in bands], synthesis=True
        )
    return like if x is None else x


def _check_origin(band: _Band, expected: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if tuple(band.tensor.shape) != expected:
        raise ValueError(
            f"{band.name} has shape {tuple(band.tensor.shape)}, but an original of shape={shape} "
            f"gives {expected} with this wavelet and mode"
        )
