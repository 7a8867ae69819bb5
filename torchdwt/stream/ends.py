"""The two ends of a stream. Each checks a whole push before any level changes its state."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from torchdwt.arguments import as_int, as_operands, as_tensor, working_dtype
from torchdwt.engine import linear, native
from torchdwt.engine.axis import Direction
from torchdwt.stream import blocks, migration
from torchdwt.stream.levels import by_levels
from torchdwt.stream.running import Merge, Split, held_after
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


def _deserves_a_plan(finest: Tensor, last_size: int) -> bool:
    """Whether pushes have a steady size, so that a plan will recur, or one that dwarfs its cost."""
    return abs(finest.shape[-1] - last_size) <= 1 or finest.numel() >= 1 << 18


class _Stream:
    _size = 0  # of the last push that had no plan, or of its finest band
    _rounding: torch.dtype | None = None  # of the results, if the stream computes more precisely

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int,
        *,
        block: int | None = None,
        edges: Edges = "circular",
    ) -> None:
        self._key = str(resolve(Wavelet(wavelet)).key)  # a learnable wavelet is frozen here
        self._level = as_int(level, "level")
        if not 1 <= self._level <= MAX_LEVEL:
            raise ValueError(f"level must be from 1 to {MAX_LEVEL}, got {level}")
        self._block = _checked_block(block, self._level, edges)
        self._circular = edges == "circular"
        self._format: _Format | None = None
        self._empty = torch.empty(0)  # no samples, in the stream's format
        # What earlier pushes left over. With fixed blocks, that is an unfinished block of each
        # input. A running stream has one tensor instead, whose parts have the lengths `_counts`.
        self._held: list[Tensor] = []
        self._counts: tuple[int, ...] = ()
        self._flushed = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(migration.upgraded(state) if "_levels" in state else state)

    def _check_open(self) -> None:
        if self._flushed:
            name = type(self).__name__
            raise RuntimeError(f"flush() has ended this stream; make a new {name} for the next")

    def _start(self, empty: Tensor) -> None:
        """Sets what the stream holds before its first sample."""
        raise NotImplementedError

    def _push_of(self, inputs: Sequence[Tensor]) -> Split | Merge:
        raise NotImplementedError

    def _repeat(self, items: Sequence[Any]) -> list[Tensor]:
        """A push that has a plan already, which checks its tensors quickly. Or else nothing."""
        if self._format is None or self._block or self._format.dtype != self._empty.dtype:
            return []
        for x in items:
            if type(x) is not Tensor or x.is_nested or not x.ndim:
                return []
        push = self._push_of(items)
        outputs = linear.repeat(push, [*items, *self._held])
        return self._advance(push, outputs) if outputs else []

    def _run(self, push: Split | Merge, inputs: list[Tensor]) -> list[Tensor]:
        """One push of a running stream. The state changes only if it succeeds."""
        finest, inputs = inputs[-1], [*inputs, *self._held]
        if _deserves_a_plan(finest, self._size) and linear.takes_kernels(inputs):
            outputs = native.run(push, inputs, contiguous=True)
        else:
            outputs = by_levels(push, inputs)
        self._size = finest.shape[-1]
        return self._advance(push, outputs)

    def _advance(self, push: Split | Merge, outputs: list[Tensor]) -> list[Tensor]:
        self._held, self._counts = [outputs.pop()], held_after(push)
        return self._rounded(outputs)

    def _run_blocks(
        self, direction: Direction, inputs: list[Tensor], sizes: list[int]
    ) -> list[Tensor]:
        pyramid = blocks.pyramid_of(self._key, self._level, self._block, self._circular, direction)
        outputs, self._held = blocks.push(pyramid, self._held, inputs, sizes)
        return self._rounded(outputs)

    def _accept(self, items: Sequence[Any], name: str) -> list[Tensor]:
        """The items as signals. The first that are accepted set the stream's format."""
        tensors = [as_tensor(item, name) for item in items]
        expected, dtype = self._format, _common_dtype(tensors, name)
        for x in tensors:
            if x.ndim == 0:
                raise ValueError(f"{name} must have shape (..., samples), got a scalar")
            found = x.shape[:-1], dtype, x.device
            expected = expected or _Format(tuple(found[0]), *found[1:])
            if found != expected:
                raise ValueError(
                    f"{name} has {_Format(tuple(found[0]), *found[1:]).contrast(expected)}"
                )
        if linear.needs_derivative(tensors):
            raise RuntimeError(
                f"a stream has no derivatives, and torch is tracking {name}. Detach it or use "
                "torch.no_grad(); to differentiate, call wavedec and waverec with mode='zero'."
            )
        if self._format is None:
            empties = [(name, x.new_empty(*x.shape[:-1], 0)) for x in tensors]
            (self._empty, *_), self._rounding = as_operands(empties)
            self._start(self._empty)
            self._format = expected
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
        if self._has_samples and (bands := self._repeat([block])):
            return bands
        (x,) = self._accept([block], "block")
        bands = self._decompose(x, last=False)
        self._has_samples |= x.shape[-1] > 0
        return bands

    def flush(self) -> list[Tensor]:
        """Ends the signal with zeros, and returns the remaining coefficients."""
        self._check_open()
        if self._has_samples:
            padding = -self._held[0].shape[-1] % self._block if self._block else 0
            zeros = self._empty.new_zeros(*self._empty.shape[:-1], padding)
            bands = self._decompose(zeros, last=True)
        else:
            bands = self._rounded([self._empty.clone() for _ in range(self._level + 1)])
        self._flushed = True
        return bands

    def _start(self, empty: Tensor) -> None:
        overlap = 0 if self._block else by_key(self._key).length - 2  # zeros before the signal
        self._counts = (overlap,) * self._level
        self._held = [empty.new_zeros(*empty.shape[:-1], sum(self._counts))]

    def _decompose(self, x: Tensor, last: bool) -> list[Tensor]:
        if self._block:
            return self._run_blocks(Direction.FORWARD, [x], [self._block])
        return self._run(self._push_of([x])._replace(last=last), [x])

    def _push_of(self, inputs: Sequence[Tensor]) -> Split:
        return Split(self._key, self._counts, inputs[0].shape[-1], last=False)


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
        if outputs := self._repeat(coefficients):
            return outputs[0]
        bands = self._accept(coefficients, "a band")
        if self._block and self._holds_pairs():
            return self._run_by_level(bands)
        if self._block:
            sizes = [self._block >> level for level in (self._level, *range(self._level, 0, -1))]
            return self._run_blocks(Direction.INVERSE, bands, sizes)[0]
        return self._run(self._push_of(bands), bands)[0]

    def _push_of(self, inputs: Sequence[Tensor]) -> Merge:
        return Merge(self._key, self._counts, tuple([band.shape[-1] for band in inputs]))

    def _holds_pairs(self) -> bool:
        """Whether version 0.1 pickled it in the middle of a block: see `migration.compacted`."""
        return len(self._held) > self._level + 1

    def _run_by_level(self, bands: list[Tensor]) -> Tensor:
        x, held = bands[0], []
        for k, detail in enumerate(bands[1:]):
            size = self._block >> (self._level - k)  # of each band of a block at this level
            pyramid = blocks.pyramid_of(self._key, 1, 2 * size, self._circular, Direction.INVERSE)
            (x,), left = blocks.push(pyramid, self._held[2 * k :][:2], [x, detail], [size, size])
            held += left
        self._held = migration.compacted(held)
        return x

    def _start(self, empty: Tensor) -> None:
        self._held = [empty] * (self._level + 1 if self._block else 1)
        self._counts = (0,) * (2 * self._level)

    def flush(self) -> Tensor:
        """Ends the stream, and checks that every coefficient has been used.

        `push` never holds a finished sample back, so the result is empty: `(..., 0)`.
        """
        self._check_open()
        lows, highs = self._counts[::2], self._counts[1::2]
        if self._block:
            lengths = tuple([x.shape[-1] for x in self._held])
            lows, highs = (*lengths[:1], *[0] * self._level), lengths[1:]
            if self._holds_pairs():
                lows, highs = lengths[::2], lengths[1::2]
        for level, low, high in zip(range(self._level, 0, -1), lows, highs):
            # As in waverec, a band of odd length comes back with one value to spare.
            if low + high > 0 if self._block else low - high not in (0, 1):
                raise ValueError(
                    f"the bands are incomplete: level {level} still holds {low} approximation and "
                    f"{high} detail coefficients. Push the rest, such as the analyzer's flush()."
                )
        self._flushed = True
        return self._rounded([self._empty.clone()])[0]
