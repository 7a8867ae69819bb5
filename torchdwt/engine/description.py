"""A transform as the kernels' planner reads it: levels between views of numbered buffers.

csrc/core/description.h has the same structures, and parses the text that `text` writes.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from torchdwt.engine.axis import Axis, Direction, is_adjoint, is_inverse, is_synthesis
from torchdwt.engine.reference.boundary import MODES
from torchdwt.wavelets.catalogue import by_key
from torchdwt.wavelets.program import lower
from torchdwt.wavelets.steps import Scheme

Layout = tuple[Sequence[int], Sequence[int]]  # a tensor's shape and strides

_CORRELATION = 2  # in Action of csrc/core/pass.h, after analysis and synthesis


class View(NamedTuple):
    buffer: int  # the inputs come first, then the outputs, then the temporaries
    slices: tuple[
        tuple[int, int, int, int], ...
    ] = ()  # (dim, start, size, step); a dim at most once

    def sliced(self, dim: int, start: int, size: int, step: int = 1) -> View:
        return View(self.buffer, (*self.slices, (dim, start, size, step)))


class Band(NamedTuple):
    number: int  # see `half_of`
    view: View
    gain: float = 1.0


class Level(NamedTuple):
    direction: Direction
    axes: Sequence[Axis]
    signal: View = View(0)
    bands: Sequence[Band] = ()  # those that exist
    taps: Sequence[int] = ()  # for each axis, the tensor that holds them, if they are not fixed
    correlates: bool = False  # adds the gradient of the taps to that tensor instead


class Copy(NamedTuple):
    source: View
    target: View
    size: int  # along the last dim


class Description:
    """Collects the levels of a transform. Dims are negative, as in an `Axis`."""

    def __init__(self, tensors: Sequence[Layout]) -> None:
        self.tensors = tensors
        self.temporaries: list[list[int]] = []
        self.levels: list[Level | Copy] = []
        self.packed = False  # levels have no views; see csrc/core/description.h

    def temporary(self, shape: Sequence[int]) -> View:
        self.temporaries.append(list(shape))
        return View(len(self.tensors) + len(self.temporaries) - 1)

    def text(self, pairs: bool) -> str:
        """With `pairs`, the kernels see complex numbers as one more dim of two reals."""
        tensors = [
            [[*shape, 2], [*(2 * step for step in strides), 1]] if pairs else [[*shape], [*strides]]
            for shape, strides in self.tensors
        ]
        for level in self.levels:
            for index in level.taps if isinstance(level, Level) else ():  # taps are always real
                tensors[index] = [list(numbers) for numbers in self.tensors[index]]
        temporaries = [shape + [2] * pairs for shape in self.temporaries]
        levels = _list(map(self._level, self.levels))
        return f"[{tensors},{temporaries},{int(self.packed)},{levels}]"

    def _dim(self, dim: int) -> int:
        return dim + len(self.tensors[0][0])

    def _view(self, view: View) -> str:
        cuts = [f"[{self._dim(dim)},{start},{n},{step}]" for dim, start, n, step in view.slices]
        return f"[{view.buffer},[{','.join(cuts)}]]"

    def _level(self, level: Level | Copy) -> str:
        if isinstance(level, Copy):  # the low band of a filter with a single tap of 1
            axis = f"[{self._dim(-1)},{level.size},{2 * level.size},0,0,0,[1,1,1,0,-1,[1,0]],[]]"
            return f"[0,[{axis}],{self._view(level.source)},[[0,1,{self._view(level.target)}]]]"
        action = _CORRELATION if level.correlates else int(is_synthesis(level.direction))
        buffers = level.taps or [-1] * len(level.axes)
        axes = _list(self._axis(level.direction, *pair) for pair in zip(level.axes, buffers))
        bands = _list(f"[{b.number},{b.gain},{self._view(b.view)}]" for b in level.bands)
        return f"[{action},{axes},{self._view(level.signal)},{bands}]"

    def _axis(self, direction: Direction, axis: Axis, buffer: int) -> str:
        wavelet, folds = axis.wavelet, is_adjoint(direction)
        taps = steps = "[]"
        if not wavelet.exact:
            values = _taps(wavelet.key, is_inverse(direction), axis.scale) if buffer < 0 else "[]"
            stride, dilation = (1, axis.dilation) if axis.dilation else (2, 1)
            taps = f"[{wavelet.length},{stride},{dilation},{axis.offset()},{buffer},{values}]"
        if self.packed and not (folds and axis.mode == "reflect"):  # steps cannot fold a mirror
            steps = _steps(wavelet.key, direction)
        lengths, mode = f"{axis.samples},{axis.coefficients}", MODES.index(axis.mode)
        return f"[{self._dim(axis.dim)},{lengths},{mode},{int(folds)},{axis.carry},{taps},{steps}]"


def _list(items: Iterable[str]) -> str:
    return f"[{','.join(items)}]"


@functools.lru_cache(maxsize=256)
def _taps(key: str, inverse: bool, scale: float) -> str:
    return str([scale * tap for row in by_key(key).taps(inverse) for tap in row])


@functools.lru_cache(maxsize=256)
def _steps(key: str, direction: Direction) -> str:
    scheme = by_key(key).stage(is_synthesis(direction), is_adjoint(direction))
    if not isinstance(scheme, Scheme):
        return "[]"
    program = lower(scheme)
    return str([program.phase, [list(step) for step in program.instructions]])
