"""The Haar layer, forward plus backward, beside ptwt and slices under torch.compile."""

import ptwt
import torch

from torchdwt import nn
from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race

SHAPES = (16, 64, 128, 128), (32, 256, 14, 14)


def with_ptwt(x):
    low, details = ptwt.wavedec2(x, "haar", mode="zero", level=1)
    return torch.cat([low, *details], 1)


def with_slices(x):
    a, b, c, d = (x[..., row::2, column::2] / 2 for row in (0, 1) for column in (0, 1))
    return torch.cat([a + b + c + d, a + b - c - d, a - b + c - d, a - b - c + d], 1)


def there_and_back(layer, x, expected):
    x = x.detach().requires_grad_()
    y = layer(x)
    torch.testing.assert_close(y.float(), expected, rtol=0, atol=0.1 if y.itemsize == 2 else 1e-5)
    gradient = torch.randn_like(y)
    return lambda: torch.autograd.grad(layer(x), x, gradient)


def haar(shape, seconds):
    x, layer = torch.randn(shape), nn.DWT2d("haar")
    entries = {
        "torchdwt": (layer, x),
        "torchdwt channels last": (layer, x.contiguous(memory_format=torch.channels_last)),
        "torchdwt bfloat16": (layer, x.bfloat16()),
        "compiled slices": (torch.compile(with_slices, dynamic=False), x),
        "ptwt": (with_ptwt, x),
    }
    calls = {name: there_and_back(*entry, layer(x)) for name, entry in entries.items()}
    return report.Result(f"haar on {shape}", x.numel(), race(calls, seconds))


def main() -> None:
    options = script.options(__doc__)
    results = (haar(shape, options.seconds) for shape in SHAPES)
    report.publish(results, options.out, "haar_layer")


if __name__ == "__main__":
    main()
