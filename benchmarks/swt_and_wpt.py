"""The stationary transform and packets beside other packages, in float32, allocation included.

Every package's bands must equal ours, and its inverse must give the input back.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import ptwt
import pywt
import torch
import torchwavelets

import torchdwt
from torchdwt.bench import report, script
from torchdwt.bench.peers import flattened
from torchdwt.bench.stopwatch import race

DEPTH = 4  # of the packets
PATHS = ["".join(path) for path in itertools.product("avhd", repeat=DEPTH)]


class Entry(NamedTuple):
    """`bands` picks from a result what all packages share, off the clock."""

    forward: Callable[[], Any]
    inverse: Callable[[Any], Any]
    bands: Callable[[Any], Any] = lambda result: result


def trimmed(levels):
    """torchwavelets has no `trim_approx`."""
    return [levels[0][0], *(details for _, details in levels)]


def swt(x):
    array, batch = x.numpy(), x[:, None]
    return {
        "torchdwt": Entry(
            lambda: torchdwt.swt(x, "sym4", 5, trim_approx=True),
            lambda bands: torchdwt.iswt(bands, "sym4"),
        ),
        "PyWavelets": Entry(
            lambda: pywt.swt(array, "sym4", 5, trim_approx=True),
            lambda bands: pywt.iswt(bands, "sym4"),
        ),
        "ptwt": Entry(lambda: ptwt.swt(x, "sym4", 5), lambda bands: ptwt.iswt(bands, "sym4")),
        "torchwavelets": Entry(
            lambda: torchwavelets.swt1d(batch, "sym4", 5),
            lambda bands: torchwavelets.iswt1d(bands, "sym4"),
            trimmed,
        ),
    }


def swt2(x):
    """ptwt has no stationary transform in 2-D."""
    array = x.numpy()
    return {
        "torchdwt": Entry(
            lambda: torchdwt.swt2(x, "db2", 3, trim_approx=True),
            lambda bands: torchdwt.iswt2(bands, "db2"),
        ),
        "PyWavelets": Entry(
            lambda: pywt.swt2(array, "db2", 3, trim_approx=True),
            lambda bands: pywt.iswt2(bands, "db2"),
        ),
        "torchwavelets": Entry(
            lambda: torchwavelets.swt2d(x, "db2", 3),
            lambda bands: torchwavelets.iswt2d(bands, "db2"),
            trimmed,
        ),
    }


def leaves(packets):
    """Our nodes, in the order of `PATHS`."""

    def index(path, high):
        return int("".join(str(int(step in high)) for step in path), 2)

    return [packets[:, :, index(path, "hd"), :, index(path, "vd")] for path in PATHS]


def grown(tree_type, data):
    """The others' trees are lazy. They are spared gathering their leaves into one tensor."""
    tree = tree_type(data, "sym5", mode="reflect", maxlevel=DEPTH)
    for path in PATHS:
        tree[path]
    return tree


def wpt(x):
    arguments, (height, width) = ("sym5", DEPTH, (2, 3), "reflect"), x.shape[2:]

    def node_data(tree):
        return [tree[path].data for path in PATHS]

    return {
        "torchdwt": Entry(
            lambda: torchdwt.wpt(x, *arguments),
            lambda packets: torchdwt.iwpt(packets, *arguments, shape=x.shape),
            leaves,
        ),
        "PyWavelets": Entry(
            lambda: grown(pywt.WaveletPacket2D, x.numpy()),
            lambda tree: tree.reconstruct(update=False),
            node_data,
        ),
        "ptwt": Entry(
            lambda: grown(ptwt.WaveletPacket2D, x),
            lambda tree: tree.reconstruct()[""][..., :height, :width],
            lambda tree: [tree[path] for path in PATHS],
        ),
        "torchwavelets": Entry(
            lambda: grown(torchwavelets.WaveletPacket2D, x),
            lambda tree: tree.reconstruct(),
            node_data,
        ),
    }


CASES = (
    (swt, (256, 4096), "sym4, 5 levels"),
    (swt2, (8, 3, 256, 256), "db2, 3 levels"),
    (wpt, (8, 3, 256, 256), f"sym5, reflect, {DEPTH} levels"),
)


def compare(transform, shape, arguments, seconds):
    """The results of both directions, and our forward peak of memory over its result."""
    x, title = torch.randn(shape), f"{transform.__name__} of {shape}, {arguments}"
    entries, inverses = transform(x), {}
    expected = flattened(entries["torchdwt"].bands(entries["torchdwt"].forward()))
    for name, entry in entries.items():
        result = entry.forward()
        inverses[name] = functools.partial(entry.inverse, result)
        close = functools.partial(torch.testing.assert_close, rtol=0, atol=1e-4, msg=name)
        close(flattened(entry.bands(result)), expected)
        close(flattened(inverses[name]()), x.flatten())
    forward = race({name: entry.forward for name, entry in entries.items()}, seconds)
    results = (
        report.Result(title, x.numel(), forward),
        report.Result(title + ", inverse", x.numel(), race(inverses, seconds)),
    )
    peak = forward["torchdwt"].peak_bytes
    return results, None if peak is None else peak / expected.nbytes


def main() -> None:
    options = script.options(__doc__, threads=1)
    compared = [compare(*case, options.seconds) for case in CASES]
    results = [result for both, _ in compared for result in both]
    report.print_leads(report.publish(results, options.out, "swt_and_wpt"), "torchdwt")
    print()
    for (forward, _), peak in compared:
        if peak is not None:
            print(f"{peak:6.2f} times the result at the peak of memory: {forward.title}")


if __name__ == "__main__":
    main()
