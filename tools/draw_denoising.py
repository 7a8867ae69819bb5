"""Writes docs/denoising.png: the same threshold without and with shift invariance."""

import torch
from docs_picture import save
from matplotlib.figure import Figure

import torchdwt

WAVELET, LEVEL, SIGMA = "haar", 5, 0.1


def main() -> None:
    torch.manual_seed(0)
    t = torch.arange(999)
    clean = (t // 111 % 2) * 0.7 + 0.5 * torch.sin(2 * torch.pi * t / len(t))
    noisy = clean + SIGMA * torch.randn_like(clean)
    options = {"threshold": 3 * SIGMA, "rule": "hard"}
    curves = {
        "noisy": noisy,
        "denoise": torchdwt.denoise(noisy, WAVELET, LEVEL, **options),
        "shift_invariant=True": torchdwt.denoise(
            noisy, WAVELET, LEVEL, **options, shift_invariant=True
        ),
    }

    figure = Figure(figsize=(8, 4.8), layout="constrained")
    for axes, (name, curve) in zip(figure.subplots(3, sharex=True, sharey=True), curves.items()):
        error = (curve - clean).square().mean().sqrt()
        axes.plot(t, clean, color="0.8", linewidth=2.5)
        axes.plot(t, curve, color="C0", linewidth=0.8)
        axes.set_title(f"{name}: RMS error {error:.3f}", loc="left", fontsize=10)
        axes.margins(x=0)
    axes.set_xlabel("sample")
    save(figure, "denoising.png")


if __name__ == "__main__":
    main()
