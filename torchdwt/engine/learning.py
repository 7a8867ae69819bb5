"""A pyramid whose taps are tensors that are being learned."""

from __future__ import annotations

from collections.abc import Sequence

from torch import Tensor

from torchdwt.engine import linear
from torchdwt.engine.pyramid import Pyramid
from torchdwt.wavelets import Definition


def apply(
    pyramid: Pyramid, inputs: Sequence[Tensor], wavelets: Sequence[Definition]
) -> list[Tensor]:
    return linear.apply(pyramid, inputs, wavelets)
