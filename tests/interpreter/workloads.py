"""The calls that are counted, and what each may cost."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

import torchdwt
from torchdwt import nn

DIRECTIONS = "", "-inverse", "-backward"


class Budget(NamedTuple):
    """The most that each direction may cost, as planned for an A100."""

    instructions: float  # for each input element
    traffic: float = math.inf  # in tensors, read plus written
    launches: float = math.inf
    copies: float = math.inf  # the estimate of the time


class Transform(NamedTuple):
    forward: Callable[[Tensor], Any]
    inverse: Callable[[Any], Tensor] | None = None
    in_place: bool = False


class Workload(NamedTuple):
    transform: Transform
    shape: tuple[int, ...]
    budget: Budget
    dtype: torch.dtype = torch.float32
    channels_last: bool = False
    offset: int = 0  # of the input in its storage, in elements

    def signal(self) -> Tensor:
        seeded = torch.Generator().manual_seed(0)
        storage = torch.randn(self.offset + math.prod(self.shape), generator=seeded).to(self.dtype)
        x = storage[self.offset :].view(self.shape)
        return x.contiguous(memory_format=torch.channels_last) if self.channels_last else x

    def directions(self) -> tuple[str, ...]:
        return DIRECTIONS if self.transform.inverse else ("",)

    def prepare(self, direction: str) -> Callable[[], Any]:
        """Does all that comes before the call to be counted, and returns that call."""
        forward, inverse, in_place = self.transform
        x = self.signal()
        if direction == "":
            return partial(forward, x)
        if direction == "-inverse":
            return partial(inverse, forward(x))
        x.requires_grad_()
        outputs = tensors_of(forward(x.clone() if in_place else x))
        return partial(torch.autograd.grad, outputs, x, [y.detach().clone() for y in outputs])


def tensors_of(nested: Any) -> list[Tensor]:
    if isinstance(nested, Tensor):
        return [nested]
    parts = nested.values() if isinstance(nested, dict) else nested
    return [tensor for part in parts for tensor in tensors_of(part)]


def functions(forward: Callable, inverse: Callable, *, level: int = 0, **options: Any) -> Transform:
    """For the PyWavelets family, whose inverses take no level."""
    depth = {"level": level} if level else {}
    return Transform(partial(forward, **depth, **options), partial(inverse, **options))


def lines(wavelet: str, level: int = 1) -> Transform:
    return functions(torchdwt.wavedec, torchdwt.waverec, level=level, wavelet=wavelet)


def planes(wavelet: str, level: int = 1) -> Transform:
    return functions(torchdwt.wavedec2, torchdwt.waverec2, level=level, wavelet=wavelet)


def layers(wavelet: str, rank: int = 2) -> Transform:
    return Transform(getattr(nn, f"DWT{rank}d")(wavelet), getattr(nn, f"IDWT{rank}d")(wavelet))


def packed(wavelet: str) -> Transform:
    return functions(torchdwt.lwt, torchdwt.ilwt, wavelet=wavelet, dim=(-2, -1))


def packed_in_place(wavelet: str) -> Transform:
    pair = functions(torchdwt.lwt_, torchdwt.ilwt_, wavelet=wavelet, dim=(0, 1))
    return pair._replace(in_place=True)


def training_step(x: Tensor) -> list[Tensor]:
    """A layer with a learnable db4: forward, and the gradients of its input and its wavelet."""
    y = LEARNING(x.requires_grad_())
    gradient = x.detach().view(y.shape)  # any values that are at hand
    return [y, *torch.autograd.grad(y, [x, *LEARNING.parameters()], gradient)]


LEARNING = nn.DWT2d(nn.LearnableWavelet("db4"))
DENOISE = Transform(partial(torchdwt.denoise, wavelet="db4", level=3, dim=(2, 3), threshold=0.5))
STATIONARY = Transform(
    partial(torchdwt.swt2, wavelet="db2", level=3, trim_approx=True),
    partial(torchdwt.iswt2, wavelet="db2"),
)
PACKETS = Transform(
    partial(torchdwt.wpt, wavelet="sym5", level=4, dim=(2, 3), mode="reflect"),
    partial(torchdwt.iwpt, wavelet="sym5", level=4, dim=(2, 3), mode="reflect"),
)
PACKED, IN_PLACE = packed("cdf97"), packed_in_place("cdf97")
VOLUME = functions(torchdwt.dwtn, torchdwt.idwtn, wavelet="db4", axes=(2, 3, 4))
NO_CLIFF = Budget(150)

WORKLOADS = {
    "plane": Workload(PACKED, (4096, 4096), Budget(44, 2.4, 1, 1.3)),
    "plane-half": Workload(PACKED, (4096, 4096), Budget(50, 2.4, 1, 1.5), torch.float16),
    "plane-in-place": Workload(IN_PLACE, (4096, 4096), Budget(90, 4.2, 4)),
    "photo-in-place": Workload(IN_PLACE, (3000, 4000), Budget(110, 6.3, 6)),
    "images": Workload(planes("db4", 3), (8, 3, 512, 512), Budget(90, 3.3, 3, 1.7)),
    "denoise": Workload(DENOISE, (8, 3, 512, 512), Budget(200, 6.6, 8)),
    "audio": Workload(lines("db4", 5), (64, 262144), Budget(62, 2.6, 2, 1.25)),
    "series": Workload(lines("db4", 5), (256, 12, 1000), Budget(90, 2.2, 1, 1.7)),
    "volume": Workload(VOLUME, (2, 1, 128, 128, 128), Budget(110, 5, 2, 2.5)),
    "haar-half": Workload(
        layers("haar"), (16, 64, 128, 128), Budget(15, 2, 1, 1.1), torch.float16, channels_last=True
    ),
    "haar-small": Workload(layers("haar"), (32, 256, 14, 14), Budget(30, 2, 1, 1.1)),
    "haar-video": Workload(
        layers("haar", 3), (1, 3, 32, 256, 256), Budget(20, 2, 1, 1.1), torch.bfloat16
    ),
    "db2-channels-last": Workload(
        layers("db2"), (16, 64, 128, 128), Budget(55, 6, 1, 1.4), channels_last=True
    ),
    "learnable": Workload(Transform(training_step), (8, 3, 256, 256), Budget(220, launches=16)),
    "stationary": Workload(STATIONARY, (8, 3, 256, 256), Budget(400, launches=3, copies=9)),
    "packets": Workload(PACKETS, (8, 3, 256, 256), Budget(440, copies=8)),
    # The paper's wavelet. Its own methods make a traffic of 4, and of 12 in place.
    "paper": Workload(packed("dd137"), (2048, 2048), NO_CLIFF),
    "paper-in-place": Workload(packed_in_place("dd137"), (2048, 2048), Budget(math.inf)),
    # Awkward sizes, addresses and filters may cost more, but not many times more.
    "square-in-place": Workload(IN_PLACE, (5000, 5000), Budget(110, 6.3, 6)),
    "plane-odd": Workload(PACKED, (2047, 2049), NO_CLIFF),
    "plane-unaligned": Workload(PACKED, (2048, 2048), NO_CLIFF, offset=1),
    "planes-tiny": Workload(PACKED, (70000, 4, 3), NO_CLIFF),
    "images-odd": Workload(planes("db4"), (4, 3, 511, 509), NO_CLIFF),
    "images-20-taps": Workload(planes("db10"), (4, 1024, 1024), NO_CLIFF),
    "images-20-taps-odd": Workload(planes("db10"), (4, 1023, 1021), NO_CLIFF, offset=1),
    "audio-odd": Workload(lines("db4"), (16, 262143), NO_CLIFF, offset=1),
    "audio-20-taps": Workload(lines("db10"), (16, 262144), NO_CLIFF),
    "audio-20-taps-odd": Workload(lines("db10"), (16, 262143), NO_CLIFF, offset=1),
}
