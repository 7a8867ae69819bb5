"""ptwt's functions and packet classes, with its defaults and structures, computed by torchdwt.

>>> from torchdwt.compat import ptwt
>>> approximation, details = ptwt.wavedec2(torch.ones(3, 8, 8), "db2", level=1)
>>> details.horizontal.shape
torch.Size([3, 5, 5])
"""

import sys
from typing import Any, NoReturn

from torchdwt.compat import left_out
from torchdwt.compat.ptwt.constants import (
    Wavelet,
    WaveletCoeff2d,
    WaveletCoeff2dSeparable,
    WaveletCoeffNd,
    WaveletDetailDict,
    WaveletDetailTuple2d,
    WaveletTensorTuple,
)
from torchdwt.compat.ptwt.functions import (
    NO_MATRICES,
    cwt,
    fswavedec2,
    fswavedec3,
    fswaverec2,
    fswaverec3,
    iswt,
    swt,
    wavedec,
    wavedec2,
    wavedec3,
    waverec,
    waverec2,
    waverec3,
)
from torchdwt.compat.ptwt.packet_dicts import WaveletPacket, WaveletPacket2D

__all__ = [
    "Wavelet",
    "WaveletCoeff2d",
    "WaveletCoeff2dSeparable",
    "WaveletCoeffNd",
    "WaveletDetailDict",
    "WaveletDetailTuple2d",
    "WaveletPacket",
    "WaveletPacket2D",
    "WaveletTensorTuple",
    "cwt",
    "fswavedec2",
    "fswavedec3",
    "fswaverec2",
    "fswaverec3",
    "iswt",
    "swt",
    "wavedec",
    "wavedec2",
    "wavedec3",
    "waverec",
    "waverec2",
    "waverec3",
]
__getattr__ = left_out.attribute_error(__name__)


class _SparseMatrixTransform:
    """Fails when it is used and not when it is imported, so that the rest of a library runs."""

    def __init__(self, *args: Any, **kwargs: Any) -> NoReturn:  # type: ignore[misc]
        raise NotImplementedError(NO_MATRICES)


MatrixWavedec = MatrixWavedec2 = MatrixWavedec3 = _SparseMatrixTransform
MatrixWaverec = MatrixWaverec2 = MatrixWaverec3 = _SparseMatrixTransform

# Programs also import these names from ptwt's submodules. This module stands for each of them.
for _name in (
    "continuous_transform",
    "conv_transform",
    "conv_transform_2",
    "conv_transform_3",
    "matmul_transform",
    "matmul_transform_2",
    "matmul_transform_3",
    "packets",
    "separable_conv_transform",
    "stationary_transform",
):
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = sys.modules[__name__]
