"""Factorises an orthogonal filter bank into the rungs of a lattice.

Peeling rungs off amplifies any lack of orthogonality, so much that in float64 `db20` comes out
wrong by 0.5. So the taps are first projected onto exact orthogonality, and peeled, at 150 digits.
"""

from collections.abc import Sequence
from decimal import Decimal, localcontext

import numpy as np

from torchdwt.wavelets.bank import Bank
from torchdwt.wavelets.steps import Rung, Scale, Scheme

DIGITS = 150
_NEGLIGIBLE = Decimal("1e-120")
Exact = tuple[Decimal, ...]  # low-pass taps before they were rounded to floats; empty if unknown


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination of a positive definite system; LAPACK stops at float64."""
    system = np.column_stack([matrix, right])
    for k in range(len(system)):
        pivot = system[k] / system[k, k]
        system -= np.outer(system[:, k], pivot)
        system[k] = pivot
    return system[:, -1]


def _orthogonalised(taps: np.ndarray, rounded: bool, exact: Exact) -> np.ndarray:
    """Nearby taps that are orthogonal to their own even shifts, by Newton's method.

    On a long lattice it stalls. The answer is then the `exact` taps, if they are known.
    """
    n, previous = len(taps), Decimal("inf")
    # Rounding to some decimal place harms all taps alike. In floats, small taps have small errors.
    weight = np.full(n, Decimal(1)) if rounded else abs(taps)
    zeros = np.full(n, Decimal(0))
    for step in range(60):
        padded = np.concatenate([zeros, taps, zeros])
        slopes = np.array(
            [padded[n + k : 2 * n + k] + padded[n - k : 2 * n - k] for k in range(2, n, 2)]
        )
        if n == 2 or (error := max(abs(slopes @ taps))) < _NEGLIGIBLE:
            break
        if exact and error >= previous:
            return np.array(exact)
        previous = error
        # Damping at first keeps a long filter's nearly dependent conditions from throwing it far.
        damping = max(Decimal(10) ** (-4 - step) if rounded else 0, _NEGLIGIBLE)
        normal = (slopes * weight) @ slopes.T + np.eye(len(slopes), dtype=object) * damping
        taps = taps - weight * (_solve(normal, slopes @ taps / 2) @ slopes)
    return taps


def orthogonal_pair(
    low: Sequence[float], rounded: bool = False, exact: Exact = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest exactly orthogonal filter and its high-pass, in the current decimal context."""
    taps = _orthogonalised(np.array([Decimal(tap) for tap in low]), rounded, exact)
    return taps, taps[::-1] * np.resize([1, -1], len(taps)).astype(object)


def _peel(rows: list[np.ndarray], start: list[int]) -> Scheme:
    """Takes rungs off both filters until one tap is left of each. They begin at `start`."""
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


def factorise_lattice(analysis: Bank, rounded: bool = False, exact: Exact = ()) -> Scheme:
    """The lattice of the orthogonal bank nearest to this one's low-pass filter."""
    rows = [np.array(row) for row in analysis.rows]
    starts = [int(np.flatnonzero(row)[0]) for row in rows]
    low, given = (np.trim_zeros(row) for row in rows)
    if rounded or len(low) % 2:  # an end tap may have been rounded to zero
        low, given, starts = rows[0], rows[1], [0, 0]
    with localcontext() as context:
        context.prec = DIGITS
        low, high = orthogonal_pair(low.tolist(), rounded, exact[starts[0] :][: len(low)])
        norm = (low @ low).sqrt()
        if abs(norm - 1) > 1e-11:  # or synthesis would not be quite the transpose of analysis
            low, high = low / norm, high / norm
        if sum(float(a) * b for a, b in zip(high, given)) < 0:
            high = -high
        return _peel([low, high], [analysis.phase + start for start in starts])
