"""Saves a figure among the manual's pictures."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image


def save(figure: Figure, name: str) -> None:
    """Writes docs/`name` with a palette of 256 colours, which keeps the file small."""
    path = Path(__file__).parents[1] / "docs" / name
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)
