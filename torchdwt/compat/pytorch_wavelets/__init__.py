"""The layers of pytorch_wavelets, on torchdwt's kernels and with exact gradients.

>>> low, highs = DWTForward(J=2, wave="db2", mode="symmetric")(torch.randn(1, 3, 32, 32))
>>> tuple(low.shape), [tuple(high.shape) for high in highs]
((1, 3, 10, 10), [(1, 3, 3, 17, 17), (1, 3, 3, 10, 10)])
"""

from torchdwt.compat import left_out
from torchdwt.compat.pytorch_wavelets import dtcwt, dwt  # noqa: F401
from torchdwt.compat.pytorch_wavelets.dtcwt_layers import DTCWTForward, DTCWTInverse
from torchdwt.compat.pytorch_wavelets.dwt_layers import (
    DWT1DForward,
    DWT1DInverse,
    DWTForward,
    DWTInverse,
)
from torchdwt.compat.pytorch_wavelets.scatternet import ScatLayer, ScatLayerj2

__version__ = "1.3.0"  # the release that this stands in for

DWT = DWT2D = DWTForward
IDWT = IDWT2D = DWTInverse
DWT1D = DWT1DForward
IDWT1D = DWT1DInverse
DTCWT = DTCWTForward
IDTCWT = DTCWTInverse

__all__ = [
    "DTCWT",
    "DWT",
    "DWT1D",
    "DWT2D",
    "IDTCWT",
    "IDWT",
    "IDWT1D",
    "IDWT2D",
    "DTCWTForward",
    "DTCWTInverse",
    "DWT1DForward",
    "DWT1DInverse",
    "DWTForward",
    "DWTInverse",
    "ScatLayer",
    "ScatLayerj2",
]
__getattr__ = left_out.attribute_error(__name__)
