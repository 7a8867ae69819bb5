"""Learns an orthogonal wavelet in which photographs are sparser than in the one it starts from.

It stays orthogonal, so the coefficients keep their energy and a smaller mean means a sparser set.

pip install scikit-image && python examples/learn_wavelet.py
"""

import argparse

import torch
from photographs import HELD_OUT, TRAINING, load, psnr, random_patches

import torchdwt
from torchdwt.compression import keep_largest

START, LEVEL, DIMS = "db8", 3, (2, 3)


def mean_detail(x, wavelet):
    _, *levels = torchdwt.bands(torchdwt.lwt(x, wavelet, LEVEL, DIMS), LEVEL, DIMS)
    return (
        torch.cat([band.flatten() for details in levels for band in details.values()]).abs().mean()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=600)
    steps = parser.parse_args().steps

    torch.manual_seed(0)
    images, wavelet = [load(name) for name in TRAINING], torchdwt.nn.LearnableWavelet(START)
    optimiser = torch.optim.Adam(wavelet.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.02, total_steps=steps)
    for _ in range(steps):
        optimiser.zero_grad()
        mean_detail(random_patches(images, 8, 128), wavelet).backward()
        optimiser.step()
        schedule.step()
    learned = wavelet.freeze()

    print(f"{START} -> learned, on held-out photographs after {steps} steps")
    for name in HELD_OUT:
        x = load(name)
        sizes = [255 * mean_detail(x, one) for one in (START, learned)]
        kept = [keep_largest(x, one, LEVEL, DIMS, share=0.05).signal for one in (START, learned)]
        print(
            f"{name:<9} mean detail {sizes[0]:.3f} -> {sizes[1]:.3f}; from 5% of the coefficients, "
            f"{psnr(kept[0], x):.2f} dB -> {psnr(kept[1], x):.2f} dB"
        )
    print("dec_lo", [round(tap, 4) for tap in learned.dec_lo])


if __name__ == "__main__":
    main()
