"""Compressed-sensing MRI: recovers a complex image of odd size from a third of its k-space.

It minimises |mask * fft2(x) - samples|² / 2 + λ |the details of x|₁ by FISTA, from Amir Beck and
Marc Teboulle, "A Fast Iterative Shrinkage-Thresholding Algorithm for Linear Inverse Problems". The
problem is that of Michael Lustig, David Donoho and John Pauly, "Sparse MRI". The scan is simulated.

pip install scikit-image && python examples/mri.py
"""

import torch
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

import torchdwt

SHAPE, KEPT, NOISE, WEIGHT, STEPS = (217, 181), 1 / 3, 0.01, 0.005, 150


def scan():
    """An image with a smooth phase, a mask that favours low frequencies, and the noisy samples."""
    rows, columns = torch.meshgrid(*(torch.fft.fftfreq(n) for n in SHAPE), indexing="ij")
    magnitude = torch.from_numpy(resize(shepp_logan_phantom(), SHAPE)).float()
    image = torch.polar(magnitude, torch.fft.fftshift(3 * rows + 5 * columns**2))
    score = torch.rand(SHAPE) * (0.02 + torch.hypot(rows, columns)) ** 2
    mask = score <= score.quantile(KEPT)
    samples = torch.fft.fft2(image, norm="ortho") + NOISE * torch.randn_like(image)
    return image, mask, mask * samples


def fista(mask, samples):
    """The FFT is unitary, so the step is 1. `denoise` is the proximal step in this mode."""
    x = ahead = torch.fft.ifft2(samples, norm="ortho")
    for step in range(STEPS):
        misfit = mask * torch.fft.fft2(ahead, norm="ortho") - samples
        moved = ahead - torch.fft.ifft2(misfit, norm="ortho")
        x, before = torchdwt.denoise(moved, "db2", 4, (0, 1), "orthogonal", threshold=WEIGHT), x
        ahead = x + step / (step + 3) * (x - before)
    return x


def main():
    torch.manual_seed(0)
    image, mask, samples = scan()
    results = {"zero-filled": torch.fft.ifft2(samples, norm="ortho"), "FISTA": fista(mask, samples)}
    for name, x in results.items():
        print(f"{name:<12}{-10 * (x - image).abs().square().mean().log10():5.1f} dB")


if __name__ == "__main__":
    main()
