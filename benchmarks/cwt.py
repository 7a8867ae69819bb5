"""cwt beside other packages, in float32 with allocation included: speed, memory and growth."""

import importlib
import json
import os
from collections.abc import Callable

import numpy as np
import torch

import torchdwt
from torchdwt.bench import report, script
from torchdwt.bench.footprint import peak_growth
from torchdwt.bench.stopwatch import race

WAVELET = "cmor1.5-1.0"
LONG = (100_000,), np.geomspace(2, 256, 128)
BATCH = (64, 1024), np.geomspace(2, 128, 64)


def pywavelets(pywt, x, scales) -> Callable[[], object]:
    return lambda: pywt.cwt(x.numpy(), scales, WAVELET, method="fft")


def ptwt(ptwt, x, scales) -> Callable[[], object]:
    return lambda: ptwt.cwt(x, scales, WAVELET)


def ssqueezepy(ssqueezepy, x, scales) -> Callable[[], object]:
    """Its Morlet wavelet, with the same shape and frequencies. It too keeps its filters."""
    width = (1.5 / 2) ** 0.5
    wavelet = ssqueezepy.Wavelet(("morlet", {"mu": 2 * np.pi * width, "dtype": "float32"}))
    options = {"scales": (scales * width).astype(np.float32), "padtype": "zero", "l1_norm": False}
    return lambda: ssqueezepy.cwt(x.numpy(), wavelet, cache_wavelet=True, **options)


PEERS = {
    "PyWavelets": ("pywt", pywavelets),
    "ptwt": ("ptwt", ptwt),
    "ssqueezepy": ("ssqueezepy", ssqueezepy),
}


def ours(shape, scales) -> Callable[[], object]:
    x = torch.randn(shape)
    return lambda: torchdwt.cwt(x, scales, WAVELET)


def compare(shape, scales, seconds: float) -> report.Result:
    x, contestants, skipped = torch.randn(shape), {"torchdwt": ours(shape, scales)}, {}
    for name, (module, enter) in PEERS.items():
        try:
            contestants[name] = enter(importlib.import_module(module), x, scales)
        except ImportError as error:
            skipped[name] = str(error)
    title = f"cwt of {shape}, {len(scales)} scales from {scales[0]:g} to {scales[-1]:g}"
    return report.Result(title, x.numel() * len(scales), race(contestants, seconds), skipped)


def first_peak() -> float:
    """The peak of the first call in the process, which also makes its filters, over its result."""
    shape, scales = LONG
    return peak_growth(ours(shape, scales)) / (len(scales) * shape[0] * torch.complex64.itemsize)


def growth(seconds: float) -> float:
    """The time for ten times the length, over that for the length.

    They do not take turns. A virtual machine returns idle memory to its host, and getting back a
    gigabyte can cost more than the transform.
    """
    (length,), scales = LONG
    short, long = (race({"": ours(n, scales)}, seconds)[""].median for n in (length, 10 * length))
    return long / short


def main() -> None:
    options = script.options(__doc__, threads=1)
    os.environ["SSQ_PARALLEL"] = str(int(options.threads > 1))
    figures = {"peak of the first call, over its result": first_peak()}
    results = (compare(*work, options.seconds) for work in (LONG, BATCH))
    report.publish(results, options.out, "continuous")
    figures["time for 10 times the length"] = growth(options.seconds)
    print("", *(f"{value:8.2f}  {name}" for name, value in figures.items()), sep="\n")
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        (options.out / "continuous-figures.json").write_text(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
