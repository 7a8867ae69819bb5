"""How a layer keeps its wavelet, so that only a learned one adds to the layer's state."""

from torch import nn

from torchdwt.nn.learnable import LearnableWavelet
from torchdwt.transforms.decomposition import per_axis
from torchdwt.wavelets import Wavelet, WaveletLike
from torchdwt.wavelets.custom import is_learned


def as_attribute(wavelet: WaveletLike) -> WaveletLike:
    """A learned wavelet itself, so that it trains with the layer, and any other as a `Wavelet`."""
    learned = isinstance(wavelet, LearnableWavelet) or is_learned(wavelet)
    return wavelet if learned else Wavelet(wavelet)


def as_attribute_by_dim(layer: nn.Module, wavelet: WaveletLike, rank: int) -> WaveletLike:
    """Likewise for one wavelet or one for each dim. Learned ones become submodules of `layer`."""
    if not isinstance(wavelet, list | tuple):
        return as_attribute(wavelet)
    wavelets = per_axis(wavelet, rank, "wavelet", as_attribute)
    for k, one in enumerate(wavelets):
        if isinstance(one, nn.Module):
            layer.add_module(f"wavelet{k}", one)
    return wavelets


def described(wavelet: WaveletLike) -> list[str]:
    """What `extra_repr` shows of a wavelet from `as_attribute`. A submodule shows itself."""
    if isinstance(wavelet, tuple):
        return [repr(tuple([one.name if isinstance(one, Wavelet) else ... for one in wavelet]))]
    return [repr(wavelet.name)] if isinstance(wavelet, Wavelet) else []
