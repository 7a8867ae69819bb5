"""What a wavelet's bands make of white noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from torchdwt.torch_private import constant_when_compiled
from torchdwt.wavelets.catalogue import by_key
from torchdwt.wavelets.definition import Definition
from torchdwt.wavelets.factorise import is_orthogonal
from torchdwt.wavelets.parametrised import Parametrised
from torchdwt.wavelets.steps import Rung, Scheme


@constant_when_compiled
def _is_orthogonal(key: str) -> bool:
    return is_orthogonal(by_key(key).filter_bank())


def keeps_energy(wavelet: Definition) -> bool:
    """Whether it is orthogonal. One that is being learned must be so whatever it learns."""
    if not wavelet.learned:
        return _is_orthogonal(wavelet.key)
    form = wavelet.analysis
    form = form.start if isinstance(form, Parametrised) else form
    return isinstance(form, Scheme) and isinstance(form.steps[0], Rung)


def _deviations(taps: Any, lags: Any, levels: int) -> list[Any]:
    """For arrays or tensors. `lags` counts from 0 to the filters' length.

    Each level filters and decimates the autocorrelation of the approximation, which is 0 from the
    last lag on.
    """
    length, gains = len(lags) - 1, []
    spans = abs(2 * lags[:, None, None] + lags[:-1, None] - lags[:-1]).clip(max=length)
    autocorrelation = (lags == 0) + 0 * taps[0, 0]
    for _ in range(levels):
        pairs = autocorrelation[spans]
        autocorrelation = pairs @ taps[0] @ taps[0]
        gains += [autocorrelation[0] ** 0.5, (pairs[0] @ taps[1] @ taps[1]) ** 0.5]
    return gains


@constant_when_compiled
def _fixed_gains(key: str, levels: int) -> tuple[float, ...]:
    if _is_orthogonal(key):
        return (1.0,) * (2 * levels)
    taps = np.array(by_key(key).taps(inverse=False))
    return tuple(map(float, _deviations(taps, np.arange(taps.shape[1] + 1), levels)))


def noise_gains(wavelet: Definition, levels: int) -> Sequence[Any]:
    """The standard deviations of the low and then the high band of each level, from the finest.

    They are for noise of variance 1, and are tensors if the wavelet is being learned.
    """
    if not wavelet.learned:
        return _fixed_gains(wavelet.key, levels)
    if keeps_energy(wavelet):
        return (1.0,) * (2 * levels)
    taps = wavelet.taps(inverse=False)
    return _deviations(taps, torch.arange(wavelet.length + 1, device=taps.device), levels)
