"""What a wavelet is: its steps, the catalogue, and the factorisations that find steps."""

from torchdwt.wavelets.catalogue import wavelist
from torchdwt.wavelets.definition import Definition
from torchdwt.wavelets.wavelet import Wavelet, WaveletLike, resolve

__all__ = ["Definition", "Wavelet", "WaveletLike", "resolve", "wavelist"]
