"""compat.pywt beside PyWavelets, from array to arrays, with db4 in mode symmetric."""

import functools

import numpy as np
import pywt

from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race
from torchdwt.compat import pywt as stand_in

WORKLOADS = [("wavedec", (1024,), 5), ("wavedec2", (512, 512), 3)]


def compare(name: str, shape: tuple[int, ...], level: int, dtype: str, seconds: float):
    x = np.random.default_rng(0).normal(size=shape).astype(dtype)
    contestants = {
        label: functools.partial(getattr(module, name), x, "db4", level=level)
        for label, module in (("torchdwt", stand_in), ("PyWavelets", pywt))
    }
    title = f"{name} of {shape}, {level} levels, {dtype}"
    return report.Result(title, x.size, race(contestants, seconds))


def main() -> None:
    options = script.options(__doc__, threads=1)
    results = (
        compare(*workload, dtype, options.seconds)
        for workload in WORKLOADS
        for dtype in ("float64", "float32")
    )
    report.print_leads(report.publish(results, options.out, "drop_in"), "torchdwt")


if __name__ == "__main__":
    main()
