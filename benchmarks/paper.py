"""The experiments of Ikuzawa, Ino and Hagihara, for one level of dd137 on N x N float32.

Memory, the table of cycle leaders, time and effective bandwidth against N; then the throughput of
the tiled transform, from and to each place that there is. N = 32768 needs 9 GiB.
"""

import argparse
import itertools
import json

import numpy as np
import torch

import torchdwt
from torchdwt.bench import report, script
from torchdwt.bench.comparison import Workload, ours
from torchdwt.bench.stopwatch import race

WAVELET, DIMS, MIB = "dd137", (0, 1), 2**20
WAYS = {"in place": "torchdwt in place", "out of place": "torchdwt out="}


def leaders(n: int) -> int:
    """The cycles that move n rows, an even number, from interleaved to packed order."""
    rows = np.arange(1, n - 1)
    smallest, step = rows.copy(), 2 * rows % (n - 1)
    for _ in range(n.bit_length()):  # each round looks twice as far along the cycle
        smallest, step = np.minimum(smallest, smallest[step - 1]), step[step - 1]
    return int((smallest == rows).sum())


def in_memory(n: int, options: argparse.Namespace) -> report.Result:
    work = Workload((n, n), WAVELET, device=options.device)
    calls = ours(torch.empty(n, n, device=options.device).uniform_(), work)
    del calls["torchdwt"]  # a third tensor
    return report.Result(work.title(), n * n, race(calls, options.seconds, options.device))


def in_tiles(n: int, options: argparse.Namespace) -> report.Result:
    places = dict.fromkeys(["cpu", options.device])
    ends = {
        place: (torch.rand(n, n, device=place), torch.empty(n, n, device=place)) for place in places
    }
    calls = {"copy": lambda: ends["cpu"][1].copy_(ends["cpu"][0])}
    for source, out in itertools.product(places, repeat=2):
        calls[f"torchdwt {source} to {out}"] = lambda x=ends[source][0], y=ends[out][1]: (
            torchdwt.tiled.lwt(x, y, WAVELET, dim=DIMS, device=options.device)
        )
    return report.Result(f"{n}x{n} float32, tiled", n * n, race(calls, options.seconds))


def figures(n: int, result: report.Result) -> dict[str, float]:
    """Memory counts the tensors too. Bandwidth counts one read and one write of each element."""
    row, size = {"N": n, "leaders": leaders(n)}, 4 * n * n
    for tensors, (way, name) in enumerate(WAYS.items(), 1):
        one = result.measurements[name]
        row[f"MiB, {way}"] = (tensors * size + (one.peak_bytes or 0)) / MIB
        row[f"ms, {way}"] = one.median * 1e3
        row[f"ns/element, {way}"] = one.median * 1e9 / n**2
        row[f"GB/s, {way}"] = 2 * size / one.median / 1e9
    return row | {"GB/s, copy": 2 * size / result.measurements["copy"].median / 1e9}


def plot(rows: list[dict[str, float]], path) -> None:
    from matplotlib.figure import Figure

    figure, sides = Figure(figsize=(13, 3.3), layout="constrained"), [row["N"] for row in rows]
    for panel, unit in zip(figure.subplots(1, 4), ("MiB", "leaders", "ms", "GB/s")):
        for key in (key for key in rows[0] if key.startswith(unit)):
            panel.plot(sides, [row[key] for row in rows], "o-", label=key.split(", ")[-1])
        panel.set(
            xscale="log", yscale="linear" if unit == "GB/s" else "log", xlabel="N", ylabel=unit
        )
        panel.set_xticks(sides, sides)
        panel.set_xticks([], minor=True)
        panel.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--sides", type=int, nargs="+", default=[2**k for k in range(11, 16)])
    parser.add_argument("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    options = script.options(__doc__, parser=parser)
    results = report.publish((in_memory(n, options) for n in options.sides), options.out, "memory")
    report.publish((in_tiles(n, options) for n in options.sides), options.out, "tiled")
    rows = list(map(figures, options.sides, results))
    print()
    for key in rows[0]:
        print(f"{key:<26}" + "".join(f"{row[key]:>10.5g}" for row in rows))
    if options.out:
        (options.out / "paper.json").write_text(json.dumps(rows, indent=1))
        plot(rows, options.out / "paper.png")


if __name__ == "__main__":
    main()
