"""One level on the last dim, with no boundary: only the outputs whose inputs are all there."""

from __future__ import annotations

import numpy as np

from torchdwt.engine import linear, native, reference
from torchdwt.engine.axis import Axis
from torchdwt.stream.arrays import Array, flattened, to_array, to_tensor, windows
from torchdwt.wavelets import Definition

_FEW_PRODUCTS = 1 << 14  # NumPy's plain filters finish these before a kernel has started


class Filters:
    """A wavelet, made ready for arrays like `empty`."""

    def __init__(self, wavelet: Definition, empty: Array) -> None:
        self.wavelet, self.length = wavelet, wavelet.length
        self.reach = wavelet.length // 2 - 1  # a window holds this many pairs besides its own
        self.analysis = wavelet.analysis.shifted(self.reach, 0)  # the first window starts at 0
        self.synthesis = wavelet.synthesis.shifted(0, -self.reach)
        taps = np.array(
            wavelet.filter_bank(), empty.dtype if isinstance(empty, np.ndarray) else None
        )
        # Matrices from a window of samples to the two bands, and from a band's to two samples.
        self.to_bands = taps[:2, ::-1].T.copy()
        self.from_low, self.from_high = taps[2:].reshape(2, -1, 2)[:, ::-1].copy()

    def _is_small(self, x: Array) -> bool:
        return isinstance(x, np.ndarray) and 0 < x.size * self.length <= _FEW_PRODUCTS

    def split(self, samples: Array, pairs: int) -> list[Array]:
        """`pairs` of each band, from the first `2 * (pairs + reach)` samples."""
        if self._is_small(samples):
            both = windows(samples, pairs, self.length, 2) @ self.to_bands
            return [both[..., 0], both[..., 1]]
        x = to_tensor(samples)
        axes = [Axis(-1, self.analysis, "zero", x.shape[-1], 2 * pairs)]
        if linear.needs_reference(x, [self.wavelet]):
            bands = [band.to(x.dtype) for band in reference.analyze(reference.widen(x), axes)]
        else:
            bands = [native.allocate(x, (*x.shape[:-1], pairs)) for _ in range(2)]
            native.transform(x, list(map(native.Band, (0, 1), bands)), axes, synthesis=False)
        return [to_array(band) for band in bands]

    def merge(self, low: Array, high: Array, pairs: int) -> Array:
        """`2 * pairs` samples, from the first `pairs + reach` of each band."""
        if self._is_small(low):
            both = windows(low, pairs, self.reach + 1, 1) @ self.from_low
            return flattened(both + windows(high, pairs, self.reach + 1, 1) @ self.from_high)
        low, high = bands = [to_tensor(band[..., : pairs + self.reach]) for band in (low, high)]
        axes = [Axis(-1, self.synthesis, "zero", 2 * pairs, 2 * high.shape[-1])]
        if linear.needs_reference(low, [self.wavelet]):
            x = reference.synthesize([reference.widen(band) for band in bands], axes).to(low.dtype)
        else:
            x = native.allocate(low, (*low.shape[:-1], 2 * pairs))
            native.transform(x, list(map(native.Band, (0, 1), bands)), axes, synthesis=True)
        return to_array(x)
