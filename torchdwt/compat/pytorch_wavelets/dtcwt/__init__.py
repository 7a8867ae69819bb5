"""The dual-tree transform, under the package's own module names."""

from torchdwt.compat import left_out
from torchdwt.compat.pytorch_wavelets.dtcwt import coeffs, transform2d

__all__ = ["coeffs", "transform2d"]
__getattr__ = left_out.attribute_error(__name__)
