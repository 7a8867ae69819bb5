"""One level whose axes name a dim more than once, so that they must take turns."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchdwt.arguments import as_operand, as_size, rounded
from torchdwt.engine.symbolic import checking_the_example
from torchdwt.transforms.decomposition import band_of, check_rank, decompose, per_axis, set_up
from torchdwt.transforms.reconstruction import Keys, as_bands, reconstruct


def _turns(wavelet: Any, mode: Any, axes: Sequence[int]) -> list[tuple[Any, Any, tuple[int]]]:
    check_rank(len(axes))
    wavelets, modes = per_axis(wavelet, len(axes), "wavelet"), per_axis(mode, len(axes), "mode")
    return list(zip(wavelets, modes, [(axis,) for axis in axes]))


def decompose_in_turn(
    data: Any, wavelet: Any, mode: Any, axes: Sequence[int]
) -> tuple[list[Tensor], int]:
    """As `decompose` for one level."""
    x, dtype = as_operand(data, "data")
    bands = [x]
    for own, extension, axis in _turns(wavelet, mode, axes):
        pairs = [decompose(band, own, extension, 1, axis, warn=False)[0] for band in bands]
        bands = [half for pair in pairs for half in pair]
    return [rounded(band, dtype) for band in bands], len(axes)


def reconstruct_in_turn(
    items: Sequence[Any], keys: Keys, wavelet: Any, mode: Any, axes: Sequence[int], shape: Any
) -> Tensor:
    """As `reconstruct` for one level, whose approximation is among the `keys`."""
    tensors, dtype = as_bands(items, keys)
    numbers = [band_of(key, len(axes)) for key, x in zip(keys[0], items[1:]) if x is not None]
    bands, steps = dict(zip(numbers, tensors)), []
    for turn in _turns(wavelet, mode, axes):
        steps.append((*turn, shape))
        if shape is not None:
            with checking_the_example():
                shape = [
                    as_size(n, "shape") for n in (shape if hasattr(shape, "__len__") else [shape])
                ]
                setup = set_up(shape, *turn)
            shape = setup.with_sizes(shape, setup.band_sizes(setup.sizes(shape)))
    for step in steps[::-1]:
        pairs = {n // 2: [bands.get(n - n % 2 + half) for half in (0, 1)] for n in bands}
        bands = {n: reconstruct([None, *pair], (("a", "d"),), *step) for n, pair in pairs.items()}
    return rounded(bands[0], dtype)
