"""The power of Morlet wavelets over time, at frequencies in hertz."""

from typing import Any, Literal

import torch
from torch import Tensor

from torchdwt.arguments import as_dims, as_int, as_operand
from torchdwt.capture import leaf
from torchdwt.engine.fft import banks
from torchdwt.engine.fft.operator import is_varying, numbers_in
from torchdwt.engine.symbolic import real_dtype
from torchdwt.transforms.continuous import (
    ContinuousMode,
    as_hop,
    as_number,
    as_vector,
    check_mode,
    filtered,
)

ScalogramNorm = Literal["amplitude", "energy"]


@leaf
def scalogram(
    x: Any,
    frequencies: Any,
    sample_rate: float = 1.0,
    *,
    cycles: Any = 7.0,
    hop: int = 1,
    power: float | None = 2.0,
    dim: int = -1,
    mode: ContinuousMode = "zero",
    norm: ScalogramNorm = "amplitude",
) -> Tensor:
    """The power of `x` at each frequency over time, from its convolution W with Morlet wavelets.

    Args:
        x: real or complex, of any shape.
        frequencies: one or more, in the units of `sample_rate`, and at most half of it.
        cycles: one number, or one for each frequency. A wavelet's Gaussian has a standard deviation
            of `cycles / (2π * frequency)`. More cycles resolve frequency better, and time worse.
        hop: the samples for each column. The last column may have fewer.
        power: 2 gives the mean of `|W|²` over each column, and 1 the square root of that. None
            gives the complex W at each column's first sample.
        dim: the dim of time.
        mode: how the signal continues past its ends.
        norm: with "amplitude", a real tone of amplitude A gives `|W| = A`. With "energy", the
            squares of a wavelet sum to 2, as in MNE.

    Returns:
        The frequencies are a new dim just before `dim`: `(N, C, T) -> (N, C, F, ceil(T / hop))`.

    >>> x = 3 * torch.sin(2 * torch.pi * 10 * torch.arange(1000) / 250)
    >>> y = scalogram(x, [5, 10, 20], 250, hop=100)
    >>> y.shape, y[:, 5].round(decimals=2)
    (torch.Size([3, 10]), tensor([0., 9., 0.]))
    """
    x, rounding = as_operand(x, "x")
    (dim,) = as_dims(as_int(dim, "dim"), x.shape, "dim")
    bank, values = as_morlets(frequencies, sample_rate, cycles, norm)
    check_mode(mode)
    exponent, dtype = as_power(power), rounding or x.dtype
    dtype = real_dtype(dtype) if exponent else torch.promote_types(dtype, torch.complex64)
    y = filtered(x.movedim(dim, -1), bank, values, mode, as_hop(hop), dtype, exponent, dim=-2)
    return y if dim == -1 else y.movedim((-2, -1), (dim - 1, dim))


def as_morlets(
    frequencies: Any, sample_rate: Any, cycles: Any, norm: str
) -> tuple[banks.Bank, list[Tensor]]:
    """The bank, and its values: the frequencies and the cycles."""
    if norm not in ("amplitude", "energy"):
        raise ValueError(f"norm must be 'amplitude' or 'energy', got {norm!r}")
    sample_rate = as_number(sample_rate, "sample_rate")
    frequencies, cycles = as_vector(frequencies, "frequencies"), as_vector(cycles, "cycles")
    if is_varying(frequencies) or is_varying(cycles):
        raise ValueError(
            "scalogram has no gradient for frequencies or cycles. Detach them, or learn the "
            "scales of cwt."
        )
    if (numbers := numbers_in(frequencies)) is not None:
        banks.check_frequencies(numbers, sample_rate)
    banks.check_cycles(counts := numbers_in(cycles) or [])
    if torch.jit.is_tracing():  # where a size is a tensor
        wanted, given = len(numbers or []), len(counts)
    else:
        wanted, given = len(frequencies), len(cycles)
    if given not in (1, wanted):
        raise ValueError(
            f"cycles must be one number, or one for each of the {wanted} frequencies, got {given}"
        )
    return banks.morlets(sample_rate, norm), [frequencies, cycles]


def as_power(power: Any) -> int:
    """The engine's form of it, in which None is 0."""
    if isinstance(power, bool) or power not in (1, 2, None):
        raise ValueError(f"power must be 2, 1 or None, got {power!r}")
    return 0 if power is None else 1 if power == 1 else 2
