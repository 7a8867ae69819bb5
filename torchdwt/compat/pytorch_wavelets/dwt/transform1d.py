"""The layers for signals."""

from torchdwt.compat.pytorch_wavelets.dwt_layers import DWT1DForward, DWT1DInverse

__all__ = ["DWT1DForward", "DWT1DInverse"]
