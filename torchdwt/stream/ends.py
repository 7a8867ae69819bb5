"""The two ends of a stream. Each checks a whole push before any level changes its state."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from torchdwt.arguments import as_int, as_operands, as_tensor, working_dtype
from torchdwt.engine.dispatch import route
from torchdwt.stream import migration
from torchdwt.stream.blocks import BlockAnalysis, BlockSynthesis
from torchdwt.stream.running import RunningAnalysis, RunningSynthesis
from torchdwt.wavelets import Wavelet, WaveletLike, resolve
from torchdwt.wavelets.catalogue import by_key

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


def _common_dtype(tensors: Sequence[Tensor], name: str) -> torch.dtype:
    dtypes = {x.dtype for x in tensors}
    if len(dtypes) == 1:
        return tensors[0].dtype
    return functools.reduce(torch.promote_types, [working_dtype(dtype, name) for dtype in dtypes])


class _Stream:
    _rounding: torch.dtype | None = None  # of the results, if the stream computes more precisely

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int,
        *,
        block: int | None = None,
        edges: Edges = "circular",
    ) -> None:
        self._key = resolve(Wavelet(wavelet)).key  # a learnable wavelet is frozen here
        self._level = as_int(level, "level")
        if not 1 <= self._level <= MAX_LEVEL:
            raise ValueError(f"level must be from 1 to {MAX_LEVEL}, got {level}")
        self._block = _checked_block(block, self._level, edges)
        self._circular = edges == "circular"
        self._format: _Format | None = None
        self._empty = torch.empty(0)  # no samples, in the stream's format
        self._filters: Any = None  # with what they hold, from the first push on
        self._flushed = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(migration.upgraded(state, isinstance(self, Synthesizer)))

    def _check_open(self) -> None:
        if self._flushed:
            name = type(self).__name__
            raise RuntimeError(f"flush() has ended this stream; make a new {name} for the next")

    def _start(self, empty: Tensor) -> Any:
        """The filters, as they are before the first sample."""
        raise NotImplementedError

    def _accept(self, items: Sequence[Any], name: str) -> list[Tensor]:
        """The items as signals. The first that are accepted set the stream's format."""
        tensors = [as_tensor(item, name) for item in items]
        expected, dtype = self._format, _common_dtype(tensors, name)
        for x in tensors:
            if x.ndim == 0:
                raise ValueError(f"{name} must have shape (..., samples), got a scalar")
            found = tuple(x.shape)[:-1], dtype, x.device
            expected = expected or _Format(*found)
            if found != expected:
                raise ValueError(f"{name} has {_Format(*found).contrast(expected)}")
        if route.needs_derivative(tensors):
            raise RuntimeError(
                f"a stream has no derivatives, and torch is tracking {name}. Detach it or use "
                "torch.no_grad(); to differentiate, call wavedec and waverec with mode='zero'."
            )
        if self._format is None:
            empties = [(name, x.new_empty(*x.shape[:-1], 0)) for x in tensors]
            (self._empty, *_), self._rounding = as_operands(empties)
            self._filters, self._format = self._start(self._empty), expected
        working = self._empty.dtype
        return [x if x.dtype == working else x.to(working) for x in tensors]

    def _rounded(self, outputs: list[Tensor]) -> list[Tensor]:
        return outputs if self._rounding is None else [x.to(self._rounding) for x in outputs]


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

    _has_samples = False

    @property
    def latency(self) -> int:
        """The most samples that can be waiting for a coarsest coefficient, or a block, to end."""
        return (self._block or 2**self._level) - 1

    def push(self, block: Tensor) -> list[Tensor]:
        """Takes `(..., samples)`, and returns the newly final `[cA, cD_level, ..., cD_1]`."""
        self._check_open()
        (x,) = self._accept([block], "block")
        bands = self._rounded(self._filters.push(x))
        self._has_samples |= x.shape[-1] > 0
        return bands

    def flush(self) -> list[Tensor]:
        """Ends the signal with zeros, and returns the remaining coefficients."""
        self._check_open()
        if self._has_samples:
            bands = self._filters.finish(self._empty)
        else:
            bands = [self._empty.clone() for _ in range(self._level + 1)]
        self._flushed = True
        return self._rounded(bands)

    def _start(self, empty: Tensor) -> Any:
        if self._block:
            return BlockAnalysis(self._key, self._level, self._block, self._circular, [empty])
        counts = [by_key(self._key).length - 2] * self._level  # zeros before the signal
        return RunningAnalysis(self._key, empty.new_zeros(*empty.shape[:-1], sum(counts)), counts)


class Synthesizer(_Stream):
    """Rebuilds a signal as its coefficients arrive. Joined up, the results are `waverec`.

    It takes the same arguments as the `Analyzer` that it undoes.

    >>> x = torch.randn(2, 100)
    >>> analyzer, synthesizer = Analyzer("db2", level=2), Synthesizer("db2", level=2)
    >>> y = synthesizer.push(analyzer.push(x))
    >>> tuple(y.shape), torch.allclose(y, x[:, :94], atol=1e-5)
    ((2, 94), True)
    """

    @property
    def latency(self) -> int:
        """The samples by which it trails its `Analyzer`, on top of that one's latency."""
        return 0 if self._block else (by_key(self._key).length - 2) * (2**self._level - 1)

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
        bands = self._accept(coefficients, "a band")
        return self._rounded([self._filters.push(bands)])[0]

    def _start(self, empty: Tensor) -> Any:
        if self._block:
            held = [empty] * (self._level + 1)
            return BlockSynthesis(self._key, self._level, self._block, self._circular, held)
        return RunningSynthesis(self._key, empty, [0] * (2 * self._level))

    def flush(self) -> Tensor:
        """Ends the stream, and checks that every coefficient has been used.

        `push` never holds a finished sample back, so the result is empty: `(..., 0)`.
        """
        self._check_open()
        for k, counts in enumerate(self._filters.unused() if self._filters else ()):
            if counts:
                raise ValueError(
                    f"the bands are incomplete: level {self._level - k} still holds {counts[0]} "
                    f"approximation and {counts[1]} detail coefficients. Push the rest, such as "
                    "the analyzer's flush()."
                )
        self._flushed = True
        return self._rounded([self._empty.clone()])[0]
