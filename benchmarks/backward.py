"""Forward plus backward over forward alone: db4, mode symmetric, 3 levels, allocation included."""

import torch

import torchdwt
from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race

CASES = ((8, 3, 512, 512), (2, 3)), ((32, 321, 96), (2,)), ((32, 96, 321), (1,))


def compare(shape, axes, seconds):
    x = torch.randn(shape)
    leaf = x.detach().requires_grad_()

    def bands(data):
        low, *levels = torchdwt.wavedecn(data, "db4", "symmetric", 3, axes)
        return [low, *(band for level in levels for band in level.values())]

    gradients = [torch.randn_like(band) for band in bands(x)]
    calls = {
        "forward": lambda: bands(x),
        "forward and backward": lambda: torch.autograd.grad(bands(leaf), leaf, gradients),
    }
    return report.Result(f"{shape} along {axes}", x.numel(), race(calls, seconds))


def main() -> None:
    options = script.options(__doc__, threads=1)
    report.publish((compare(*case, options.seconds) for case in CASES), options.out, "backward")


if __name__ == "__main__":
    main()
