"""The lattice as Tim Edwards writes it: a gain `gamma` for each rung, and a scale `beta`.

From "Discrete Wavelet Transforms: Theory and Implementation" (1991). The branches `s` and `d` start
as the even and the odd input, and `d` waits one pair between rungs. At the end `d` is the low band.
Here a branch is its weights on the input, oldest sample first, which for `d` ends as `dec_lo`.
"""

from collections.abc import Sequence
from decimal import Decimal, localcontext

import numpy as np

from torchdwt.wavelets.lattice import DIGITS, orthogonal_pair


def _low_pass(rotations: np.ndarray) -> np.ndarray:
    s, d = np.eye(2, dtype=rotations.dtype)
    for k, (cos, sin) in enumerate(rotations):
        if k:
            s, d = np.pad(s, (2, 0)), np.pad(d, (0, 2))
        if k % 2:
            s, d = cos * s - sin * d, sin * s + cos * d
        else:
            s, d = sin * s - cos * d, cos * s + sin * d
    return d


def low_pass_of(gammas: Sequence[float]) -> np.ndarray:
    """The low-pass filter of unit energy that a lattice with a positive beta has."""
    return _low_pass(np.array([np.array([1, gamma]) / np.hypot(1, gamma) for gamma in gammas]))


def exact_low_pass_of(gammas: Sequence[float], sign: float) -> tuple[Decimal, ...]:
    """That filter times `sign`, with enough digits to find its rungs again."""
    with localcontext() as context:
        context.prec = DIGITS
        low = _low_pass(np.array([[Decimal(1), Decimal(gamma)] for gamma in gammas]))
        return tuple(low * Decimal(sign) / (low @ low).sqrt())


def _trimmed(taps: Sequence[float]) -> list[float]:
    """Without the zeros at its ends, or what rounding has left of them."""
    kept = np.trim_zeros(np.array(taps))
    while len(kept) % 2:  # an orthogonal filter has an even length
        kept = np.trim_zeros(kept[1:] if abs(kept[0]) < abs(kept[-1]) else kept[:-1])
    return kept.tolist()


def lattice_of(dec_lo: Sequence[float]) -> tuple[list[float], float]:
    """Undoes the rungs from the last. Each is the one that leaves `s` without the oldest pair."""
    gammas: list[Decimal] = []
    with localcontext() as context:
        context.prec = DIGITS
        d, s = orthogonal_pair(_trimmed(dec_lo))
        for k in range(len(d) // 2 - 1, 0, -1):
            if k % 2:
                gamma = -s[0] / d[0]
                s, d = s + gamma * d, d - gamma * s
            else:
                gamma = -d[0] / s[0]
                s, d = gamma * s + d, gamma * d - s
            s, d = s[2:] / (1 + gamma * gamma), d[:-2] / (1 + gamma * gamma)
            gammas.append(gamma)
        return [float(gamma) for gamma in (d[1] / d[0], *gammas[::-1])], float(d[0])
