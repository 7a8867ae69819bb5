"""The layers for images."""

from torchdwt.compat.pytorch_wavelets.dtcwt_layers import DTCWTForward, DTCWTInverse

__all__ = ["DTCWTForward", "DTCWTInverse"]
