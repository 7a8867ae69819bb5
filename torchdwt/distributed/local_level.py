"""One level on a rank's shards: fetch the windows, transform them, and keep this rank's part."""

from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor
from torch.distributed import ProcessGroup

from torchdwt.distributed import windows
from torchdwt.distributed.exchange import fetch
from torchdwt.engine.axis import Band
from torchdwt.engine.maps.pyramid import all_bands
from torchdwt.engine.reference.boundary import extend
from torchdwt.transforms.decomposition import Setup

Groups = Mapping[int, ProcessGroup]  # the ranks that share each sharded dim


def _fetch_windows(
    x: Tensor,
    setup: Setup,
    groups: Groups,
    sizes: tuple[Sequence[int], Sequence[int]],
    window_for: Callable[[range, int, int, str], windows.Window],
) -> tuple[Tensor, Setup, dict[int, range]]:
    """The window, its setup, and the outputs to keep, for global input and output `sizes`.

    The dims take turns, so the corners of a window arrive with the halos of the later ones.
    """
    modes, kept = list(setup.modes), {}
    for axis, (dim, inputs, outputs) in enumerate(zip(setup.dims, *sizes)):
        if dim not in groups:
            continue
        group, taps = groups[dim], setup.wavelets[axis].length
        shares = [windows.shard(outputs, group.size(), rank) for rank in range(group.size())]
        wanted = [window_for(own, inputs, taps, modes[axis]) for own in shares]
        x = fetch(x, dim, inputs, [window.runs for window in wanted], group)
        _, modes[axis], kept[dim] = wanted[group.rank()]
        if not kept[dim]:  # an idle rank transforms zeros, to have the same graph as the others
            x = extend(x, dim, "zero", 0, taps)
    return x, setup._replace(modes=tuple(modes)), kept


def _crop(x: Tensor, kept: Mapping[int, range]) -> Tensor:
    for dim, keep in kept.items():
        x = x.narrow(dim, keep.start, len(keep))
    return x


def analyze(x: Tensor, sizes: Sequence[int], setup: Setup, groups: Groups) -> list[Tensor]:
    """This rank's shards of all the bands of a signal of global `sizes`, by number."""
    both = sizes, setup.band_sizes(sizes)
    x, local, kept = _fetch_windows(x, setup, groups, both, windows.for_analysis)
    level = local.transform(all_bands(1, len(sizes)), "forward")
    return [_crop(band, kept) for band in level.apply([x])]


def synthesize(
    bands: Mapping[int, Tensor], sizes: Sequence[int], setup: Setup, groups: Groups
) -> Tensor:
    """This rank's shard of a signal of global `sizes`, from its shards of the bands, by number."""
    present = [Band(0, number) for number in bands]
    if not groups:
        return setup.transform(present, "inverse").apply(list(bands.values()), sizes)[0]
    stack, both = torch.stack(list(bands.values())), (setup.band_sizes(sizes), sizes)
    stack, local, kept = _fetch_windows(stack, setup, groups, both, windows.for_synthesis)
    reach = local.signal_sizes(local.sizes(stack.shape))
    sizes = [own if dim in groups else n for dim, own, n in zip(setup.dims, reach, sizes)]
    (x,) = local.transform(present, "inverse").apply(stack.unbind(), sizes)
    return _crop(x, kept)
