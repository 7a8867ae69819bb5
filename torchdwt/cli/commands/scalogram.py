"""Draw the continuous wavelet transform of a sound or a .npy file."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from torchdwt.cli.heat_map import HEIGHT, WIDTH, Axis, heat_map, linear_ticks, log_ticks
from torchdwt.cli.losses import warn
from torchdwt.cli.mean_power import mean_power
from torchdwt.cli.output import staged
from torchdwt.cli.recording import Recording
from torchdwt.transforms.continuous import frequency2scale
from torchdwt.wavelets.formulas import formula_of, truncation

_FEWEST_SCALES = 128
_LONG = 1 << 21  # samples that deserve a progress bar


def _positive(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"must be positive and finite, got {text}")
    return value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, help="WAV, FLAC or other sound, or a .npy of one or several channels")
    add("--out", type=Path, help="the PNG to write; default: FILE-scalogram.png, here")
    add("--force", action="store_true", help="replace it if it exists")
    add("--wavelet", default="cmor4-1.5", help="a continuous wavelet; default: %(default)s")
    add("--channel", type=int, help="counted from 0; default: the mean of them all")
    add("--rate", type=_positive, metavar="HZ", help="samples a second; default: a sound's own")
    add("--low", type=_positive, metavar="HZ", help="the lowest frequency; default: by the length")
    add("--high", type=_positive, metavar="HZ", help="the highest; default: 0.45 of the rate")
    add("--voices", type=_positive, default=16, help="scales to an octave; default: %(default)s")
    add("--range", type=_positive, default=60, metavar="DB", help="of colour; default: %(default)s")


def run(arguments: argparse.Namespace) -> None:
    source: Path = arguments.file
    out = arguments.out or Path(f"{source.stem}-scalogram.png")
    if out.suffix.lower() != ".png":
        raise ValueError(f"--out must end in .png, got {out}")
    recording = Recording(source, arguments.channel, WIDTH)
    rate = arguments.rate or recording.rate
    low, high = _band(arguments, recording, rate or 1)
    count = min(max(math.ceil(arguments.voices * math.log2(high / low)), _FEWEST_SCALES), HEIGHT)
    formula = formula_of(arguments.wavelet)
    scales = frequency2scale(arguments.wavelet, np.geomspace(high, low, count) / (rate or 1))

    with staged(out, source, arguments.force) as file:
        length, columns = recording.length, recording.columns
        power = mean_power(_with_progress(recording), length, scales.numpy(), formula, columns)
        if not np.isfinite(power).all():
            raise ValueError(f"{source} holds values so large that their power overflows")
        heat_map(
            _levels(power, arguments.range),
            missing=recording.missing * columns / length,
            title=f"{source.name}, {arguments.wavelet}",
            across=_time_axis(length, rate),
            up=Axis(f"frequency ({'Hz' if rate else 'cycles per sample'})", log_ticks(low, high)),
            colour=Axis("power (dB)", linear_ticks(-arguments.range, 0)),
        ).save(file, format="PNG")
    if missing := recording.missing.sum():
        warn("scalogram", f"{missing} NaN or infinite samples are bridged, and marked in grey")
    if doubt := recording.doubt():
        warn("scalogram", f"this is the mean of all channels, but {doubt}. Pass --channel.")
    if cut := truncation(formula):
        warn("scalogram", cut)
    print(out)


def _band(arguments: argparse.Namespace, recording: Recording, rate: float) -> tuple[float, float]:
    """The lowest and the highest frequency to draw.

    By default the lowest makes four cycles in the file. It is no lower than 20 Hz in a sound, or
    than ten octaves below the highest in other data.
    """
    high = arguments.high or 0.45 * rate
    floor = min(20, high / 64) if recording.rate else high / 1024
    low = arguments.low or min(max(4 * rate / recording.length, floor), high / 4)
    if high > rate / 2:
        hint = "" if arguments.rate or recording.rate else ". For hertz, pass --rate."
        raise ValueError(f"--high must be at most {rate / 2:g}, half the rate, got {high:g}{hint}")
    if low >= high:
        raise ValueError(f"--low must be below --high, which is {high:g}, got {low:g}")
    if arguments.low and low < (least := rate / recording.length / 10):
        raise ValueError(f"--low must be at least {least:g}, a tenth of a cycle in the file")
    return low, high


def _with_progress(recording: Recording) -> Iterator[np.ndarray]:
    quiet = recording.length < _LONG
    with tqdm(total=recording.length, unit=" samples", unit_scale=True, disable=quiet) as bar:
        for block in recording.blocks():
            yield block
            bar.update(len(block))


def _levels(power: np.ndarray, decibels: float) -> np.ndarray:
    """1 at the largest power, falling to 0 at `decibels` below it."""
    with np.errstate(divide="ignore"):
        return np.clip(1 + 10 * np.log10(power / (power.max() or 1)) / decibels, 0, 1)


def _time_axis(length: int, rate: float | None) -> Axis:
    if rate is None:
        return Axis("sample", linear_ticks(0, length))
    seconds = length / rate
    unit, name = (3600, "h") if seconds > 5 * 3600 else (60, "min") if seconds > 300 else (1, "s")
    return Axis(f"time ({name})", linear_ticks(0, seconds / unit))
