"""A map is a transform as a small value without sizes, and its description is that value as JSON.

The twin of each map in csrc/maps reads it. Exported programs hold descriptions, so a field keeps
its name and meaning for good, and a new field needs a default.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import torch
from torch import Tensor
from torch.compiler import is_dynamo_compiling

from torchdwt.cache import Cache
from torchdwt.engine.axis import Band, Direction, is_adjoint, is_inverse, is_synthesis
from torchdwt.engine.symbolic import as_constant
from torchdwt.torch_private import constant_when_compiled
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import by_key
from torchdwt.wavelets.program import lower
from torchdwt.wavelets.steps import Scheme

Tensors = Sequence[Tensor]
Sizes = Sequence[int]
Shapes = Sequence[Sizes]
Wavelets = Sequence[Definition]
Run = Callable[..., list[Tensor]]  # `route.apply`, for a map that is made of others


class Map(Protocol):
    """A named tuple. It has no properties, which torch.compile cannot read in torch 2.10.

    `sizes` are those that the inputs leave open: for a synthesis, the signal's along its dims.
    If it names wavelets by their `keys`, `filters()` gives the kernels their numbers. If its
    outputs differ from its first input in dtype or layout, `empty(inputs, shapes)` allocates them.

    A linear map also has `dims`, `direction` and `transposed(present)`, which takes only those of
    its outputs that are present. Any other map may have `gradients`, a formula for them, or
    `in_parts`, which runs it as simpler maps. With neither, its reference is differentiated.

    With a learned wavelet, a map runs `in_parts`, or else `by_level` on taps that are tensors, so
    that autograd has the input of each level.
    """

    def shapes(self, inputs: Shapes, sizes: Sizes) -> list[list[int]]:
        """Those of its outputs."""

    def reference(self, inputs: Tensors, sizes: Sizes, wavelets: Wavelets) -> list[Tensor]:
        """The same in torch ops."""


_MAPS: dict[str, Any] = {}
_NAMES: dict[str, str] = {}  # by class
_descriptions = Cache(4 << 20)  # by map, and the maps by description


def named[Kind: type](name: str) -> Callable[[Kind], Kind]:
    """Gives a kind of map the name by which csrc/maps/map.cpp knows it."""

    def register(kind: Kind) -> Kind:
        _MAPS[name], _NAMES[kind.__name__] = kind, name
        return kind

    return register


def wavelets_of(transform: Map) -> list[Definition]:
    return [by_key(key) for key in getattr(transform, "keys", ())]


def by_reference(
    transform: Map, inputs: Tensors, sizes: Sizes = (), wavelets: Wavelets = ()
) -> list[Tensor]:
    """As `route.apply`, in torch ops."""
    return transform.reference(inputs, sizes, wavelets or wavelets_of(transform))


def gradients_by_reference(
    transform: Map, inputs: Tensors, sizes: Sizes, gradients: Tensors
) -> list[Tensor]:
    """Those of its inputs, from those of its outputs."""
    _, pull_back = torch.func.vjp(lambda *x: by_reference(transform, x, sizes), *inputs)[:2]
    return list(pull_back(list(gradients)))


def taps_of(key: str, direction: Direction, scale: float = 1.0) -> dict[str, Any]:
    """One direction of a wavelet. The taps of a learned one come in a tensor instead."""
    wavelet = by_key(key)
    if wavelet.learned or wavelet.lossless:
        return {"length": wavelet.length}
    rows = wavelet.taps(is_inverse(direction))
    return {"length": wavelet.length, "taps": [scale * tap for row in rows for tap in row]}


def steps_of(key: str, direction: Direction) -> dict[str, Any]:
    scheme = by_key(key).stage(is_synthesis(direction), is_adjoint(direction))
    if not isinstance(scheme, Scheme):
        return {}
    program = lower(scheme)
    return {"phase": program.phase, "steps": [step._asdict() for step in program.instructions]}


def _encoded(value: Any, with_filters: bool) -> Any:
    if not isinstance(value, tuple):
        return as_constant(value) if isinstance(value, int | float) else value
    items = [_encoded(item, with_filters) for item in value]
    if not hasattr(value, "_fields"):
        return items
    fields = dict(zip(value._fields, items))
    if isinstance(value, Band):
        return fields
    filters = value.filters() if with_filters and hasattr(value, "filters") else {}
    return {"map": _NAMES[type(value).__name__], **fields, **filters}


def _decoded(value: Any) -> Any:
    if not isinstance(value, dict):
        return tuple(map(_decoded, value)) if isinstance(value, list) else value
    if "map" in value and value["map"] not in _MAPS:
        raise ValueError(f"this release of torchdwt has no map named {value['map']!r}")
    kind = _MAPS[value["map"]] if "map" in value else Band
    return kind(**{name: _decoded(value[name]) for name in kind._fields if name in value})


@constant_when_compiled
def _describe_fields(fields: dict[str, Any]) -> str:
    return describe(_decoded(fields))


def describe(transform: Map) -> str:
    if is_dynamo_compiling():  # which can hand an untraced function no named tuple
        return _describe_fields(_encoded(transform, with_filters=False))
    key = type(transform), transform
    if (description := _descriptions.get(key)) is None:
        fields = _encoded(transform, with_filters=True)
        description = json.dumps(fields, separators=(",", ":"), allow_nan=False)
        _descriptions.keep(key, description)
    return description


def parse(description: str) -> Map:
    if (transform := _descriptions.get(description)) is None:
        transform = _decoded(json.loads(description))
        _descriptions.keep(description, transform)
    return transform
