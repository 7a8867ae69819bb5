"""The operators that programs exported by version 0.1 name. Their schemas never change.

Each is now a call of `torchdwt::transform`, and has its derivatives and shapes from that.
"""

import re
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor

from torchdwt.engine.axis import Band, Direction, direction_of
from torchdwt.engine.maps.description import Map, Sizes, Tensors, describe
from torchdwt.engine.maps.dual_tree import DualTree
from torchdwt.engine.maps.learned import LearnedLevel, correlate
from torchdwt.engine.maps.packed import Packed
from torchdwt.engine.maps.packet_tree import PacketTree
from torchdwt.engine.maps.pyramid import Pyramid

Kernel = Callable[[Any], list[Tensor]]

_BANK = "str[] wavelets, str[] modes, int[] dims, SymInt[] sizes"
_FLAGS = "bool synthesis, bool adjoint"
_PYRAMID = (
    f"{_BANK}, int[] bands, float[] gains, str layout, {_FLAGS}, int start_level, float scale"
)


def _operator(name: str, arguments: str) -> Callable[[Kernel], Kernel]:
    """The kernel gets the arguments as attributes, with tuples for lists."""
    schema = f"(Tensor[] inputs, {arguments}) -> Tensor[]"
    names = re.findall(r"(\w+)[,)]", schema)

    def register(kernel: Kernel) -> Kernel:
        def by_name(*values: Any) -> list[Tensor]:
            fixed = [tuple(value) if isinstance(value, list) else value for value in values]
            return kernel(SimpleNamespace(**dict(zip(names, fixed))))

        torch.library.define(f"torchdwt::{name}", schema)
        for key in ("CompositeImplicitAutograd", "FuncTorchBatchedDecomposition"):
            torch.library.impl(f"torchdwt::{name}", key, by_name)
        return kernel

    return register


def _run(transform: Map, inputs: Tensors, sizes: Sizes = ()) -> list[Tensor]:
    return torch.ops.torchdwt.transform.default(inputs, sizes, describe(transform))


def _direction(call: Any) -> Direction:
    return direction_of(call.synthesis, call.adjoint)


def _pyramid(call: Any) -> Pyramid:
    count = 2 ** len(call.dims)
    return Pyramid(
        keys=call.wavelets,
        modes=call.modes,
        dims=call.dims,
        bands=tuple(Band(n // count, n % count, gain) for n, gain in zip(call.bands, call.gains)),
        layout=call.layout,
        direction=_direction(call),
        start_level=call.start_level,
        scale=call.scale,
    )


@_operator("pyramid", _PYRAMID)
def _run_pyramid(call: Any) -> list[Tensor]:
    return _run(_pyramid(call), call.inputs, call.sizes)


@_operator("level", f"{_BANK}, int[] slots, float[] gains, str layout, {_FLAGS}")
def _run_level(call: Any) -> list[Tensor]:
    return _run_pyramid(SimpleNamespace(**vars(call), bands=call.slots, start_level=0, scale=1.0))


@_operator("filter", f"Tensor[] taps, {_PYRAMID}")
def _run_filter(call: Any) -> list[Tensor]:
    taps = [own.contiguous() for own in call.taps]
    return _run(LearnedLevel(_pyramid(call)), [*call.inputs, *taps], call.sizes)


@_operator("correlate", f"Tensor[] taps, {_PYRAMID}")
def _run_correlate(call: Any) -> list[Tensor]:
    taps = [own.contiguous() for own in call.taps]
    return correlate(_pyramid(call), call.inputs[0], call.inputs[1:], taps, _run)


@_operator("packed", f"str wavelet, int level, int[] dims, str mode, {_FLAGS}")
def _run_packed(call: Any) -> list[Tensor]:
    fields = {"level": call.level, "dims": call.dims, "mode": call.mode}
    return _run(Packed(keys=(call.wavelet,), direction=_direction(call), **fields), call.inputs)


@_operator("tree", f"{_BANK}, int level, bool by_frequency, {_FLAGS}")
def _run_tree(call: Any) -> list[Tensor]:
    tree = PacketTree(
        keys=call.wavelets,
        modes=call.modes,
        dims=call.dims,
        level=call.level,
        by_frequency=call.by_frequency,
        direction=_direction(call),
    )
    return _run(tree, call.inputs, call.sizes)


@_operator(
    "dual_tree",
    "float[] biort_low, float[] biort_high, float[] qshift_low, float[] qshift_high, str mode, "
    f"SymInt[] sizes, int levels, int[] bands, {_FLAGS}",
)
def _run_dual_tree(call: Any) -> list[Tensor]:
    tree = DualTree(
        biort=(call.biort_low, call.biort_high),
        qshift=(call.qshift_low, call.qshift_high),
        mode=call.mode,
        dims=tuple(range(-len(call.sizes), 0)),
        levels=call.levels,
        bands=call.bands,
        direction=_direction(call),
    )
    return _run(tree, call.inputs, call.sizes)
