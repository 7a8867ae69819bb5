"""PyWavelets' names, on NumPy arrays, computed by torchdwt. PyWavelets' manual describes them.

>>> from torchdwt.compat import pywt
>>> pywt.dwt([1, 2, 3, 5], "haar")[1].round(4)
array([-0.7071, -1.4142])
"""

import sys

from torchdwt.compat import left_out
from torchdwt.compat.pywt import data, private
from torchdwt.compat.pywt.continuous import (
    central_frequency,
    cwt,
    frequency2scale,
    integrate_wavelet,
    scale2frequency,
)
from torchdwt.compat.pywt.conversion import Modes
from torchdwt.compat.pywt.decimated import (
    downcoef,
    dwt,
    dwt2,
    dwtn,
    idwt,
    idwt2,
    idwtn,
    pad,
    upcoef,
    wavedec,
    wavedec2,
    wavedecn,
    waverec,
    waverec2,
    waverecn,
)
from torchdwt.compat.pywt.layouts import (
    array_to_coeffs,
    coeffs_to_array,
    dwt_coeff_len,
    dwt_max_level,
    dwtn_max_level,
    ravel_coeffs,
    unravel_coeffs,
    wavedecn_shapes,
    wavedecn_size,
)
from torchdwt.compat.pywt.nodes import (
    BaseNode,
    Node,
    Node2D,
    NodeND,
    WaveletPacket,
    WaveletPacket2D,
    WaveletPacketND,
)
from torchdwt.compat.pywt.separable import FswavedecnResult, fswavedecn, fswaverecn
from torchdwt.compat.pywt.stationary import (
    imra,
    imra2,
    imran,
    iswt,
    iswt2,
    iswtn,
    mra,
    mra2,
    mran,
    swt,
    swt2,
    swt_max_level,
    swtn,
)
from torchdwt.compat.pywt.thresholds import threshold, threshold_firm
from torchdwt.compat.pywt.wavelet_objects import (
    ContinuousWavelet,
    DiscreteContinuousWavelet,
    Wavelet,
    families,
    orthogonal_filter_bank,
    qmf,
    wavelist,
)

__version__ = "1.10.0"  # of the PyWavelets that this follows, for the libraries that check it

__all__ = [
    "BaseNode",
    "ContinuousWavelet",
    "DiscreteContinuousWavelet",
    "FswavedecnResult",
    "Modes",
    "Node",
    "Node2D",
    "NodeND",
    "Wavelet",
    "WaveletPacket",
    "WaveletPacket2D",
    "WaveletPacketND",
    "array_to_coeffs",
    "central_frequency",
    "centrfrq",
    "coeffs_to_array",
    "cwt",
    "data",
    "downcoef",
    "dwt",
    "dwt2",
    "dwt_coeff_len",
    "dwt_max_level",
    "dwtn",
    "dwtn_max_level",
    "families",
    "frequency2scale",
    "fswavedecn",
    "fswaverecn",
    "idwt",
    "idwt2",
    "idwtn",
    "imra",
    "imra2",
    "imran",
    "integrate_wavelet",
    "intwave",
    "iswt",
    "iswt2",
    "iswtn",
    "mra",
    "mra2",
    "mran",
    "orthfilt",
    "orthogonal_filter_bank",
    "pad",
    "qmf",
    "ravel_coeffs",
    "scal2frq",
    "scale2frequency",
    "swt",
    "swt2",
    "swt_max_level",
    "swtn",
    "threshold",
    "threshold_firm",
    "unravel_coeffs",
    "upcoef",
    "wavedec",
    "wavedec2",
    "wavedecn",
    "wavedecn_shapes",
    "wavedecn_size",
    "wavelist",
    "waverec",
    "waverec2",
    "waverecn",
]
__getattr__ = left_out.attribute_error(__name__)

centrfrq = private.deprecated("centrfrq", central_frequency)
intwave = private.deprecated("intwave", integrate_wavelet)
orthfilt = private.deprecated("orthfilt", orthogonal_filter_bank)
scal2frq = private.deprecated("scal2frq", scale2frequency)

for _name in private.MODULES:
    globals()[_name.partition(".")[0]] = sys.modules[f"{__name__}.{_name}"] = private
