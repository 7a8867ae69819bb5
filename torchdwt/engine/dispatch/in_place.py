"""The packed transform into memory that the caller has: its own input, or `out`."""

from typing import Any

import torch
from torch import Tensor

from torchdwt.engine.dispatch import operators, route
from torchdwt.engine.dispatch.route import Transform
from torchdwt.engine.maps.packed import Packed
from torchdwt.wavelets.catalogue import LAZY
from torchdwt.wavelets.steps import Scheme

_BITS = {1: torch.int8, 2: torch.int16, 4: torch.int32, 8: torch.int64}


class _Overwrite(torch.autograd.Function):
    """Records an in-place transform but leaves the data alone.

    Autograd refuses a leaf or a forbidden view only after `forward`, too late to keep it intact.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, packed: Packed) -> Tensor:
        ctx.packed = packed
        ctx.mark_dirty(x)
        return x

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return route.apply(ctx.packed.transposed(), [gradient])[0], None


def _as_bits(x: Tensor) -> Tensor:
    """Integers of the same size, for a transform that only moves its elements."""
    if x.is_complex():  # the two parts become a batch dim in front
        x = torch.view_as_real(x).movedim(-1, 0)
    return x.view(_BITS[x.element_size()])


def apply_into(transform: Transform, x: Tensor, out: Tensor) -> None:
    """`out` may be `x`. Where the kernels cannot write to it, it gets a copy of a new result."""
    packed, (wavelet,) = transform
    tracked = route.needs_gradient([x, out])
    if (
        packed.level == 0
        or wavelet.learned
        or (not isinstance(wavelet.analysis, Scheme) if out is x else tracked)
        or torch.compiler.is_compiling()
        or route.transformed()
        or route.needs_reference([x, out])
        or not route.are_plain([x, out])
    ):
        out.copy_(transform.apply([x])[0] if packed.level else x)
        return
    target = _as_bits(out.detach()) if wavelet is LAZY else out
    if not tracked:
        operators.run_into(packed, [] if out is x else [x], target)
        torch.autograd.graph.increment_version(out)  # which `Tensor(a!)` alone does not
        return
    # Memory comes first, so that running out of it changes neither the values nor their history.
    scratch = operators.scratch_in_place(packed, target)
    _Overwrite.apply(x, packed)
    operators.run_into(packed, [], target, [scratch])
