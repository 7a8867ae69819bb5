"""The wavelets that have names."""

import difflib
import functools
import json
import math
from pathlib import Path

from torchdwt.wavelets.definition import Definition, define
from torchdwt.wavelets.formulas import FORMULAS
from torchdwt.wavelets.steps import Lift, Rounding, Scale, Scheme

_SUM, _CUBIC = (1, 1), (-1, 9, 9, -1)
_PREDICT_CUBIC = Lift(1, -1, _CUBIC, Rounding(-1, 8, 4))
_UPDATE_LINEAR = Lift(0, -1, _SUM, Rounding(1, 2, 2))
# The length of each lossless wavelet's filters, and then its steps.
_INTEGER_STEPS = {
    "haar": (2, Lift(1, 0, (1,), Rounding(-1, 0, 0)), Lift(0, 0, (1,), Rounding(1, 1, 1))),
    "cdf53": (6, Lift(1, 0, _SUM, Rounding(-1, 0, 1)), _UPDATE_LINEAR),
    "dd97": (10, _PREDICT_CUBIC, _UPDATE_LINEAR),
    "dd137": (14, _PREDICT_CUBIC, Lift(0, -2, _CUBIC, Rounding(1, 16, 5))),
}


def _unscaled(name: str, key: str, length: int, *steps: Lift) -> Definition:
    """A wavelet on integers. It has no scale."""
    scheme = Scheme(steps)
    return Definition(name, key, scheme, scheme.inverse(), length, length > 2, lossless=True)


def _without_rounding(name: str) -> Definition:
    """The wavelet on floats that has the steps of an integer one, and the usual scale."""
    length, *lifts = _INTEGER_STEPS[name]
    steps = []
    for target, offset, taps, rounding in lifts:
        assert rounding is not None
        scaled = tuple(rounding.sign * tap / 2**rounding.shift for tap in taps)
        steps.append(Lift(target, offset, scaled))
    scheme = Scheme((*steps, Scale(math.sqrt(2), -math.sqrt(0.5))))
    return Definition(name, name, scheme, scheme.inverse(), length, True)


# tools/generate_table.py writes the table from PyWavelets' filters.
_TABLE = json.loads(Path(__file__).with_name("table.json").read_text())
CATALOGUE = {name: define(name, record, key=name) for name, record in _TABLE.items()}
CATALOGUE["cdf53"] = define("cdf53", _TABLE["bior2.2"], key="cdf53")
CATALOGUE["cdf97"] = define("cdf97", _TABLE["bior4.4"], key="cdf97")
CATALOGUE["dd97"] = _without_rounding("dd97")
CATALOGUE["dd137"] = _without_rounding("dd137")

# The lossless twins, by the key of the wavelet that each rounds.
INTEGER = {
    name: _unscaled(name, f"integer {name}", *_INTEGER_STEPS[name]) for name in _INTEGER_STEPS
}
INTEGER |= {"db1": INTEGER["haar"], "bior2.2": INTEGER["cdf53"]}

# No steps at all: its transform only separates the even samples from the odd ones.
LAZY = _unscaled("lazy", "lazy", 2)

_BY_KEY = {found.key: found for found in (*CATALOGUE.values(), *INTEGER.values(), LAZY)}


def named(name: str) -> Definition:
    if name.lower() in CATALOGUE:
        return CATALOGUE[name.lower()]
    if any(name.lower().startswith(formula.family) for formula in FORMULAS.values()):
        raise ValueError(f"{name!r} names a continuous wavelet, which only cwt and icwt take")
    nearest = difflib.get_close_matches(name.lower(), CATALOGUE, n=1, cutoff=0.5)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    raise ValueError(f"unknown wavelet {name!r}. {hint}torchdwt.wavelist() lists the names.")


@functools.lru_cache(maxsize=256)
def by_key(key: str) -> Definition:
    """The wavelet that a `Definition.key` stands for: a name, a JSON record, or `key_for_taps`."""
    if key.startswith("taps "):
        length = int(key.split()[1])
        return LAZY._replace(name="learned", key=key, length=length, lossless=False, learned=True)
    if key.startswith("{"):
        return define("custom", json.loads(key))
    return _BY_KEY[key] if key in _BY_KEY else named(key)


def wavelist(family: str | None = None, kind: str = "all") -> list[str]:
    """The names of the discrete wavelets, or of one family, or of those for `cwt`.

    The continuous ones are listed only when `kind="continuous"` or their family asks for them, so
    that every name in `wavelist()` suits every discrete transform.

    >>> wavelist("dd"), wavelist(kind="continuous")[-3:]
    (['dd97', 'dd137'], ['mexh', 'morl', 'shan'])
    """
    if kind not in ("all", "discrete", "continuous"):
        raise ValueError(f"kind must be 'all', 'discrete' or 'continuous', got {kind!r}")
    if family is None:
        return list(FORMULAS if kind == "continuous" else CATALOGUE)
    families = {name: name.rstrip("0123456789.") for name in (*CATALOGUE, *FORMULAS)}
    if family.lower() not in families.values():
        raise ValueError(f"family must be one of {sorted(set(families.values()))}, got {family!r}")
    return [name for name in families if families[name] == family.lower()]
