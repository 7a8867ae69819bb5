"""ptwt's types for modes, wavelets and coefficients."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol

import torch
from torch import Tensor

SUPPORTED_DTYPES = {torch.float32, torch.float64}

BoundaryMode = Literal["constant", "zero", "reflect", "periodic", "symmetric"]
ExtendedBoundaryMode = Literal["boundary", BoundaryMode]
OrthogonalizeMethod = Literal["qr", "gramschmidt"]
PacketNodeOrder = Literal["freq", "natural"]


class Wavelet(Protocol):
    """Any object with the four filters `(dec_lo, dec_hi, rec_lo, rec_hi)`."""

    @property
    def filter_bank(self) -> Sequence[Any]: ...


class WaveletTensorTuple(NamedTuple):
    """A wavelet as four tensors of taps, which may need gradients."""

    dec_lo: Tensor
    dec_hi: Tensor
    rec_lo: Tensor
    rec_hi: Tensor

    @property
    def dec_len(self) -> int:
        return len(self.dec_lo)

    @property
    def rec_len(self) -> int:
        return len(self.rec_lo)

    @property
    def filter_bank(self) -> WaveletTensorTuple:
        return self

    @classmethod
    def from_wavelet(cls, wavelet: Wavelet, dtype: torch.dtype) -> WaveletTensorTuple:
        return cls(*[torch.as_tensor(taps, dtype=dtype) for taps in wavelet.filter_bank])


class WaveletDetailTuple2d(NamedTuple):
    """The details of one level of `wavedec2`."""

    horizontal: Tensor
    vertical: Tensor
    diagonal: Tensor


WaveletDetailDict = dict[str, Tensor]
WaveletCoeff1d = Sequence[Tensor]
# The approximation, and then the details of each level from the coarsest.
WaveletCoeff2d = WaveletCoeff2dSeparable = WaveletCoeffNd = tuple[Any, ...]
