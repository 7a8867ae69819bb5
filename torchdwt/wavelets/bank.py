"""A map between sequences as plain filters: what a scheme multiplies out to.

A wavelet with no accurate scheme has only this form.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdwt.wavelets.steps import Lift, Rung, Scale, Scheme

Filter = dict[int, float]  # tap by position
FilterBank = tuple[list[float], list[float], list[float], list[float]]


class Bank(NamedTuple):
    """`output[2i + h] = sum(rows[h][k] * input[2i + phase + k])`."""

    phase: int
    rows: tuple[tuple[float, ...], ...]

    def taps(self) -> list[tuple[int, int, float]]:
        """Each nonzero tap as (output position, input position, value)."""
        return [
            (h, self.phase + k, tap)
            for h, row in enumerate(self.rows)
            for k, tap in enumerate(row)
            if tap != 0
        ]

    def matrix(self, dtype: torch.dtype, device: torch.device) -> Tensor:
        return torch.tensor(self.rows, dtype=dtype, device=device)

    def transposed(self) -> Bank:
        return _collect([(source, sink, tap) for sink, source, tap in self.taps()])

    def shifted(self, source: int, sink: int) -> Bank:
        return _collect([(i + sink, j + source, tap) for i, j, tap in self.taps()])


class TensorBank(NamedTuple):
    """A bank whose taps are in a tensor, so that they can have gradients."""

    values: Tensor  # (2, length), as `Definition.taps` gives them
    places: Bank  # holds 1 + the index into the flattened values, or 0 for no tap

    @property
    def phase(self) -> int:
        return self.places.phase

    def matrix(self, dtype: torch.dtype, device: torch.device) -> Tensor:
        """It stacks the taps, because a tensor of their places would be a copy from the host."""
        values = torch.nn.functional.pad(self.values.flatten().to(device, dtype), (1, 0)).unbind()
        taps = [values[int(place)] for row in self.places.rows for place in row]
        return torch.stack(taps).reshape(2, -1)

    def transposed(self) -> TensorBank:
        return TensorBank(self.values, self.places.transposed())

    def shifted(self, source: int, sink: int) -> TensorBank:
        return TensorBank(self.values, self.places.shifted(source, sink))


def _collect(taps: list[tuple[int, int, float]]) -> Bank:
    """The bank with these taps, each given as by `Bank.taps`, at any output position."""
    if not taps:
        raise ValueError("a pair of filters needs a nonzero tap, got only zeros")
    placed = {(i % 2, j - i + i % 2): tap for i, j, tap in taps}
    first, last = min([j for _, j in placed]), max([j for _, j in placed])
    rows = [tuple(placed.get((h, j), 0.0) for j in range(first, last + 1)) for h in (0, 1)]
    return Bank(first, tuple(rows))


def combine(target: Filter, source: Filter, weight: float, pairs: int) -> Filter:
    """`target + weight * source`, with `source` moved on by `pairs` pairs."""
    result = dict(target)
    for position, tap in source.items():
        result[position + 2 * pairs] = result.get(position + 2 * pairs, 0.0) + weight * tap
    return result


def multiply_out(scheme: Scheme | Bank) -> Bank:
    if isinstance(scheme, Bank):
        return scheme
    half: list[Filter] = [{position: 1.0} for position in scheme.source]
    for step in scheme.steps:
        if isinstance(step, Lift):
            for k, tap in enumerate(step.taps):
                half[step.target] = combine(
                    half[step.target], half[1 - step.target], tap, step.offset + k
                )
        elif isinstance(step, Rung):
            half = [
                combine(half[0], half[1], step.slope, step.offset),
                combine(half[1], half[0], -step.slope, -step.offset),
            ]
        else:
            half = [combine({}, half[h], step[h], 0) for h in (0, 1)]
    return _collect([(scheme.sink[h], j, tap) for h in (0, 1) for j, tap in half[h].items()])


def banks_of(filter_bank: Sequence[Sequence[float]]) -> tuple[Bank, Bank]:
    """Analysis and synthesis from PyWavelets' four filters, aligned as in `periodization`."""
    dec_lo, dec_hi, rec_lo, rec_hi = (tuple(taps) for taps in filter_bank)
    phase = 1 - len(dec_lo) // 2
    return Bank(phase, (dec_lo[::-1], dec_hi[::-1])), Bank(phase, (rec_lo, rec_hi)).transposed()


def tensor_bank(taps: Tensor) -> TensorBank:
    """The analysis with these `(2, length)` taps, aligned as in `periodization`."""
    length = int(taps.shape[1])  # a trace would make it a tensor
    rows = tuple(tuple(range(1 + h * length, 1 + (h + 1) * length)) for h in (0, 1))
    return TensorBank(taps, Bank(1 - length // 2, rows))


def tensor_taps(scheme: Scheme, length: int) -> Tensor:
    """`multiply_out` for a scheme whose numbers are tensors: its `(2, length)` taps.

    The filters wrap around, which changes nothing, as all their taps outside `length` cancel.
    """
    learned = next(step for step in scheme.steps if not isinstance(step, Scale))
    like = learned.slope if isinstance(learned, Rung) else learned.taps[0]
    identity = torch.eye(length, dtype=like.dtype, device=like.device)
    half = [identity[(position + length // 2 - 1) % length] for position in scheme.source]
    for step in scheme.steps:
        if isinstance(step, Lift):
            for k, tap in enumerate(step.taps):
                moved = half[1 - step.target].roll(2 * (step.offset + k), 0)
                half[step.target] = half[step.target] + tap * moved
        elif isinstance(step, Rung):
            low, high = half[0].roll(-2 * step.offset, 0), half[1].roll(2 * step.offset, 0)
            half = [half[0].addcmul(step.slope, high), half[1].addcmul(step.slope, low, value=-1)]
        else:
            half = [step.low * half[0], step.high * half[1]]
    rows = {sink % 2: row.roll(-2 * (sink // 2), 0) for sink, row in zip(scheme.sink, half)}
    return torch.stack([rows[0], rows[1]])


def filter_bank_of(analysis: Scheme | Bank, synthesis: Scheme | Bank, length: int) -> FilterBank:
    """The inverse of `banks_of`, for filters of `length` taps."""
    rows = []
    for bank in (multiply_out(analysis), multiply_out(synthesis).transposed()):
        placed = {(h, j): tap for h, j, tap in bank.taps()}
        positions = range(1 - length // 2, length // 2 + 1)
        rows += [[placed.get((h, j), 0.0) for j in positions] for h in (0, 1)]
    return rows[0][::-1], rows[1][::-1], rows[2], rows[3]


def shortest_length(scheme: Scheme) -> int:
    """The least filter length that holds the scheme's filters and its inverse's."""
    banks = multiply_out(scheme), multiply_out(scheme.inverse()).transposed()
    return 2 * max(max(j, 1 - j) for bank in banks for _, j, _ in bank.taps())


def distance(a: Sequence[Sequence[float]], b: Sequence[Sequence[float]]) -> float:
    """The largest difference between two filter banks' taps, relative to each filter's peak."""
    return max(
        max(abs(x - y) for x, y in zip(row, other)) / max(map(abs, row)) for row, other in zip(a, b)
    )


def reconstruction_error(analysis: Bank, synthesis: Bank) -> float:
    """How far analysis then synthesis is from the identity, as the largest wrong tap."""
    rows: list[Filter] = [{j: tap for h, j, tap in analysis.taps() if h == half} for half in (0, 1)]
    error: list[Filter] = [{0: -1.0}, {1: -1.0}]
    for h, j, tap in synthesis.taps():
        error[h] = combine(error[h], rows[j % 2], tap, j // 2)
    return max(abs(tap) for row in error for tap in row.values())
