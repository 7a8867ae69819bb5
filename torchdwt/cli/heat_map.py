"""A time-frequency picture with axes and a colour bar, drawn with Pillow alone."""

import math
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

WIDTH, HEIGHT = 1200, 480  # of the plot itself
LEFT, TOP, _RIGHT, _BOTTOM = 76, 54, 92, 52
_BAR_GAP, _BAR_WIDTH, _TICK = 16, 16, 5
# From night through violet and orange to cream, ever lighter.
_COLOURS = np.array(
    [(4, 4, 16), (56, 20, 104), (144, 40, 120), (224, 80, 76), (252, 164, 60), (255, 248, 200)]
)
_GREY = (128, 128, 128)

Ticks = list[tuple[float, str]]  # how far along its axis each lies, from 0 to 1, and its label


class Axis(NamedTuple):
    label: str
    ticks: Ticks


def linear_ticks(low: float, high: float) -> Ticks:
    rough = (high - low) / 10
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * k for k in (1, 2, 5, 10) if unit * k >= rough)
    values = step * np.arange(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)
    return [((value - low) / (high - low), f"{value:.12g}") for value in values]


def log_ticks(low: float, high: float) -> Ticks:
    if high < 8 * low:  # too few round numbers
        values = [float(label) for _, label in linear_ticks(low, high)]
    else:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        values = [float(f"{k}e{power}") for power in powers for k in (1, 2, 5)]
    inside = (value for value in values if low * (1 - 1e-9) <= value <= high * (1 + 1e-9))
    return [(math.log(value / low) / math.log(high / low), f"{value:.12g}") for value in inside]


def heat_map(
    levels: np.ndarray, missing: np.ndarray, title: str, across: Axis, up: Axis, colour: Axis
) -> Image.Image:
    """Draws `levels`, which go from 0 to 1. Its first row is on the top edge, its last on the
    bottom one, and its columns share the width.

    A column is grey if half its data is `missing`, and has a grey mark above it if any is.
    """
    picture = Image.new("RGB", (LEFT + WIDTH + _RIGHT, TOP + HEIGHT + _BOTTOM), "white")
    right, bottom = LEFT + WIDTH, TOP + HEIGHT
    bar = right + _BAR_GAP
    picture.paste(_coloured(levels, WIDTH), (LEFT, TOP))
    picture.paste(_coloured(np.array([[1.0], [0.0]]), _BAR_WIDTH), (bar, TOP))

    draw, font = ImageDraw.Draw(picture), ImageFont.load_default(14)

    for column in np.flatnonzero(missing):
        left, end = (LEFT + round(edge * WIDTH / len(missing)) for edge in (column, column + 1))
        lowest = bottom if missing[column] >= 0.5 else TOP
        draw.rectangle((left, TOP - 2 * _TICK, end - 1, lowest - 1), _GREY)

    def write(x: float, y: float, text: str, anchor: str) -> None:
        draw.text((x, y), text, "black", font, anchor)

    for fraction, label in across.ticks:
        x = LEFT + round(fraction * (WIDTH - 1))
        draw.line((x, bottom, x, bottom + _TICK), "black")
        write(x, bottom + 2 * _TICK, label, "mt")
    for axis, x, outwards in ((up, LEFT - 1, -_TICK), (colour, bar + _BAR_WIDTH, _TICK)):
        for fraction, label in axis.ticks:
            y = bottom - 1 - round(fraction * (HEIGHT - 1))
            draw.line((x, y, x + outwards, y), "black")
            write(x + 2 * outwards, y, label, "lm" if outwards > 0 else "rm")
    write(LEFT + WIDTH / 2, 12, title, "mt")
    write(LEFT + WIDTH / 2, picture.height - 8, across.label, "ms")
    write(12, TOP - 14, up.label, "ls")
    write(picture.width - 12, TOP - 14, colour.label, "rs")
    return picture


def _coloured(levels: np.ndarray, width: int) -> Image.Image:
    rows, heights = np.arange(len(levels)), np.linspace(0, len(levels) - 1, HEIGHT)
    tall = np.stack([np.interp(heights, rows, column) for column in levels.T], 1)
    stops = np.linspace(0, 1, len(_COLOURS))
    pixels = np.stack([np.interp(tall, stops, channel) for channel in _COLOURS.T], -1)
    picture = Image.fromarray(pixels.round().astype(np.uint8))
    return picture.resize((width, HEIGHT), Image.Resampling.NEAREST)
