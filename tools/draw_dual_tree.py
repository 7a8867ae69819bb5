"""Writes docs/dual-tree.png: the six complex wavelets of a level, and what they find in a disc."""

import torch
from docs_picture import save
from matplotlib.figure import Figure

import torchdwt

FILTERS = {"biort": "near_sym_b", "qshift": "qshift_b"}


def wavelets(coefficient: complex) -> torch.Tensor:
    """The image that one coefficient of level 4 makes, for each orientation."""
    detail = torch.zeros(6, 6, 5, 5, dtype=torch.complex64)
    detail[:, :, 2, 2] = coefficient * torch.eye(6)
    return torchdwt.idtcwt([None, detail, None, None, None], **FILTERS)[:, 12:-12, 12:-12]


def disc_magnitudes() -> torch.Tensor:
    x = torch.arange(256) - 127.5
    disc = (96 - torch.hypot(x, x[:, None])).clamp(0, 1)
    return torchdwt.dtcwt(disc, 3, **FILTERS)[1].abs()


def main() -> None:
    rows = {"real": wavelets(1), "imaginary": wavelets(1j), "a disc": disc_magnitudes()}
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    grid = figure.subplots(3, 6, subplot_kw={"xticks": [], "yticks": []})
    for panels, (name, images) in zip(grid, rows.items()):
        peak, signed = images.abs().max(), images.min() < 0
        for panel, image in zip(panels, images):
            panel.imshow(image, "RdBu_r" if signed else "magma", vmin=-peak * signed, vmax=peak)
        panels[0].set_ylabel(name)
    for k, panel in enumerate(grid[0]):
        panel.set_title(f"{15 + 30 * k}°")
    save(figure, "dual-tree.png")


if __name__ == "__main__":
    main()
