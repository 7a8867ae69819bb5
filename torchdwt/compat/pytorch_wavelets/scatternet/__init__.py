"""The scattering layers, under the package's own module names."""

from torchdwt.compat import left_out
from torchdwt.compat.pytorch_wavelets.scatternet.layers import ScatLayer, ScatLayerj2

__all__ = ["ScatLayer", "ScatLayerj2"]
__getattr__ = left_out.attribute_error(__name__)
