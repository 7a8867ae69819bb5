"""The discrete wavelet transform for PyTorch."""

from torchdwt.packed import (
    bands,
    deinterleave_,
    ilwt,
    ilwt_,
    ilwt_adjoint,
    interleave_,
    lwt,
    lwt_,
    lwt_adjoint,
)
from torchdwt.wavelets import Wavelet, wavelist

__version__ = "0.1.0"

__all__ = [
    "Wavelet",
    "bands",
    "deinterleave_",
    "ilwt",
    "ilwt_",
    "ilwt_adjoint",
    "interleave_",
    "lwt",
    "lwt_",
    "lwt_adjoint",
    "wavelist",
]
