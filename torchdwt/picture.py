"""Packed coefficients as a picture."""

import numpy as np
import torch
from torch import Tensor

from torchdwt.transforms.packed import bands


def subband_picture(y: Tensor, level: int) -> np.ndarray:
    """8-bit pixels for the `lwt` of a (channels, height, width) image, without its alpha.

    The approximation shows as a thumbnail. Details show their magnitude, scaled for each level.
    """
    picture = y[: 3 if len(y) >= 3 else 1].nan_to_num(0, 0, 0).float()
    approximation, *levels = bands(picture, level, (1, 2))
    approximation -= approximation.min()
    approximation /= approximation.max().clamp(min=1e-30)
    for details in levels:
        magnitudes = torch.cat([band.abs().flatten() for band in details.values()])
        bright = max(float(np.quantile(magnitudes.numpy(), 0.995)) if len(magnitudes) else 0, 1e-6)
        for band in details.values():
            band.abs_().div_(bright).clamp_(max=1).pow_(0.7)
    return picture.mul(255).round().byte().expand(3, -1, -1).permute(1, 2, 0).numpy()
