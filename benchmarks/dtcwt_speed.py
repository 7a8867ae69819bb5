"""dtcwt and idtcwt beside other packages, in float32 with allocation included."""

import importlib
from collections.abc import Iterator
from functools import partial

import torch

import torchdwt
from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race

SHAPE, LEVEL = (8, 3, 256, 256), 3
PEERS = {
    "pytorch_wavelets": ("DTCWTForward", "DTCWTInverse"),
    "torchwavelets": ("DTCWT2D", "IDTCWT2D"),
}


def compare(seconds: float) -> Iterator[report.Result]:
    x, skipped = torch.randn(SHAPE), {}
    pairs = {"torchdwt": (partial(torchdwt.dtcwt, level=LEVEL), torchdwt.idtcwt)}
    for name, (forward, inverse) in PEERS.items():
        try:
            package = importlib.import_module(name)
        except ImportError as error:
            skipped[name] = str(error)
            continue
        pairs[name] = getattr(package, forward)(J=LEVEL), getattr(package, inverse)()
    forwards = {name: partial(forward, x) for name, (forward, _) in pairs.items()}
    inverses = {name: partial(inverse, forward(x)) for name, (forward, inverse) in pairs.items()}
    for function, calls in (("dtcwt", forwards), ("idtcwt", inverses)):
        title = f"{function} of {SHAPE}, {LEVEL} levels"
        yield report.Result(title, x.numel(), race(calls, seconds), skipped)


def main() -> None:
    options = script.options(__doc__, threads=1)
    report.publish(compare(options.seconds), options.out, "dual_tree")


if __name__ == "__main__":
    main()
