"""The decimated and the stationary transforms, under the package's own module names."""

from torchdwt.compat import left_out
from torchdwt.compat.pytorch_wavelets.dwt import lowlevel, transform1d, transform2d

__all__ = ["lowlevel", "transform1d", "transform2d"]
__getattr__ = left_out.attribute_error(__name__)
