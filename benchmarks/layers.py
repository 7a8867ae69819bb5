"""The layers, forward plus backward, beside ptwt and slices under torch.compile."""

import math

import ptwt
import pywt
import torch
from ptwt.wavelets_learnable import SoftOrthogonalWavelet

import torchdwt
from torchdwt import nn
from torchdwt.bench import report, script
from torchdwt.bench.timing import race

LEARNED = (4, 32, 64, 64), (8, 3, 256, 256), (16, 1, 64, 64)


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


@torch.no_grad()
def small(seconds):
    x, layer = torch.randn(1, 3, 32, 32), nn.DWT2d("haar")
    array = x.numpy()
    calls = {
        "torchdwt": lambda: layer(x),
        "torchdwt.dwt2": lambda: torchdwt.dwt2(x, "haar", "periodization"),
        "pywt.dwt2": lambda: pywt.dwt2(array, "haar", "periodization"),
    }
    return report.Result("one call on (1, 3, 32, 32), no gradient", x.numel(), race(calls, seconds))


def training_step(package, wavelet, x):
    """Sparsity of two levels. ptwt's filters also need its penalty, which is left out."""
    optimiser = torch.optim.SGD(wavelet.parameters(), 1e-6)

    def loss():
        _, *levels = package.wavedec2(x, wavelet, mode="zero", level=2)
        return sum(band.abs().mean() for details in levels for band in details)

    def step():
        optimiser.zero_grad()
        x.grad = None
        loss().backward()
        optimiser.step()

    return step, loss().item()


def learning(shape, seconds):
    x = torch.randn(shape, requires_grad=True)
    filters = SoftOrthogonalWavelet(*map(torch.tensor, pywt.Wavelet("db4").filter_bank))
    ours, own_loss = training_step(torchdwt, nn.LearnableWavelet("db4"), x)
    theirs, their_loss = training_step(ptwt, filters, x)
    assert math.isclose(own_loss, their_loss, rel_tol=1e-4)
    calls = {"torchdwt": ours, "ptwt": theirs}
    return report.Result(f"learning db4 on {shape}", x.numel(), race(calls, seconds))


def results(seconds):
    yield from (haar(shape, seconds) for shape in ((16, 64, 128, 128), (32, 256, 14, 14)))
    yield small(seconds / 3)
    yield from (learning(shape, seconds) for shape in LEARNED)


def main() -> None:
    options = script.options(__doc__)
    report.publish(results(options.seconds), options.out, "layers")


if __name__ == "__main__":
    main()
