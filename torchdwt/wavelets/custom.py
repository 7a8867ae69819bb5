"""Wavelets that users describe by their filters: checked, completed and factorised."""

import functools
import warnings
from typing import Any

import numpy as np
import torch

from torchdwt.torch_private import in_dual_level, in_functorch
from torchdwt.wavelets.bank import Bank, FilterBank, distance
from torchdwt.wavelets.catalogue import CATALOGUE
from torchdwt.wavelets.definition import Definition, define, define_bank
from torchdwt.wavelets.factorise import RECONSTRUCTS, factorise
from torchdwt.wavelets.lattice import Exact

MAX_TAPS = 128
_SAME = 1e-9  # taps this close differ only as PyWavelets' tables differ from exact ones
_FILTER_NAMES = ("dec_lo", "dec_hi", "rec_lo", "rec_hi")


def checked_taps(values: Any, name: str, limit: int = MAX_TAPS) -> list[float]:
    """A list, array or tensor of 1 to `limit` finite numbers, as floats."""
    try:
        taps = np.asarray(values.tolist() if isinstance(values, torch.Tensor) else values)
    except ValueError:
        taps = np.asarray(None)
    if taps.ndim != 1 or taps.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a flat sequence of real numbers, got {values!r:.80}")
    if not 1 <= len(taps) <= limit:
        raise ValueError(f"{name} must have 1 to {limit} values, got {len(taps)}")
    if not np.isfinite(taps).all():
        raise ValueError(f"{name} must be finite, got {taps[~np.isfinite(taps)][0]} in it")
    return taps.astype(float).tolist()


def checked_filter(values: Any, name: str) -> list[float]:
    taps = checked_taps(values, name)
    if not any(taps):
        raise ValueError(f"{name} must have a nonzero tap, got only zeros")
    if not 1e-30 <= (peak := max(map(abs, taps))) <= 1e30:
        raise ValueError(f"{name} must have its largest tap between 1e-30 and 1e30, got {peak:g}")
    return taps


@functools.lru_cache(maxsize=128)
def _factorised(
    name: str, filters: tuple[tuple[float, ...], ...], exact: Exact = ()
) -> tuple[Definition, float]:
    """The wavelet nearest to the filters, in steps if it has any, and their round trip's error."""
    known = CATALOGUE.get(name.lower())
    same_length = known is not None and known.length == len(filters[0])
    if known and same_length and distance(filters, known.filter_bank()) < _SAME:
        return known, 0.0
    dec_lo, dec_hi, rec_lo, rec_hi = map(list, filters)
    record, error = factorise((dec_lo, dec_hi, rec_lo, rec_hi), exact)
    return define(name, record), error


def define_filters(name: str, filters: FilterBank, exact: Exact = ()) -> Definition:
    """The wavelet of four filters of one even length, in steps if it has accurate ones."""
    definition, error = _factorised(name, tuple(map(tuple, filters)), exact)
    if error > RECONSTRUCTS:
        warnings.warn(
            f"the filters of wavelet {name!r} do not reconstruct: a round trip is off by "
            f"{error:.2g} of the signal. They will run as convolutions, and not in place.",
            stacklevel=4,
        )
    return definition


def in_steps(wavelet: Definition) -> Definition:
    """A wavelet given by rounded taps as the nearest one that has steps. Any other is unchanged."""
    if not isinstance(wavelet.analysis, Bank):
        return wavelet
    nearest, _ = _factorised(wavelet.name, tuple(map(tuple, wavelet.filter_bank())))
    return wavelet if isinstance(nearest.analysis, Bank) else nearest


@functools.lru_cache(maxsize=128)
def _as_given(nearest: Definition, filters: tuple[tuple[float, ...], ...]) -> Definition:
    """Rounded taps run as convolutions. Steps always reconstruct, so they would move the taps."""
    same = distance(filters, nearest.filter_bank()) < _SAME
    return nearest if same else define_bank(nearest.name, filters)


def is_learned(wavelet: Any) -> bool:
    """Whether its `filter_bank` holds tensors that need gradients."""
    return any(
        getattr(taps, "requires_grad", False) for taps in getattr(wavelet, "filter_bank", ())
    )


def is_unreadable(values: Any) -> bool:
    """Whether reading this on the host would lose its tangent, or freeze it into a graph."""
    if not isinstance(values, torch.Tensor):
        return False
    if in_dual_level() or in_functorch() or torch.compiler.is_compiling() or torch.jit.is_tracing():
        return True
    return values.is_cuda and torch.cuda.is_current_stream_capturing()


def _checked_tensor(values: Any, name: str) -> torch.Tensor:
    """Only the shape is checked, because reading the taps would wait for their device."""
    if not isinstance(values, torch.Tensor):
        return torch.tensor(checked_filter(values, name), dtype=torch.float64)
    if values.ndim != 1 or values.is_complex() or not 1 <= len(values) <= MAX_TAPS:
        raise ValueError(
            f"{name} must be a flat tensor of 1 to {MAX_TAPS} real taps, "
            f"got {values.dtype} of shape {tuple(values.shape)}"
        )
    return values


def define_foreign(wavelet: Any) -> Definition:
    """The wavelet of any object with a `filter_bank`, as PyWavelets reads it."""
    if len(wavelet.filter_bank) != 4:
        raise ValueError(
            f"filter_bank must hold {_FILTER_NAMES}, got {len(wavelet.filter_bank)} items"
        )
    name, learned = str(getattr(wavelet, "name", "") or "custom"), is_learned(wavelet)
    tracked = (learned and torch.is_grad_enabled()) or any(map(is_unreadable, wavelet.filter_bank))
    check: Any = _checked_tensor if tracked else checked_filter
    filters = [check(*pair) for pair in zip(wavelet.filter_bank, _FILTER_NAMES)]
    if len({len(taps) for taps in filters}) > 1:
        raise ValueError(
            f"the filters in filter_bank must have one length, got {[len(f) for f in filters]}. "
            "Wavelet.from_filters aligns filters of different lengths."
        )
    if tracked:
        tensors = [taps for taps in wavelet.filter_bank if isinstance(taps, torch.Tensor)]
        device = tensors[0].device
        if device.type not in ("cpu", "cuda") and tensors[0].dtype != torch.float64:
            filters = [taps.float() for taps in filters]  # the device may have no float64
        bank = torch.stack([taps.to(device) for taps in filters])
        bank = torch.nn.functional.pad(bank, (0, bank.shape[1] % 2))
        return Definition.of_taps(name, bank[:2].flip(1), bank[2:])
    dec_lo, dec_hi, rec_lo, rec_hi = (taps + [0.0] * (len(taps) % 2) for taps in filters)
    given = dec_lo, dec_hi, rec_lo, rec_hi
    if learned:  # between steps of training, they need not reconstruct, and will soon change
        return define_bank(name, given)
    return _as_given(define_filters(name, given), tuple(map(tuple, given)))
