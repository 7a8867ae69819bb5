"""Wavelet transforms for PyTorch."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from torchdwt import compression, nn, schedule, stream, tiled
from torchdwt import forking as _forking  # noqa: F401  (for forked children)
from torchdwt import moved as _moved  # noqa: F401  (for old pickles)
from torchdwt.engine.dispatch import released as _released  # noqa: F401  (for old programs)
from torchdwt.transforms.atrous import atrous, imodwt, modwt
from torchdwt.transforms.coefficients import (
    array_to_coeffs,
    coeffs_to_array,
    ravel_coeffs,
    unravel_coeffs,
)
from torchdwt.transforms.continuous import cwt, frequency2scale, icwt, scale2frequency
from torchdwt.transforms.denoising import denoise, estimate_sigma
from torchdwt.transforms.dual_tree import dtcwt, idtcwt
from torchdwt.transforms.multilevel import (
    dwt,
    dwt2,
    dwtn,
    idwt,
    idwt2,
    idwtn,
    wavedec,
    wavedec2,
    wavedecn,
    waverec,
    waverec2,
    waverecn,
)
from torchdwt.transforms.multiresolution import imra, imra2, imran, mra, mra2, mran
from torchdwt.transforms.packed import (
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
from torchdwt.transforms.packets import iwpt, wpt
from torchdwt.transforms.padding import pad
from torchdwt.transforms.scalogram import scalogram
from torchdwt.transforms.shrinkage import threshold, threshold_firm
from torchdwt.transforms.sizes import dwt_coeff_len, dwt_max_level, dwtn_max_level, wavedecn_shapes
from torchdwt.transforms.stationary import iswt, iswt2, iswtn, swt, swt2, swt_max_level, swtn
from torchdwt.wavelets import Wavelet, wavelist

if TYPE_CHECKING:
    from torchdwt import distributed as distributed

__version__ = "0.2.0"

__all__ = [
    "Wavelet",
    "array_to_coeffs",
    "atrous",
    "bands",
    "coeffs_to_array",
    "compression",
    "cwt",
    "deinterleave_",
    "denoise",
    "dtcwt",
    "dwt",
    "dwt2",
    "dwt_coeff_len",
    "dwt_max_level",
    "dwtn",
    "dwtn_max_level",
    "estimate_sigma",
    "frequency2scale",
    "icwt",
    "idtcwt",
    "idwt",
    "idwt2",
    "idwtn",
    "ilwt",
    "ilwt_",
    "ilwt_adjoint",
    "imodwt",
    "imra",
    "imra2",
    "imran",
    "interleave_",
    "iswt",
    "iswt2",
    "iswtn",
    "iwpt",
    "lwt",
    "lwt_",
    "lwt_adjoint",
    "modwt",
    "mra",
    "mra2",
    "mran",
    "nn",
    "pad",
    "ravel_coeffs",
    "scale2frequency",
    "scalogram",
    "schedule",
    "stream",
    "swt",
    "swt2",
    "swt_max_level",
    "swtn",
    "threshold",
    "threshold_firm",
    "tiled",
    "unravel_coeffs",
    "wavedec",
    "wavedec2",
    "wavedecn",
    "wavedecn_shapes",
    "wavelist",
    "waverec",
    "waverec2",
    "waverecn",
    "wpt",
]


def __getattr__(name: str) -> ModuleType:
    # Few programs need these. DTensor takes a second to import, and some builds of torch lack it.
    if name in ("compat", "distributed"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
