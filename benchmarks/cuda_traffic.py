"""The CUDA kernels' memory traffic for one level of dd137 on N x N float32, as counted by the
emulator in tests/. Nothing here is timed, and no GPU is needed.
"""

import argparse
import sys
from pathlib import Path

import torch

import torchdwt

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import emulator

PROCESSORS = 132  # as an H100 has
ROW = "{:<16}{:<16}{:>12}{:>14}{:>16}{:>10}{:>10}"
CALLS = {
    "lwt": lambda x: torchdwt.lwt(x, "dd137", dim=(0, 1)),
    "ilwt": lambda x: torchdwt.ilwt(x, "dd137", dim=(0, 1)),
    "lwt_": lambda x: torchdwt.lwt_(x, "dd137", dim=(0, 1)),
    "ilwt_": lambda x: torchdwt.ilwt_(x, "dd137", dim=(0, 1)),
}


def measure(shape: tuple[int, int], name: str) -> str:
    x = torch.randn(shape)
    expected = CALLS[name](x.clone())
    with emulator.emulated(watch=False, profile=True, processors=PROCESSORS) as counts:
        torch.testing.assert_close(CALLS[name](x), expected)
    return ROW.format(
        "x".join(map(str, shape)),
        name,
        f"{counts.accesses / x.numel():.2f}",
        f"{counts.bytes / (32 * counts.sectors):.1%}",
        f"{counts.shared_cycles / counts.shared_requests - 1:.1%}",
        f"{counts.peak_scratch / x.nbytes:.2%}",
        counts.launches,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sides",
        type=int,
        nargs="+",
        default=[2048, 4096],
        help="from 9700, a row exceeds shared memory",
    )
    options = parser.parse_args()
    heads = "accesses/N²", "sector use", "bank conflicts", "scratch", "launches"
    print(ROW.format("shape", "call", *heads))
    for shape in ((n, n) for n in options.sides):
        for name in CALLS:
            print(measure(shape, name), flush=True)


if __name__ == "__main__":
    main()
