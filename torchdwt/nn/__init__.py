"""Layers for networks. Pickles name these classes by module, so the modules never move."""

from torchdwt.nn.layers import DWT1d, DWT2d, DWT3d, IDWT1d, IDWT2d, IDWT3d
from torchdwt.nn.learnable import LearnableWavelet
from torchdwt.nn.loss import WaveletLoss

__all__ = [
    "DWT1d",
    "DWT2d",
    "DWT3d",
    "IDWT1d",
    "IDWT2d",
    "IDWT3d",
    "LearnableWavelet",
    "WaveletLoss",
]
