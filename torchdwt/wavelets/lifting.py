"""Factorises a biorthogonal filter bank into lifting steps, by Euclid's algorithm.

Each move cancels an end of one filter with the other, until each is a single tap. The many ways to
do so differ widely in how they amplify rounding errors, so a beam search keeps the mildest.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from torchdwt.wavelets.bank import Bank, Filter, combine, multiply_out
from torchdwt.wavelets.steps import Lift, Scale, Scheme


class _Move(NamedTuple):
    target: int
    offset: int
    tap: float


class _State(NamedTuple):
    cost: float
    rows: tuple[Filter, Filter]
    moves: tuple[_Move, ...]  # the last step of the scheme first


def _trimmed(row: Filter, noise: float) -> Filter:
    return {j: tap for j, tap in row.items() if abs(tap) > noise}


def _size(row: Filter) -> float:
    return sum(tap * tap for tap in row.values()) ** 0.5


def _successors(state: _State, noise: float) -> Iterator[_State]:
    """The states one move away: a multiple of one filter cancels an end tap of the other."""
    for target in (0, 1):
        row, other = state.rows[target], state.rows[1 - target]
        if max(row) - min(row) < max(max(other) - min(other), 1):
            continue
        for end in (min, max):
            # Against a single tap, only the positions of its parity can be cancelled.
            reachable = [j for j in row if len(other) > 1 or (j - end(other)) % 2 == 0]
            if not reachable or (end(reachable) - end(other)) % 2:
                continue
            j = end(reachable)
            move = _Move(target, (j - end(other)) // 2, row[j] / other[end(other)])
            rest = combine(row, other, -move.tap, move.offset)
            del rest[j]
            rest = _trimmed(rest, noise * _size(row))
            if not rest:
                continue
            # Nearly parallel filters lose digits, and each change of offset is a delay,
            # and each change of target a step.
            last = state.moves[-1] if state.moves else _Move(target, 0, 0)
            jump = abs(move.offset - (last.offset if last.target == target else -last.offset))
            cost = state.cost + _size(rest) * _size(other) + jump + 2 * (last.target != target)
            rows = (other, rest) if target else (rest, other)
            yield _State(cost, rows, (*state.moves, move))


def _scheme(state: _State) -> Scheme:
    (low_at, low), (high_at, high) = (next(iter(row.items())) for row in state.rows)
    steps = []
    for target, group in groupby(reversed(state.moves), key=lambda move: move.target):
        ratio = low / high if target else high / low  # the scale moves to the end
        taps: Filter = {}
        for move in group:
            taps[move.offset] = taps.get(move.offset, 0.0) + move.tap * ratio
        offsets = range(min(taps), max(taps) + 1)
        steps.append(Lift(target, min(taps), tuple(taps.get(k, 0.0) for k in offsets)))
    return Scheme((*steps, Scale(low, high)), (low_at, high_at))


def _is_paired(state: _State) -> bool:
    """Whether the last move opens a pair of equal ones, or closes it."""
    if len(state.moves) % 2:
        return True
    first, second = state.moves[-2:]
    return first.target == second.target and math.isclose(first.tap, second.tap, rel_tol=1e-6)


def factorise_lifting(
    analysis: Bank, noise: float, width: int = 24, symmetric: bool = False
) -> list[Scheme]:
    """Candidate schemes, the mildest first, and with only symmetric steps if that is asked.

    Relative to its filter, a tap below `noise` is zero.
    """
    rows = [{j: tap for h, j, tap in analysis.taps() if h == half} for half in (0, 1)]
    low, high = (_trimmed(row, noise * _size(row)) for row in rows)
    beam, finished = [_State(0.0, (low, high), ())], []
    for _ in range(2 * len(analysis.rows[0]) + 2):
        finished += [state for state in beam if len(state.rows[0]) == len(state.rows[1]) == 1]
        # Moves on opposite ends commute, so many paths meet.
        distinct: dict[tuple[tuple[int, int], ...], _State] = {}
        for state in sorted((new for old in beam for new in _successors(old, noise)), key=_cost):
            if not symmetric or _is_paired(state):
                distinct.setdefault(tuple(sorted(move[:2] for move in state.moves)), state)
        beam = list(distinct.values())[:width]
    schemes = [_scheme(state) for state in sorted(finished, key=_cost)]
    return [scheme for scheme in schemes if sum(scheme.source) % 2]


def _cost(state: _State) -> float:
    return state.cost


def _with_numbers(scheme: Scheme, numbers: np.ndarray) -> Scheme:
    rest = iter(numbers.tolist())
    lifts = [step for step in scheme.steps if isinstance(step, Lift)]
    lifts = [step._replace(taps=tuple(next(rest) for _ in step.taps)) for step in lifts]
    return scheme._replace(steps=(*lifts, Scale(*rest)))


def polished(scheme: Scheme, analysis: Bank) -> Scheme:
    """The same steps, with the errors that division left in their taps fitted away."""
    wanted = {(h, j): tap for h, j, tap in analysis.taps()}

    def misfit(numbers: np.ndarray) -> np.ndarray:
        found = {(h, j): tap for h, j, tap in multiply_out(_with_numbers(scheme, numbers)).taps()}
        return np.array([found.get(place, 0.0) - wanted.get(place, 0.0) for place in places])

    places = list(wanted | {(h, j): tap for h, j, tap in multiply_out(scheme).taps()})
    numbers = np.concatenate([s.taps if isinstance(s, Lift) else s for s in scheme.steps])
    for _ in range(3):
        error = misfit(numbers)
        # The filters are linear in each number alone, so a whole step gives the exact slope.
        slopes = np.array([misfit(numbers + step) - error for step in np.eye(len(numbers))]).T
        numbers = numbers - np.linalg.lstsq(slopes, error, rcond=None)[0]
    return _with_numbers(scheme, numbers)
