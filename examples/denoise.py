"""Trains a small U-Net that changes scale with wavelets, and so loses nothing on the way down.

pip install scikit-image && python examples/denoise.py
"""

import argparse

import torch
from photographs import HELD_OUT, TRAINING, load, psnr, random_patches
from torch import nn

from torchdwt.nn import DWT2d, IDWT2d

NOISE = 25 / 255


def block(inputs, outputs):
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, padding=1), nn.ReLU())


class WaveletUNet(nn.Module):
    def __init__(self, width=16):
        super().__init__()
        self.down, self.up = DWT2d("haar"), IDWT2d("haar")
        self.encode = nn.Sequential(block(4, width), block(width, width))
        self.middle = nn.Sequential(block(4 * width, 2 * width), block(2 * width, 4 * width))
        self.decode = nn.Sequential(block(width, width), nn.Conv2d(width, 4, 3, padding=1))

    def forward(self, noisy):
        fine = self.encode(self.down(noisy - 0.5))
        coarse = self.up(self.middle(self.down(fine)), fine.shape)  # any size comes back exactly
        return noisy - self.up(self.decode(fine + coarse), noisy.shape)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1500)
    steps = parser.parse_args().steps

    torch.manual_seed(0)
    images, model = [load(name) for name in TRAINING], WaveletUNet()
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=steps)
    for _ in range(steps):
        clean = random_patches(images, 16, 40)
        optimiser.zero_grad()
        (model(clean + NOISE * torch.randn_like(clean)) - clean).abs().mean().backward()
        optimiser.step()
        schedule.step()

    print(f"PSNR on held-out photographs after {steps} steps")
    for name in HELD_OUT:
        clean = load(name)
        noisy = clean + NOISE * torch.randn_like(clean)
        with torch.no_grad():
            print(f"{name:<9} {psnr(noisy, clean):.2f} dB -> {psnr(model(noisy), clean):.2f} dB")


if __name__ == "__main__":
    main()
