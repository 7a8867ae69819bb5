"""Results as a table, as JSON and as a plot."""

import importlib.util
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

from torchdwt.bench.environment import describe
from torchdwt.bench.stopwatch import Measurement

_ROW = "  {:<28}{:>10} {:>23} {:>9} {:>8} {:>9}"


class Result(NamedTuple):
    """Ratios are to the first measurement, usually a copy."""

    title: str
    elements: int
    measurements: dict[str, Measurement]
    skipped: Mapping[str, str] = {}

    def ratios(self) -> dict[str, float]:
        unit = next(iter(self.measurements.values())).median
        return {name: one.median / unit for name, one in self.measurements.items()}


def use_threads(count: int) -> None:
    torch.set_num_threads(count)
    os.environ["RAYON_NUM_THREADS"] = str(count)  # ndwt's pool


def table(result: Result) -> str:
    ratios = result.ratios()
    unit = "copies" if "copy" in ratios else "ratio"
    on_gpu = any(one.host is not None for one in result.measurements.values())
    row = _ROW + " {:>9} {:>9}" * on_gpu
    lines = [
        result.title,
        row.format("", "ms", "quartiles", "Gpixel/s", unit, "peak MiB", "host ms", "GPU ms"),
    ]
    for name, (median, low, high, _, peak, *apart) in result.measurements.items():
        spread = f"{low * 1e3:.3f} to {high * 1e3:.3f}"
        memory = "" if peak is None else f"{peak / 2**20:.1f}"
        rate = result.elements / median / 1e9
        cells = f"{median * 1e3:.3f}", spread, f"{rate:.3f}", f"{ratios[name]:.2f}", memory
        times = ["" if seconds is None else f"{seconds * 1e3:.3f}" for seconds in apart]
        lines.append(row.format(name, *cells, *times))
    return "\n".join(
        lines + [f"  {name:<28}skipped: {why}" for name, why in result.skipped.items()]
    )


def require_matplotlib() -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError(
            "plots need matplotlib: pip install matplotlib, or torchdwt's extra [plot]"
        )


def prepare(folder: Path) -> None:
    """Fails now rather than after minutes of measuring."""
    require_matplotlib()
    folder.mkdir(parents=True, exist_ok=True)


def plot(results: Sequence[Result], path: Path) -> None:
    from matplotlib.figure import Figure

    names = list(
        dict.fromkeys(name for result in results for name in list(result.measurements)[1:])
    )
    figure = Figure(figsize=(9, 1.3 + 0.5 * len(results)), layout="constrained")
    axes = figure.subplots()
    for k, name in enumerate(names):
        rows = [row for row, result in enumerate(results) if name in result.measurements]
        ratios = [results[row].ratios()[name] for row in rows]
        own = name.startswith("torchdwt")
        axes.scatter(
            ratios, rows, s=55, label=name, color=f"C{k}", marker="o" if own else "x", zorder=3
        )
    axes.set_yticks(range(len(results)), [result.title for result in results])
    axes.set(xscale="log", ylim=(len(results) - 0.5, -0.5))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel(f"time, in multiples of: {next(iter(results[0].measurements))}")
    axes.axvline(1, color="black", linewidth=1)
    axes.grid(alpha=0.3, which="both")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def publish(results: Iterable[Result], folder: Path | None, name: str) -> list[Result]:
    """Prints each result as it arrives, then writes `name`.json and `name`.png into `folder`."""
    machine, done = describe(), []
    print("; ".join(f"{key} {value}" for key, value in machine.items()))
    for result in results:
        print("\n" + table(result), flush=True)
        done.append(result)
    if folder is not None:
        prepare(folder)
        records: list[dict[str, Any]] = [
            result._asdict()
            | {"measurements": {key: m._asdict() for key, m in result.measurements.items()}}
            for result in done
        ]
        (folder / f"{name}.json").write_text(
            json.dumps({"machine": machine, "results": records}, indent=1)
        )
        plot(done, folder / f"{name}.png")
    return done


def print_leads(results: Iterable[Result], ours: str) -> None:
    """How many times as fast `ours` is as the fastest peer, for each result."""
    print()
    for result in results:
        ratios = result.ratios()
        rivals = [name for name in ratios if name != "copy" and not name.startswith("torchdwt")]
        if rivals:
            best = min(rivals, key=ratios.__getitem__)
            print(f"{ratios[best] / ratios[ours]:6.1f} times as fast as {best}: {result.title}")
