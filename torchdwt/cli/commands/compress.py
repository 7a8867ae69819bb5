"""Keep a share of an image's coefficients, and show what is lost."""

import argparse
import math
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from torchdwt.cli.formats.images import read_picture
from torchdwt.cli.losses import warn_of_no_data
from torchdwt.cli.output import check_outputs
from torchdwt.compression import keep_largest
from torchdwt.picture import subband_picture
from torchdwt.transforms.packed import PackedMode
from torchdwt.wavelets import resolve

_GAP = 8  # pixels between the panels


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", type=Path)
    parser.add_argument(
        "--keep", type=float, default=0.05, metavar="SHARE", help="of each channel; default: 0.05"
    )
    parser.add_argument("--wavelet", default="cdf97", help="default: %(default)s")
    parser.add_argument("--level", type=int, help="default: 5, or as many as a tiny image allows")
    parser.add_argument(
        "--out", type=Path, help="the PNG to write; default: IMAGE-compressed.png, here"
    )
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")


def _load(path: Path) -> tuple[Tensor, float, float]:
    """`(channels, height, width)` without alpha, and the values of black and of white."""
    picture = read_picture(path)
    bands = picture.array.transpose(2, 0, 1)
    pixels = bands[: 3 if len(bands) >= 3 else 1]
    image = torch.from_numpy(np.array(pixels, np.float64, order="C"))
    if not image.isfinite().all():
        raise ValueError(f"{path} has {(~image.isfinite()).sum()} samples that are not finite")
    warn_of_no_data("compress", path, pixels)
    if pixels.dtype.kind == "u":
        return image, 0, picture.white
    black, white = float(image.min()), float(image.max())
    return image, black, white if white > black else black + 1


def _panel(image: Tensor, black: float, white: float) -> np.ndarray:
    pixels = ((image - black) * (255 / (white - black))).round().byte()
    return pixels.expand(3, -1, -1).permute(1, 2, 0).numpy()


def run(arguments: argparse.Namespace) -> None:
    source, level = arguments.image, arguments.level
    out = arguments.out or Path(f"{source.stem}-compressed.png")
    if not 0 < arguments.keep <= 1:
        raise ValueError(f"--keep must be above 0 and at most 1, got {arguments.keep:g}")
    check_outputs([out], arguments.force, source)
    if out.suffix.lower() != ".png":
        raise ValueError(f"--out must end in .png, got {out}")
    mode: PackedMode = "reflect" if resolve(arguments.wavelet).symmetric else "periodization"
    original, black, white = _load(source)
    channels, height, width = original.shape
    if level is None:
        level = min(5, (max(height, width) - 1).bit_length())

    result = keep_largest(original, arguments.wavelet, level, (1, 2), mode, share=arguments.keep)
    restored = result.signal.clamp(black, white)
    if isinstance(white, int):  # as it would be stored
        restored = restored.round()
    error = float((restored - original).square().mean())
    psnr = 10 * math.log10((white - black) ** 2 / error) if error else math.inf
    gap = np.full((height, _GAP, 3), 255, np.uint8)
    before, after = (_panel(image, black, white) for image in (original, restored))
    panels = before, gap, after, gap, subband_picture(result.coefficients, level)
    Image.fromarray(np.hstack(panels)).save(out, format="PNG")

    kept = int(result.kept.sum())
    print(f"image      {source}: {channels} x {height} x {width}")
    print(f"transform  {arguments.wavelet}, level {level}, {mode}")
    print(f"kept       {kept} of {original.numel()} coefficients, 1 in {result.ratio:.1f}")
    print(f"PSNR       {psnr:.2f} dB")
    print(f"picture    {out}: the original, the result and the kept subbands")
