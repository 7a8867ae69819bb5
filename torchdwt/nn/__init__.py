"""Layers for networks. Pickles name these classes by module: see moved.py before moving one."""

from torchdwt.nn.layers import DWT1d, DWT2d, DWT3d, IDWT1d, IDWT2d, IDWT3d
from torchdwt.nn.learnable import LearnableWavelet
from torchdwt.nn.loss import WaveletLoss
from torchdwt.nn.scalogram import Scalogram
from torchdwt.nn.stationary import ISWT1d, ISWT2d, ISWT3d, SWT1d, SWT2d, SWT3d

__all__ = [
    "DWT1d",
    "DWT2d",
    "DWT3d",
    "IDWT1d",
    "IDWT2d",
    "IDWT3d",
    "ISWT1d",
    "ISWT2d",
    "ISWT3d",
    "LearnableWavelet",
    "SWT1d",
    "SWT2d",
    "SWT3d",
    "Scalogram",
    "WaveletLoss",
]
