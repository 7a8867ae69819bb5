"""Transform an image in place, draw its subbands, and invert it."""

import argparse
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from torchdwt.bench.footprint import peak_growth
from torchdwt.bench.stopwatch import time_call
from torchdwt.cli.formats.images import read_picture
from torchdwt.cli.losses import warn_of_no_data
from torchdwt.cli.output import check_outputs
from torchdwt.picture import subband_picture
from torchdwt.transforms.packed import ilwt_, lwt_


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", nargs="?", type=Path, help="default: a generated test card")
    parser.add_argument("--wavelet", default="cdf97", help="default: %(default)s")
    parser.add_argument("--level", type=int, help="default: 3, or as many as a tiny image allows")
    parser.add_argument(
        "--out", type=Path, help="the PNG to write; default: IMAGE-subbands.png, here"
    )


def _test_card(height: int = 1023, width: int = 1365) -> Tensor:
    """Edges at every angle and a patch of every frequency, so that each band has something."""
    y, x = torch.meshgrid(
        torch.linspace(-1, 1, height), torch.linspace(-4 / 3, 4 / 3, width), indexing="ij"
    )
    image = torch.stack([0.35 + 0.2 * x, 0.4 + 0.2 * y, 0.6 - 0.15 * x])
    radius, angle = torch.hypot(x + 0.6, y + 0.25), torch.atan2(y + 0.25, x + 0.6)
    image = torch.where(radius < 0.55, 0.5 + 0.45 * torch.cos(1200 * radius**2), image)
    image[0, ((x - 0.65).abs() + (y + 0.35).abs()) < 0.5] = 0.95
    image[:2, (radius > 0.62) & (radius < 0.7) & (torch.sin(12 * angle) > 0)] = 0.9
    bars = (y > 0.55) & (y < 0.85) & (x.abs() < 1.1) & (torch.sin(25 * (x + 1.3) ** 3) > 0)
    return 255 * torch.where(bars, 0.05, image)


def run(arguments: argparse.Namespace) -> None:
    source: Path | None = arguments.image
    out = arguments.out or Path(f"{source.stem if source else 'demo'}-subbands.png")
    check_outputs([out], force=True, source=source)
    if source:
        pixels = read_picture(source).array.transpose(2, 0, 1)
        warn_of_no_data("demo", source, pixels)
        original = torch.from_numpy(np.array(pixels, np.float32, order="C"))
    else:
        original = _test_card()
    channels, height, width = original.shape
    level = arguments.level
    if level is None:
        level = min(3, (max(height, width) - 1).bit_length())
    transform = arguments.wavelet, level, (1, 2)

    x = original.clone()
    ilwt_(lwt_(x, *transform), *transform)  # the first call also starts the threads
    x.copy_(original)
    forward = time_call(lambda: lwt_(x, *transform))
    Image.fromarray(subband_picture(x, level)).save(out, format="PNG")
    inverse = time_call(lambda: ilwt_(x, *transform))
    error = (x - original).abs().max()
    extra = peak_growth(lambda: lwt_(x, *transform))

    print(f"image         {source or 'test card'}: {channels} x {height} x {width}")
    print(f"transform     {arguments.wavelet}, {level} levels, in place, float32")
    print(f"time          {forward * 1e3:.2f} ms forward, {inverse * 1e3:.2f} ms inverse")
    print(f"threads       {torch.get_num_threads()}")
    print(f"round trip    largest error {error:.1e}, on values up to {original.abs().max():.0f}")
    if extra is None:
        print("extra memory  not measurable on this system")
    else:
        print(f"extra memory  {extra / 2**10:.0f} KiB, {extra / x.nbytes:.1%} of the image")
    print(f"subbands      {out}")
