"""DWT2d on small planes and channels last, in copies of its input. Allocation is included."""

import torch

from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race
from torchdwt.nn import DWT2d

CASES = (
    (DWT2d("db2"), (32, 256, 14, 14), False),
    (DWT2d("bior2.2", "zero"), (32, 128, 28, 28), False),
    (DWT2d("haar"), (32, 512, 7, 7), False),
    (DWT2d("haar", layout="channel_major"), (16, 64, 128, 128), True),
)


def compare(layer, shape, channels_last, seconds):
    x, title = torch.randn(shape), f"{layer.wavelet.name}, {layer.mode}, {layer.layout} on {shape}"
    if channels_last:
        x, title = x.contiguous(memory_format=torch.channels_last), title + ", channels last"
    out = torch.empty_like(x)
    calls = {"copy": lambda: out.copy_(x), "torchdwt": lambda: layer(x)}
    return report.Result(title, x.numel(), race(calls, seconds))


def main() -> None:
    options = script.options(__doc__, threads=1)
    results = (compare(*case, options.seconds) for case in CASES)
    report.publish(results, options.out, "feature_maps")


if __name__ == "__main__":
    main()
