"""Forward plus backward of DWT2d with a learnable wavelet, over the same with the fixed one.

Both give the input's gradient, and the learnable one its parameter's too. A loss and an optimiser
are left out, as they would add the same time to each and so flatter the ratio.
"""

import torch

from torchdwt import nn
from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race

CASES = ("db2", (32, 64, 56, 56)), ("db4", (8, 3, 256, 256))


def step(layer, x, gradient):
    leaves = [x, *layer.parameters()]
    return lambda: torch.autograd.grad(layer(x), leaves, gradient)


def compare(wavelet, shape, seconds):
    x = torch.randn(shape, requires_grad=True)
    fixed, learnable = nn.DWT2d(wavelet), nn.DWT2d(nn.LearnableWavelet(wavelet))
    torch.testing.assert_close(learnable(x), fixed(x))
    gradient = torch.randn_like(fixed(x))
    calls = {"fixed": step(fixed, x, gradient), "learnable": step(learnable, x, gradient)}
    torch.testing.assert_close(calls["learnable"]()[0], calls["fixed"]()[0])
    return report.Result(f"{wavelet} on {shape}", x.numel(), race(calls, seconds))


def main() -> None:
    options = script.options(__doc__, threads=1)
    results = (compare(*case, options.seconds) for case in CASES)
    report.publish(results, options.out, "training_step")


if __name__ == "__main__":
    main()
