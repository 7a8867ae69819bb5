"""modwt beside swt, and the smoothing of the wavelet colour fix beside dilated convolutions."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

import torchdwt
from torchdwt.bench import report, script
from torchdwt.bench.footprint import peak_growth
from torchdwt.bench.stopwatch import Call, race

LEVEL = 5


def by_convolutions(x: Tensor) -> Tensor:
    taps = torch.tensor([0.25, 0.5, 0.25])
    weight = torch.outer(taps, taps).repeat(x.shape[1], 1, 1, 1)
    for depth in range(LEVEL):
        padded = functional.pad(x, [2**depth] * 4, "replicate")
        x = functional.conv2d(padded, weight, dilation=2**depth, groups=x.shape[1])
    return x


def measure(title: str, x: Tensor, calls: dict[str, Call], seconds: float) -> report.Result:
    result = calls["torchdwt"]()
    if (peak := peak_growth(calls["torchdwt"])) is not None:
        title += f"; its peak is the result and {(peak - result.nbytes) / x.nbytes:.2f} inputs"
    return report.Result(title, x.numel(), race(calls, seconds), {})


def compare(seconds: float) -> Iterator[report.Result]:
    x = torch.randn(256, 4096)
    calls: dict[str, Call] = {
        "torchdwt": partial(torchdwt.modwt, x, "sym4", LEVEL, mode="constant"),
        "torchdwt swt": partial(torchdwt.swt, x, "sym4", LEVEL, trim_approx=True),
    }
    yield measure("modwt of 256x4096", x, calls, seconds)

    x = torch.randn(1, 3, 1080, 1920)
    smooth = partial(torchdwt.atrous, x, LEVEL, (2, 3), "linear", "constant", details=False)
    torch.testing.assert_close(smooth(), by_convolutions(x))
    calls = {"torchdwt": smooth, "conv2d": partial(by_convolutions, x)}
    yield measure("atrous of 1x3x1080x1920", x, calls, seconds)


def main() -> None:
    options = script.options(__doc__, threads=1)
    report.publish(compare(options.seconds), options.out, "atrous")


if __name__ == "__main__":
    main()
