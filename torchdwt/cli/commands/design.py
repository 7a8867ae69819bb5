"""Show a wavelet's lattice and steps, and what a DSP needs to run it in real time."""

import argparse
import io
import json
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from torchdwt.bench.report import require_matplotlib
from torchdwt.cli.output import check_outputs
from torchdwt.cli.wavelet_plot import wavelet_figure
from torchdwt.schedule import Schedule, generate
from torchdwt.schedule.tables import checked_sizes
from torchdwt.wavelets import Wavelet, resolve
from torchdwt.wavelets.steps import Lift, Rung, Scheme

_HALVES = ("s", "d")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("wavelet", nargs="?", help="a name, such as db3")
    which.add_argument("--taps", type=float, nargs="+", help="or an orthogonal wavelet's dec_lo")
    parser.add_argument("--block", type=int, default=16, help="a power of two; default: 16")
    parser.add_argument("--level", type=int, help="default: all that the block allows")
    for flag, what, default in (
        ("--json", "write the lookup tables", "WAVELET-schedule.json"),
        ("--plot", "draw the functions and the frequency response", "WAVELET.png"),
    ):
        parser.add_argument(flag, nargs="?", const="", metavar="FILE", help=f"{what} ({default})")
    parser.add_argument("--force", action="store_true", help="replace files that exist")


def _wavelet(arguments: argparse.Namespace) -> Wavelet:
    if arguments.taps is None:
        return Wavelet(arguments.wavelet)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wavelet = Wavelet.from_filters(arguments.taps)
    for warning in caught:
        _show("warning", textwrap.wrap(str(warning.message), 84))
    return wavelet


def _show(label: str, lines: Iterable[str]) -> None:
    for k, line in enumerate(lines):
        print(f"{'' if k else label:<12}{line}")


def _at(name: str, offset: int, index: str = "i") -> str:
    return f"{name}[{index}{offset:+}]" if offset else f"{name}[{index}]"


def _step_lines(scheme: Scheme) -> Iterator[str]:
    yield f"s[i], d[i] = {', '.join(_at('x', start, '2i') for start in scheme.source)}"
    for step in scheme.steps:
        if isinstance(step, Lift):
            other = _HALVES[1 - step.target]
            terms = (f"{tap:+.7g} {_at(other, step.offset + k)}" for k, tap in enumerate(step.taps))
            yield f"{_HALVES[step.target]}[i] += {' '.join(terms)}"
        elif isinstance(step, Rung):
            d = _at("d", step.offset)
            yield f"s[i], {d} = s[i] {step.slope:+.7g} {d}, {d} {-step.slope:+.7g} s[i]"
        else:
            yield f"low[i], high[i] = {step.low:.7g} s[i], {step.high:.7g} d[i]"


def _lattice_lines(wavelet: Wavelet) -> list[str]:
    if not wavelet.orthogonal:
        return ["none: only an orthogonal wavelet has one"]
    gammas, beta = wavelet.lattice()
    listed = ", ".join(f"{gamma:.7g}" for gamma in gammas)
    return [*textwrap.wrap(f"gammas {listed}", 84), f"beta {beta:.7g}"]


def _show_design(wavelet: Wavelet, schedules: dict[str, Schedule]) -> None:
    scheme = resolve(wavelet).analysis
    _show("wavelet", [f"{wavelet.name}, {wavelet.dec_len} taps"])
    if not isinstance(scheme, Scheme):
        _show("steps", ["none are accurate, so it has no lattice and no schedule"])
        return
    _show("lattice", _lattice_lines(wavelet))
    rungs = any(isinstance(step, Rung) for step in scheme.steps)
    _show("rungs" if rungs else "lifting", _step_lines(scheme))
    _show("block", ["{0.block} samples, level {0.level}".format(schedules["analysis"])])
    for side, one in schedules.items():
        filters = f"{one.filters} filter{'s' * (one.filters > 1)}"
        _show(side, [f"{filters}, memory {one.memory} cells, latency {one.latency} ticks"])


def _tables(wavelet: Wavelet, schedules: dict[str, Schedule]) -> bytes:
    record = {"wavelet": wavelet.name} | {side: one._asdict() for side, one in schedules.items()}
    return (json.dumps(record) + "\n").encode()


def _plot(wavelet: Wavelet, path: Path) -> bytes:
    require_matplotlib()
    buffer = io.BytesIO()
    wavelet_figure(wavelet).savefig(buffer, format=path.suffix[1:] or "png", dpi=110)
    return buffer.getvalue()


def run(arguments: argparse.Namespace) -> None:
    block, level = checked_sizes(arguments.block, arguments.level)
    wavelet = _wavelet(arguments)
    defaults = {"json": f"{wavelet.name}-schedule.json", "plot": f"{wavelet.name}.png"}
    given = {kind: getattr(arguments, kind) for kind in defaults}
    paths = {kind: Path(name or defaults[kind]) for kind, name in given.items() if name is not None}
    check_outputs(list(paths.values()), arguments.force)

    schedules = {}
    if isinstance(resolve(wavelet).analysis, Scheme) or "json" in paths:
        for side in ("analysis", "synthesis"):
            schedules[side] = generate(wavelet, block, level, synthesis=side == "synthesis")
    # Both are made before either is written, so that a failure leaves no file.
    contents = {
        kind: _tables(wavelet, schedules) if kind == "json" else _plot(wavelet, path)
        for kind, path in paths.items()
    }
    _show_design(wavelet, schedules)
    for kind, path in paths.items():
        path.write_bytes(contents[kind])
        _show(kind, [str(path)])
