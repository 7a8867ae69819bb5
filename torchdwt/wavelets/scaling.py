"""The scaling and wavelet functions, from the dilation equation `φ(x) = Σ c[k] φ(2x - k)`."""

import math
from collections.abc import Sequence

import numpy as np

_NOISE = 1e-4  # what six-digit taps can leave of a zero


def _at_integers(c: np.ndarray) -> np.ndarray:
    """φ at 0, 1, ...: the eigenvector of `c[2i - j]` for the eigenvalue 1, with a sum of 1.

    Where there is no such vector, or many, an impulse: refining that is the cascade algorithm.
    """
    values, support = np.zeros(len(c)), np.flatnonzero(c)
    points = np.arange(support[0], support[-1])  # φ is continuous from the right, as Haar's box
    n = len(points)
    matrix = np.pad(c, len(c))[len(c) + 2 * points[:, None] - points]
    system, right = np.vstack([matrix - np.eye(n), np.ones(n)]), np.eye(n + 1)[-1]
    solution, _, _, singular = np.linalg.lstsq(system, right, rcond=None)
    if n and singular[-1] > _NOISE and abs(system @ solution - right).max() < _NOISE:
        values[points] = np.where(abs(solution) < 1e-15, 0, solution)
    else:
        middle = round(c @ np.arange(len(c)) / 2)
        values[np.clip(middle, support[0], support[-1])] = 1
    return values


def _refined(phi: np.ndarray, c: np.ndarray, level: int) -> np.ndarray:
    """`Σ c[k] φ(2x - k)` in steps of `2**-(level + 1)`, from φ in steps of `2**-level`."""
    result = np.zeros(2 * len(phi) - 1)
    for k, tap in enumerate(c):
        result[k << level :][: len(phi)] += tap * phi
    return result


def functions_of(low: Sequence[float], high: Sequence[float], level: int) -> list[np.ndarray]:
    """φ and ψ from 0 to `len(low) - 1`, in steps of `2**-level`."""
    total = math.fsum(low)
    if abs(total) < _NOISE * max(map(abs, low)):
        raise ValueError("this wavelet has no scaling function: its low-pass taps sum to zero")
    c = 2 * np.array(low) / total
    phi = _at_integers(c)
    for finer in range(level - 1):
        phi = _refined(phi, c, finer)
    return [_refined(phi, taps, level - 1) for taps in (c, math.sqrt(2) * np.array(high))]
