"""Calls so small that their overhead is their cost, beside PyWavelets. Allocation is included."""

import itertools

import pywt
import torch

import torchdwt
from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race


def against(title, x, seconds, ours, theirs):
    calls = {"torchdwt": ours, "PyWavelets": theirs}
    return report.Result(title, x.numel(), race(calls, seconds))


def there_and_back(names, shape, wavelet, level, seconds):
    x = torch.randn(shape, dtype=torch.float64)
    array, title = x.numpy(), f"{'x'.join(map(str, shape))} float64, {wavelet}, {level} levels"
    (split, merge), (their_split, their_merge) = (
        [getattr(package, name) for name in names] for package in (torchdwt, pywt)
    )
    ours, theirs = split(x, wavelet, level=level), their_split(array, wavelet, level=level)
    yield against(
        f"{names[0]}, {title}",
        x,
        seconds,
        lambda: split(x, wavelet, level=level),
        lambda: their_split(array, wavelet, level=level),
    )
    yield against(
        f"{names[1]}, {title}",
        x,
        seconds,
        lambda: merge(ours, wavelet),
        lambda: their_merge(theirs, wavelet),
    )


def with_gradient(seconds):
    x = torch.randn(64, 64, dtype=torch.float64, requires_grad=True)
    array = x.detach().numpy()

    def bands():
        low, *levels = torchdwt.wavedec2(x, "db2", level=3)
        return [low, *(band for level in levels for band in level)]

    gradients = [torch.randn_like(band) for band in bands()]
    return against(
        "that wavedec2 and its backward pass, against wavedec2 and waverec2",
        x,
        seconds,
        lambda: torch.autograd.grad(bands(), x, gradients),
        lambda: pywt.waverec2(pywt.wavedec2(array, "db2", level=3), "db2"),
    )


def layer(seconds):
    x, module = torch.randn(1, 3, 32, 32), torchdwt.nn.DWT2d("haar")
    array = x.numpy()
    title = "DWT2d('haar') on 1x3x32x32, against dwt2"
    return against(
        title, x, seconds, lambda: module(x), lambda: pywt.dwt2(array, "haar", "periodization")
    )


def new_lengths(seconds):
    """Far more layouts than the cache has room for plans, so each call makes one."""
    x = torch.randn(2048, dtype=torch.float64)
    lines = [x.as_strided((1, n), (pitch, 1)) for pitch in range(1, 17) for n in range(512, 2048)]
    ours, theirs = itertools.cycle(lines), itertools.cycle([line[0].numpy() for line in lines])
    return against(
        "wavedec of a new length each time, from 512 to 2047",
        x[:1280],
        seconds,
        lambda: torchdwt.wavedec(next(ours), "db4", level=5),
        lambda: pywt.wavedec(next(theirs), "db4", level=5),
    )


def results(seconds):
    yield from there_and_back(("wavedec", "waverec"), (1024,), "db4", 5, seconds)
    yield from there_and_back(("wavedec2", "waverec2"), (64, 64), "db2", 3, seconds)
    yield with_gradient(seconds)
    yield layer(seconds)
    yield new_lengths(seconds)


def main() -> None:
    options = script.options(__doc__, threads=1)
    report.print_leads(
        report.publish(results(options.seconds / 3), options.out, "small"), "torchdwt"
    )


if __name__ == "__main__":
    main()
