"""Lossless cdf53 of 4096 x 4096, 5 levels, over the same call in float32, allocation included."""

import functools

import torch

from torchdwt import ilwt, lwt
from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race

ARGUMENTS = "cdf53", 5, (0, 1)


def results(seconds):
    image = torch.randint(256, (4096, 4096))
    inputs = {name: image.to(getattr(torch, name)) for name in ("float32", "int16", "int32")}
    for transform in (lwt, ilwt):
        calls = {
            name: functools.partial(transform, x, *ARGUMENTS, integer=name != "float32")
            for name, x in inputs.items()
        }
        yield report.Result(transform.__name__, image.numel(), race(calls, seconds))
        inputs = {name: call() for name, call in calls.items()}
    assert all(torch.equal(inputs[name].long(), image) for name in ("int16", "int32"))


def main() -> None:
    options = script.options(__doc__, threads=1)
    report.publish(results(options.seconds), options.out, "lossless")


if __name__ == "__main__":
    main()
