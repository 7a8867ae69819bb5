"""Writes docs/bands.png. The photograph is NASA's, of Eileen Collins, as scikit-image ships it."""

import skimage.data
import torch
from docs_picture import save
from matplotlib.figure import Figure

import torchdwt
from torchdwt.picture import subband_picture

NAMES = [["A  aa", "V  ad"], ["H  da", "D  dd"]]


def draw_photograph(panel) -> None:
    x = torch.from_numpy(skimage.data.astronaut()).permute(2, 0, 1)
    panel.imshow(subband_picture(torchdwt.lwt(x, "cdf97", 2, (1, 2), "reflect"), 2))
    panel.set_title('lwt(image, "cdf97", level=2, dim=(1, 2))', family="monospace", size=10)
    details = [(level, *place) for level in (1, 2) for place in ((0, 1), (1, 0), (1, 1))]
    for level, row, column in [(2, 0, 0), *details]:
        side, box = 512 >> level, {"facecolor": "white", "edgecolor": "none", "pad": 2}
        letter, key = NAMES[row][column].split()
        panel.text(
            side * column + 6, side * row + 6, f"{letter}{level} {key}", va="top", size=9, bbox=box
        )


def draw_numbers(panel, title: str, values: torch.Tensor, names: list[list[str]] | None) -> None:
    panel.pcolormesh(torch.zeros(2, 2), cmap="Greys", edgecolors="grey")
    panel.set(aspect="equal", ylim=(2, 0))
    panel.set_title(title, family="monospace", size=10)
    for row in (0, 1):
        for column in (0, 1):
            name = f"{names[row][column]}\n" if names else ""
            panel.text(
                column + 0.5, row + 0.5, f"{name}{values[row, column]:g}", ha="center", va="center"
            )


def main() -> None:
    figure = Figure(figsize=(8, 5.2), layout="constrained")
    panels = figure.subplot_mosaic("px;py", width_ratios=(2.1, 1))
    x = torch.tensor([[1.0, 2.0], [4.0, 8.0]])
    draw_photograph(panels["p"])
    draw_numbers(panels["x"], "x", x, None)
    draw_numbers(
        panels["y"], 'lwt(x, "haar", dim=(0, 1))', torchdwt.lwt(x, "haar", dim=(0, 1)), NAMES
    )
    for panel in panels.values():
        panel.set_axis_off()
    save(figure, "bands.png")


if __name__ == "__main__":
    main()
