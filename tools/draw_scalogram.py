"""Writes docs/scalogram.png: a chirp, a burst and a click, and their scalogram."""

import torch
from docs_picture import save
from matplotlib.figure import Figure

import torchdwt

RATE = 1000


def main() -> None:
    t = torch.arange(2 * RATE) / RATE
    x = torch.sin(2 * torch.pi * 6 * 5**t / torch.tensor(5.0).log())  # from 6 Hz to 150 Hz
    x += torch.sin(2 * torch.pi * 120 * t) * torch.exp(-(((t - 0.45) / 0.12) ** 2))
    x[1200] += 4
    hertz = torch.logspace(2, 8.5, 200, base=2)
    magnitude = torchdwt.scalogram(x, hertz, RATE, power=1)

    figure = Figure(figsize=(8, 4.4), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(1, 3))
    above.plot(t, x, color="black", linewidth=0.6)
    above.set_ylabel("x")
    mesh = below.pcolormesh(t, hertz, magnitude, cmap="magma", vmax=1.1)
    below.set(yscale="log", xlabel="time (s)", ylabel="frequency (Hz)")
    below.set_yticks([5, 10, 20, 50, 100, 200])
    below.yaxis.set_major_formatter("{x:g}")
    figure.colorbar(mesh, ax=below, label="magnitude", pad=0.02)
    save(figure, "scalogram.png")


if __name__ == "__main__":
    main()
