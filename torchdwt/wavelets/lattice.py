"""Factorises an orthogonal filter bank into the rungs of a lattice.

Peeling rungs off amplifies any lack of orthogonality, so much that in float64 `db20` comes out
wrong by 0.5. So the taps are first projected onto exact orthogonality, and peeled, at 150 digits.
"""

from __future__ import annotations

from decimal import Decimal, localcontext

import numpy as np

from torchdwt.wavelets.bank import Bank
from torchdwt.wavelets.steps import Rung, Scale, Scheme

_DIGITS = 150
_NEGLIGIBLE = Decimal("1e-120")


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination of a positive definite system; LAPACK stops at float64."""
    system = np.column_stack([matrix, right])
    for k in range(len(system)):
        pivot = system[k] / system[k, k]
        system -= np.outer(system[:, k], pivot)
        system[k] = pivot
    return system[:, -1]


def _orthogonalised(taps: np.ndarray) -> np.ndarray:
    """Nearby taps that are orthogonal to their own even shifts, by Newton's method."""
    n = len(taps)
    weight = abs(taps)  # small taps move little, and zeros stay zeros
    zeros = np.full(n, Decimal(0))
    for _ in range(60):
        padded = np.concatenate([zeros, taps, zeros])
        slopes = np.array(
            [padded[n + k : 2 * n + k] + padded[n - k : 2 * n - k] for k in range(2, n, 2)]
        )
        if n == 2 or max(abs(slopes @ taps)) < _NEGLIGIBLE:
            break
        normal = (slopes * weight) @ slopes.T + np.eye(len(slopes), dtype=object) * _NEGLIGIBLE
        taps = taps - weight * (_solve(normal, slopes @ taps / 2) @ slopes)
    return taps


def _peel(rows: list[np.ndarray], phase: int) -> Scheme:
    start = [phase, phase]  # the position of each row's first tap
    rungs = []
    while True:
        # A rung can clear the front of either row and the back of the other. Choosing the one with
        # the smaller front keeps the angle within 45 degrees.
        front = min(2, len(rows[0]) // 2)
        k = max(range(front), key=lambda k: abs(rows[0][k]) + abs(rows[1][k]))
        late = int(abs(rows[1][k]) <= abs(rows[0][k]))
        pivot = rows[1 - late][k]
        slope = (1 - 2 * late) * rows[late][k] / pivot if pivot else Decimal(0)
        rungs.append(((start[0] - start[1]) // 2, slope))
        rows = [rows[0] - slope * rows[1], rows[1] + slope * rows[0]]
        rows[late], rows[1 - late] = rows[late][front:], rows[1 - late][:-front]
        rows = [row / (1 + slope * slope) for row in rows]
        start[late] += front
        if front == 1:
            break
    low, high = rows[0][0], rows[1][0]
    sign = 1 if low * high > 0 else -1  # the scale moves to the end, through every rung
    steps = [Rung(offset, sign * float(slope)) for offset, slope in reversed(rungs)]
    return Scheme((*steps, Scale(float(low), float(high))), (start[0], start[1]))


def factorise_lattice(analysis: Bank) -> Scheme:
    """The lattice of the orthogonal bank nearest to this one's low-pass filter."""
    with localcontext() as context:
        context.prec = _DIGITS
        low = _orthogonalised(np.array([Decimal(tap) for tap in analysis.rows[0]]))
        high = low[::-1] * np.resize([1, -1], len(low)).astype(object)
        if high.astype(float) @ analysis.rows[1] < 0:
            high = -high
        return _peel([low, high], analysis.phase)
