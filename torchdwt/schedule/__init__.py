"""Lookup tables that run a block transform on a DSP, one sample a tick. See docs/design.md.

The machine is that of Tim Edwards, "Discrete Wavelet Transforms: Theory and Implementation" (1991).
"""

from torchdwt.schedule.machine import Schedule
from torchdwt.schedule.tables import generate

__all__ = ["Schedule", "generate"]
