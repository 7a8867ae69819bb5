"""Denoising, thresholds and the wavelet loss, each over the transforms or the ops that bound it.

A round trip is `waverec2(wavedec2(x))` with the same arguments. Allocation is included.
"""

from functools import partial

import pywt
import torch
from skimage.restoration import denoise_wavelet

import torchdwt
from torchdwt.bench import report, script
from torchdwt.bench.footprint import peak_growth, release_freed_memory
from torchdwt.bench.stopwatch import race

LEVEL, PLANE = 4, (-2, -1)


def with_gradients(function, *inputs):
    leaves = [x.detach().requires_grad_() for x in inputs]
    gradient = torch.randn_like(function(*leaves))
    return lambda: torch.autograd.grad(function(*leaves), leaves, gradient)


def decimated(shape, wavelet):
    x = torch.randn(shape)
    denoise = partial(torchdwt.denoise, wavelet=wavelet, level=LEVEL, dim=PLANE)

    def round_trip(x):
        return torchdwt.waverec2(torchdwt.wavedec2(x, wavelet, level=LEVEL), wavelet)

    calls = {
        "round trip": partial(round_trip, x),
        "a given threshold": partial(denoise, x, threshold=0.5),
        "bayes": partial(denoise, x),
    }
    if x.ndim == 2:
        calls["scikit-image"] = partial(denoise_wavelet, x.numpy(), None, wavelet, "soft", LEVEL)
    yield f"denoise of {shape}, {wavelet}", x, calls
    learned = with_gradients(lambda x, t: denoise(x, threshold=t), x, torch.tensor(0.5))
    calls = {"round trip": with_gradients(round_trip, x), "a learned threshold": learned}
    yield "the same with the backward pass", x, calls


def shift_invariant(x, wavelet, level):
    dims = tuple(range(x.ndim))
    return partial(torchdwt.denoise, x, wavelet, level, dims, "periodization", shift_invariant=True)


def stationary():
    x = torch.randn(2048, 2048)
    calls = {
        "iswt2(swt2(x))": lambda: torchdwt.iswt2(torchdwt.swt2(x, "sym4", LEVEL), "sym4"),
        "shift-invariant bayes": shift_invariant(x, "sym4", LEVEL),
    }
    yield "shift-invariant denoise of (2048, 2048), sym4", x, calls


def thresholds():
    x, z = torch.randn(2**21), torch.randn(2**21, dtype=torch.complex64)
    calls = {
        "softshrink": partial(torch.nn.functional.softshrink, x, 0.5),
        "a number": partial(torchdwt.threshold, x, 0.5),
        "a tensor of values": partial(torchdwt.threshold, x, torch.rand_like(x)),
        "firm": partial(torchdwt.threshold_firm, x, 0.5, 1.0),
    }
    yield "threshold of 2^21 samples", x, calls
    calls = {
        "PyWavelets": partial(pywt.threshold, z.numpy(), 0.5),
        "torchdwt": partial(torchdwt.threshold, z, 0.5),
    }
    yield "the same, complex", z, calls


def loss():
    x, target = torch.randn(2, 8, 3, 512, 512)
    arguments = "db4", 3, PLANE
    module = torchdwt.nn.WaveletLoss(*arguments, weights=(1, 2, 3, 4))

    def round_trip(x):
        return torchdwt.ilwt(torchdwt.lwt(x, *arguments), *arguments)

    calls = {
        "ilwt(lwt(x)) + backward": with_gradients(round_trip, x),
        "ilwt(lwt(x))": partial(round_trip, x),
        "WaveletLoss + backward": with_gradients(lambda x: module(x, target), x),
    }
    yield "WaveletLoss of (8, 3, 512, 512), db4, 3 levels", x, calls


def main() -> None:
    options = script.options(__doc__, threads=1)
    groups = decimated((2048, 2048), "sym4"), decimated((8, 3, 512, 512), "db4")
    jobs = (job for group in (*groups, stationary(), thresholds(), loss()) for job in group)
    results = (report.Result(title, x.numel(), race(c, options.seconds)) for title, x, c in jobs)
    report.publish(results, options.out, "denoise")
    print()
    for shape, wavelet, level in [((2048, 2048), "sym4", LEVEL), ((160, 160, 160), "db2", 3)]:
        x = torch.randn(shape)
        release_freed_memory()
        inputs = peak_growth(shift_invariant(x, wavelet, level)) / x.nbytes
        print(f"shift-invariant denoise of {shape} peaks at {inputs:.1f} inputs")


if __name__ == "__main__":
    main()
