"""The two ends of a stream. Each checks a whole push before any level changes its state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchdwt.arguments import as_int, as_signal, as_tensor
from torchdwt.engine import linear
from torchdwt.stream.arrays import Array, to_array, to_tensor
from torchdwt.stream.filters import Filters
from torchdwt.stream.levels import Framing, Merger, Splitter
from torchdwt.wavelets import Wavelet, WaveletLike, resolve

Edges = Literal["circular", "truncated"]

MAX_LEVEL = 32


class _Format(NamedTuple):
    """What must stay the same throughout a stream."""

    channels: tuple[int, ...]
    dtype: torch.dtype
    device: torch.device

    def contrast(self, stream: _Format) -> str:
        fields = zip(self._fields, self, stream)
        return "; ".join(f"{what} {a}, but the stream has {b}" for what, a, b in fields if a != b)


def _checked_block(block: Any, level: int, edges: str) -> int:
    """The size of the fixed blocks, or 0 for a running stream."""
    if edges not in ("circular", "truncated"):
        raise ValueError(f"edges must be 'circular' or 'truncated', got {edges!r}")
    if block is None:
        if edges != "circular":
            raise ValueError(f"edges={edges!r} needs fixed blocks; give their size as block=")
        return 0
    block = as_int(block, "block")
    if block < 1 or block % 2**level:
        raise ValueError(f"block must be a positive multiple of 2**level = {2**level}, got {block}")
    return block


class _Stream:
    _kind: type[Splitter | Merger]

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int,
        *,
        block: int | None = None,
        edges: Edges = "circular",
    ) -> None:
        self._wavelet = resolve(Wavelet(wavelet))  # which freezes one that is being learned
        self._level = as_int(level, "level")
        if not 1 <= self._level <= MAX_LEVEL:
            raise ValueError(f"level must be from 1 to {MAX_LEVEL}, got {level}")
        self._block = _checked_block(block, self._level, edges)
        self._circular = edges == "circular"
        self._format: _Format | None = None
        self._empty = torch.empty(0)  # no samples, in the stream's format
        self._levels: list[Any] = []  # finest first
        self._flushed = False

    def _check_open(self) -> None:
        if self._flushed:
            name = type(self).__name__
            raise RuntimeError(f"flush() has ended this stream; make a new {name} for the next")

    def _start(self, empty: Tensor) -> None:
        self._empty, array = empty, to_array(empty)
        filters = Filters(self._wavelet, array)
        self._levels = [
            self._kind(filters, Framing(self._block >> finer, self._circular), array)
            for finer in range(self._level)
        ]

    def _accept(self, items: Sequence[Any], name: str) -> list[Array]:
        """The items as signals. The first that are accepted set the stream's format."""
        tensors = [as_tensor(item, name) for item in items]
        expected = self._format
        for x in tensors:
            if x.ndim == 0:
                raise ValueError(f"{name} must have shape (..., samples), got a scalar")
            found = tuple(x.shape)[:-1], x.dtype, x.device
            expected = expected or _Format(*found)
            if found != expected:
                raise ValueError(f"{name} has {_Format(*found).contrast(expected)}")
        if linear.needs_derivative(tensors):
            raise RuntimeError(
                f"a stream has no derivatives, and torch is tracking {name}. Detach it or use "
                "torch.no_grad(); to differentiate, call wavedec and waverec with mode='zero'."
            )
        if self._format is None:
            self._start(as_signal(tensors[0].new_empty(*tensors[0].shape[:-1], 0), name))
            self._format = expected
        dtype = self._empty.dtype
        return [to_array(x if x.dtype == dtype else x.to(dtype)) for x in tensors]


class Analyzer(_Stream):
    """Decomposes a signal as it arrives. Joined up, the results are `wavedec(mode="zero")`.

    Args:
        wavelet: a name from `wavelist()`, a `Wavelet`, or any object with a `filter_bank`.
        level: from 1 to 32.
        block: transform each run of this many samples alone instead. A multiple of `2**level`.
        edges: of those blocks. `"circular"` wraps around, as `periodization` does, and inverts
            exactly. `"truncated"` reads zeros beyond a block, and inverts except near its ends.

    >>> analyzer = Analyzer("db2", level=2)
    >>> [tuple(band.shape) for band in analyzer.push(torch.randn(2, 11))]
    [(2, 2), (2, 2), (2, 5)]
    >>> [tuple(band.shape) for band in analyzer.flush()]
    [(2, 3), (2, 3), (2, 2)]
    """

    _kind = Splitter
    _has_samples = False

    @property
    def latency(self) -> int:
        """The most samples that can be waiting for a coarsest coefficient, or a block, to end."""
        return (self._block or 2**self._level) - 1

    def push(self, block: Tensor) -> list[Tensor]:
        """Takes `(..., samples)`, and returns the newly final `[cA, cD_level, ..., cD_1]`."""
        self._check_open()
        (x,) = self._accept([block], "block")
        self._has_samples |= x.shape[-1] > 0
        return self._decompose(x, last=False)

    def flush(self) -> list[Tensor]:
        """Ends the signal with zeros, and returns the remaining coefficients."""
        self._check_open()
        self._flushed = True
        if not self._has_samples:
            return [self._empty.clone() for _ in range(self._level + 1)]
        return self._decompose(to_array(self._empty), last=True)

    def _decompose(self, x: Array, last: bool) -> list[Tensor]:
        details = []
        with np.errstate(all="ignore"):  # as in torch, an overflow is a value and not a warning
            for splitter in self._levels:
                x, high = splitter.push(x, last)
                details.append(high)
        return [to_tensor(band) for band in (x, *details[::-1])]


class Synthesizer(_Stream):
    """Rebuilds a signal as its coefficients arrive. Joined up, the results are `waverec`.

    It takes the same arguments as the `Analyzer` that it undoes.

    >>> x = torch.randn(2, 100)
    >>> analyzer, synthesizer = Analyzer("db2", level=2), Synthesizer("db2", level=2)
    >>> y = synthesizer.push(analyzer.push(x))
    >>> tuple(y.shape), torch.allclose(y, x[:, :94], atol=1e-5)
    ((2, 94), True)
    """

    _kind = Merger

    @property
    def latency(self) -> int:
        """The samples by which it trails its `Analyzer`, on top of that one's latency."""
        return 0 if self._block else (self._wavelet.length - 2) * (2**self._level - 1)

    def push(self, coefficients: Sequence[Tensor]) -> Tensor:
        """Takes more of `[cA, cD_level, ..., cD_1]`, and returns the newly final `(..., n)`."""
        self._check_open()
        if not isinstance(coefficients, list | tuple):
            raise TypeError(
                f"coefficients must be a list of bands, got {type(coefficients).__name__}"
            )
        if len(coefficients) != self._level + 1:
            raise ValueError(
                f"coefficients must be [cA, cD_{self._level}, ...], {self._level + 1} bands for "
                f"level {self._level}; got {len(coefficients)}"
            )
        x, *details = self._accept(coefficients, "a band")
        with np.errstate(all="ignore"):
            for merger, high in zip(self._levels[::-1], details):
                x = merger.push(x, high)
        return to_tensor(x)

    def flush(self) -> Tensor:
        """Ends the stream, and checks that every coefficient has been used.

        `push` never holds a finished sample back, so the result is empty: `(..., 0)`.
        """
        self._check_open()
        for level, merger in reversed(list(enumerate(self._levels, 1))):
            low, high = merger.low.shape[-1], merger.high.shape[-1]
            # As in waverec, a band of odd length comes back with one value to spare.
            if low + high > 0 if self._block else low - high not in (0, 1):
                raise ValueError(
                    f"the bands are incomplete: level {level} still holds {low} approximation and "
                    f"{high} detail coefficients. Push the rest, such as the analyzer's flush()."
                )
        self._flushed = True
        return self._empty.clone()
