"""A pyramid whose taps are being learned, so that they are tensors with gradients.

A level is linear in its input, and also in the taps of each axis. So it has two operators, whose
derivatives are each other: `filter`, and `correlate`, which is the gradient for the taps. The
kernels read the taps where they are, and autograd saves only them and each level's input.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdwt.engine import linear, native
from torchdwt.engine.axis import Direction, is_inverse, is_synthesis, transpose
from torchdwt.engine.description import Band, Description, Level, View
from torchdwt.engine.maps.pyramid import SCHEMA, Pyramid, from_arguments
from torchdwt.engine.reference.boundary import extend
from torchdwt.torch_private import is_legacy_batched
from torchdwt.wavelets import Definition
from torchdwt.wavelets.catalogue import by_key, key_for_taps

Tensors = list[Tensor]


def apply(pyramid: Pyramid, inputs: Sequence[Tensor], wavelets: Sequence[Definition]) -> Tensors:
    """`linear.apply`, for wavelets that may be being learned."""
    if "" not in pyramid.keys:
        return linear.apply(pyramid, inputs, wavelets)
    # An exported program may go on to any device or to torch.func, which only torch's ops serve.
    if torch.compiler.is_exporting() or linear.needs_reference(inputs[0]) or _are_batched(inputs):
        return pyramid.reference(inputs, wavelets)
    taps = _taps(wavelets, pyramid, inputs[0])
    pyramid = pyramid._replace(keys=tuple([key_for_taps(w.length) for w in wavelets]), scale=1.0)
    levels, count = pyramid.levels(wavelets), 2 ** len(taps)
    if len(levels) == 1:
        return _filter(pyramid, list(inputs), taps)

    def level(depth: int, numbers: Sequence[int]) -> Pyramid:
        """That level alone. An approximation that goes on to another level has no gain."""
        gains = dict(zip(pyramid.bands, pyramid.gains))
        return pyramid._replace(
            sizes=tuple([axis.samples for axis in levels[depth]]),
            bands=tuple([number % count for number in numbers]),
            gains=tuple([gains.get(number, 1.0) for number in numbers]),
            layout="separate",
            start_level=pyramid.start_level + depth,
        )

    if is_synthesis(pyramid.direction):
        bands = dict(zip(pyramid.bands, pyramid.unstack(inputs)))
        for depth in reversed(range(len(levels))):
            own = [number for number in bands if number // count == depth]
            (x,) = _filter(level(depth, own), [bands[number] for number in own], taps)
            bands[(depth - 1) * count] = x
        return [x]
    bands = {-count: inputs[0]}
    for depth in range(len(levels)):
        own = [depth * count + band for band in range(count)]
        bands.update(zip(own, _filter(level(depth, own), [bands[own[0] - count]], taps)))
    return pyramid.stack([bands[number] for number in pyramid.bands])


def _taps(wavelets: Sequence[Definition], pyramid: Pyramid, like: Tensor) -> Tensors:
    """A `(2, length)` tensor for each axis, in the type that the kernels compute in."""
    dtype = torch.float64 if like.dtype in (torch.float64, torch.complex128) else torch.float32
    taps: Tensors = []
    for k, wavelet in enumerate(wavelets):
        if k > 0 and wavelet is wavelets[k - 1]:
            taps.append(taps[-1])
            continue
        values = wavelet.taps(is_inverse(pyramid.direction))
        own = torch.as_tensor(values, dtype=dtype, device=like.device)
        taps.append(own if pyramid.scale == 1 else pyramid.scale * own)
    return taps


def _filter(pyramid: Pyramid, inputs: Tensors, taps: Tensors) -> Tensors:
    return torch.ops.torchdwt.filter.default(inputs, taps, *pyramid.arguments())


def _are_batched(tensors: Sequence[Tensor]) -> bool:
    """Whether a transform is watching, for which the operators have no rule."""
    if linear.transformed():
        return True
    return not torch.compiler.is_compiling() and any(map(is_legacy_batched, tensors))


def _backward_by_reference(
    pyramid: Pyramid, inputs: Tensors, taps: Tensors, gradients: Tensors
) -> tuple[Tensors, Tensors]:
    higher = torch.is_grad_enabled()
    with torch.enable_grad():  # the axes may share one tensor, but each has a gradient of its own
        own = [x.view_as(x) if x.requires_grad else x.detach().requires_grad_() for x in taps]
        wavelets = [Definition.of_taps("learned", x, x) for x in own]
        outputs = pyramid.reference(inputs, wavelets)
    to_taps = torch.autograd.grad(outputs, own, gradients, create_graph=higher)
    return pyramid.transposed().reference(gradients, wavelets), list(to_taps)


def _correlate(analysis: Pyramid, signal: Tensor, bands: Tensors, taps: Tensors) -> Tensors:
    """The gradient for each axis's taps of the product of `bands` and the analysis of `signal`."""
    tensors = [signal, *bands]
    return torch.ops.torchdwt.correlate.default(tensors, taps, *analysis.arguments())


class _Filter(NamedTuple):
    """Its inputs are the pyramid's, and then the taps."""

    pyramid: Pyramid

    def shapes(self, inputs: Sequence[Sequence[int]]) -> list[list[int]]:
        return self.pyramid.shapes(inputs)

    def describe(self, description: Description, inputs: int) -> None:
        self.pyramid.describe(description, inputs, range(inputs - len(self.pyramid.dims), inputs))


class _Correlate(NamedTuple):
    """From the signal, bands and taps, it adds to each axis's `(threads, 2, length)`."""

    analysis: Pyramid

    def shapes(self, inputs: Sequence[Sequence[int]]) -> list[list[int]]:
        raise NotImplementedError("its outputs start as zeros, so the caller makes them")

    def describe(self, description: Description, inputs: int) -> None:
        """Each axis sees the signal split along earlier axes, and bands merged along later."""
        pyramid, rank = self.analysis, len(self.analysis.dims)
        (axes,) = pyramid.levels([by_key(key) for key in pyramid.keys])
        shapes = [list(description.tensors[0][0])]  # after so many axes
        for axis in axes:
            shapes.append(list(shapes[-1]))
            shapes[-1][axis.dim] = axis.band_length(0)

        def add(
            k: int, direction: Direction, signal: View, bands: list[Band], sums: bool = False
        ) -> None:
            taps = inputs + k if sums else inputs - rank + k
            description.levels.append(Level(direction, [axes[k]], signal, bands, [taps], sums))

        views = pyramid.views(description, signal=0, first_band=1)
        bands = [Band(*fields) for fields in zip(pyramid.bands, views, pyramid.gains)]
        halves: list[dict[int, list[Band]]] = [{} for _ in axes]  # by the bits of the earlier axes
        for k in reversed(range(rank)):
            for band in bands:
                halves[k].setdefault(band.number // 2, []).append(
                    band._replace(number=band.number % 2)
                )
            bands = [Band(part, description.temporary(shapes[k])) for part in halves[k] if k > 0]
            for band in bands:
                add(k, transpose(pyramid.direction), band.view, halves[k][band.number])
        signals = {0: View(0)}
        for k in range(rank):
            parts, signals = signals, {}
            for part, signal in parts.items():
                add(k, pyramid.direction, signal, halves[k][part], sums=True)
                if k + 1 < rank:
                    own = [
                        Band(b.number, description.temporary(shapes[k + 1]))
                        for b in halves[k][part]
                    ]
                    add(k, pyramid.direction, signal, own)
                    signals |= {2 * part + band.number: band.view for band in own}


def _rows(taps: Tensors) -> Tensors:
    return [own.flatten().view(1, *own.shape) for own in taps]


def _filter_kernel(inputs: Tensors, taps: Tensors, *values: Any) -> Tensors:
    linear.refuse_forward_mode("filter")
    pyramid = from_arguments(*linear.hashable(values))
    return native.run(_Filter(pyramid), [*inputs, *_rows(taps)])


def _correlate_kernel(inputs: Tensors, taps: Tensors, *values: Any) -> Tensors:
    linear.refuse_forward_mode("correlate")
    pyramid, (signal, *bands) = from_arguments(*linear.hashable(values)), inputs
    if is_inverse(pyramid.direction):  # the sample that an odd period dropped counts as a zero
        sizes = [
            n + n % 2 * (mode == "periodization") for n, mode in zip(pyramid.sizes, pyramid.modes)
        ]
        for dim, size in zip(pyramid.dims, sizes):
            signal = extend(signal, dim, "zero", 0, size)
        pyramid = pyramid._replace(sizes=tuple(sizes))
    threads = torch.get_num_threads() if signal.is_cpu else 1
    sums = [own.new_zeros(threads, *own.shape) for own in taps]
    # A lone axis filters nothing, and a plan takes a tensor that no level names for more samples.
    filters = _rows(taps) if len(taps) > 1 else []
    native.prepare(_Correlate(pyramid), [signal, *bands, *filters], sums).run()
    return [rows[0] if threads == 1 else rows.sum(0) for rows in sums]


def _save(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    tensors, taps, *values = inputs
    ctx.pyramid, ctx.constants = from_arguments(*linear.hashable(values)), [None] * len(values)
    ctx.count, ctx.to_inputs = len(tensors), any(x.requires_grad for x in tensors)
    ctx.save_for_backward(*tensors, *taps)


def _filter_backward(ctx: Any, gradients: Tensors) -> tuple[Any, ...]:
    saved, pyramid = list(ctx.saved_tensors), ctx.pyramid
    inputs, taps = saved[: ctx.count], saved[ctx.count :]
    if _are_batched(gradients):
        return *_backward_by_reference(pyramid, inputs, taps, gradients), *ctx.constants
    to_inputs = (
        _filter(pyramid.transposed(), gradients, taps) if ctx.to_inputs else [None] * ctx.count
    )
    if is_synthesis(pyramid.direction):
        return (
            to_inputs,
            _correlate(pyramid.transposed(), gradients[0], inputs, taps),
            *ctx.constants,
        )
    return to_inputs, _correlate(pyramid, inputs[0], gradients, taps), *ctx.constants


def _correlate_backward(ctx: Any, gradients: Tensors) -> tuple[Any, ...]:
    """A correlation is the gradient of a level, so its own is that level with one axis replaced."""
    signal, *saved = ctx.saved_tensors
    pyramid, bands, taps = ctx.pyramid, saved[: ctx.count - 1], saved[ctx.count - 1 :]
    to_inputs: list[Any] = [0] * ctx.count
    to_taps = [torch.zeros_like(own) for own in taps]
    for k, gradient in enumerate(gradients):
        mixed = [*taps[:k], gradient, *taps[k + 1 :]]
        terms = [*_filter(pyramid.transposed(), bands, mixed), *_filter(pyramid, [signal], mixed)]
        to_inputs = [total + term for total, term in zip(to_inputs, terms)]
        for other, term in enumerate(_correlate(pyramid, signal, bands, mixed)):
            to_taps[other] = to_taps[other] + term * (other != k)
    return to_inputs, to_taps, *ctx.constants


def _register(name: str, kernel: Any, fake: Any, backward: Any) -> None:
    qualified = linear.define(name, f"Tensor[] inputs, Tensor[] taps, {SCHEMA}")
    torch.library.impl(qualified, "default", kernel)
    torch.library.register_fake(qualified, fake)
    torch.library.register_autograd(qualified, backward, setup_context=_save)


_register(
    "filter",
    _filter_kernel,
    lambda inputs, _, *values: linear.allocate_outputs(
        from_arguments(*linear.hashable(values)), inputs
    ),
    _filter_backward,
)
_register(
    "correlate",
    _correlate_kernel,
    lambda _, taps, *values: [own.new_empty(own.shape) for own in taps],
    _correlate_backward,
)
