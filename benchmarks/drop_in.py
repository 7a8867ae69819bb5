"""compat.pywt beside PyWavelets, from an array of float64 to arrays."""

import functools

import numpy as np
import pywt

from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race
from torchdwt.compat import pywt as stand_in

# A function, the shape of its data, and its other arguments.
WORKLOADS = [
    ("cwt", (250,), {"scales": np.arange(1, 10), "wavelet": "mexh"}),
    ("dwt", (256,), {"wavelet": "db4"}),
    ("wavedec", (256,), {"wavelet": "db4"}),
    ("swt", (256,), {"wavelet": "db4", "level": 3}),
    ("threshold", (256,), {"value": 0.5, "mode": "soft"}),
    ("threshold", (256,), {"value": 0.5, "mode": "hard"}),
    ("threshold", (256,), {"value": 0.5, "mode": "garrote"}),
    ("idwt", (128,), {"cD": np.ones(128), "wavelet": "db4"}),
    ("wavedec2", (512, 512), {"wavelet": "db4", "level": 3}),
    ("threshold", (512, 512), {"value": 0.5, "mode": "soft"}),
]


def compare(name: str, shape: tuple[int, ...], arguments: dict, seconds: float):
    x = np.random.default_rng(0).normal(size=shape)
    contestants = {
        label: functools.partial(getattr(module, name), x, **arguments)
        for label, module in (("torchdwt", stand_in), ("PyWavelets", pywt))
    }
    options = [str(value) for value in arguments.values() if np.isscalar(value)]
    title = f"{name} of {shape}: {', '.join(options)}"
    return report.Result(title, x.size, race(contestants, seconds))


def main() -> None:
    options = script.options(__doc__, threads=1)
    results = (compare(*workload, options.seconds) for workload in WORKLOADS)
    report.print_leads(report.publish(results, options.out, "drop_in"), "torchdwt")


if __name__ == "__main__":
    main()
