"""The layers for images."""

from typing import Any

from torch import Tensor

from torchdwt.compat.pytorch_wavelets.dwt import lowlevel
from torchdwt.compat.pytorch_wavelets.dwt_layers import DWTForward, DWTInverse, as_wavelets
from torchdwt.compat.pytorch_wavelets.fixed_filters import FixedFilters, analyze
from torchdwt.wavelets import Wavelet

__all__ = ["DWTForward", "DWTInverse", "SWTForward"]


class SWTForward(FixedFilters):
    """The stationary transform of `(N, C, H, W)`: an `(N, 4 C, H, W)` for each of `J` levels.

    The finest comes first, and each channel gives its lowpass and then its three details.

    Args:
        wave: as for `DWTForward`, but of four filters the first two are for the height.
        mode: as for `lowlevel.mypad`. `periodization` is `periodic`, as in PyWavelets' `swt2`.

    >>> [y.shape for y in SWTForward(J=2)(torch.randn(1, 3, 8, 8))]
    [torch.Size([1, 12, 8, 8]), torch.Size([1, 12, 8, 8])]
    """

    def __init__(self, J: int = 1, wave: Any = "db1", mode: str = "periodization") -> None:
        super().__init__()
        self.J, self.mode = J, mode
        wavelets = as_wavelets(wave, rank=2, inverse=False)
        for name, k, shape in [("col", 0, (1, 1, -1, 1)), ("row", -1, (1, 1, 1, -1))]:
            for half, taps in enumerate(wavelets[k].taps(inverse=False)):
                self._register_filter(f"h{half}_{name}", tuple(taps), shape)
        self._wavelets = Wavelet._of(wavelets[-1]), Wavelet._of(wavelets[0])

    def forward(self, x: Tensor) -> list[Tensor]:
        return analyze(self, x)[1] or []

    def _analyze(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        levels = []
        for depth in range(self.J):
            for wavelet, dim in zip(self._wavelets, (3, 2)):
                x = lowlevel.undecimated(x, wavelet, self.mode, dim, 2**depth)
            levels.append(x)
            x = x[:, ::4]
        return x, levels
