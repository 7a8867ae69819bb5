"""Learns a wavelet that denoises one kind of signal: a radar's echoes of a coded pulse.

The denoiser shrinks the stationary transform, with a trained threshold for each band. Its rival is
the best of all the named wavelets. The signals are synthetic, and no denoiser is told the code.

python examples/learn_wavelet.py
"""

import argparse

import torch
from torch import nn

import torchdwt
from torchdwt.nn import ISWT1d, LearnableWavelet, SWT1d

BARKER_13 = torch.tensor([1.0, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1])
LENGTH, NOISE = 1024, 0.5
STARTS = "db7", "sym7", "db8", "sym8"  # as long as the pulse; several, as there are local minima


def echoes(count):
    """Noisy and clean signals, (count, 1, LENGTH), with about 8 targets of random strength each."""
    targets = torch.randn(count, 1, LENGTH) * (torch.rand(count, 1, LENGTH) < 8 / LENGTH)
    clean = torch.conv_transpose1d(targets, BARKER_13[None, None])[..., :LENGTH]
    return clean + NOISE * torch.randn_like(clean), clean


class Denoiser(nn.Module):
    def __init__(self, wavelet, level):
        super().__init__()
        self.split, self.merge = SWT1d(wavelet, level), ISWT1d(wavelet, level)
        self.log_thresholds = nn.Parameter(torch.full((level + 1, 1), 2 * NOISE).log())

    def forward(self, x):
        return self.merge(torchdwt.threshold(self.split(x), self.log_thresholds.exp(), "garrote"))


def trained(model, batches):
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.1, total_steps=len(batches))
    for noisy, clean in batches:
        optimiser.zero_grad()
        (model(noisy) - clean).square().mean().log().backward()
        optimiser.step()
        schedule.step()
    return model


@torch.no_grad()
def snr(model, noisy, clean):
    return 10 * (clean.square().sum() / (model(noisy) - clean).square().sum()).log10().item()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    torch.set_num_threads(1)  # the tensors are too small to share
    torch.manual_seed(options.seed)
    validation, held_out = echoes(32), echoes(512)
    batches = [echoes(8) for _ in range(options.steps)]

    def best(models):
        return max(models, key=lambda model: snr(model, *validation))

    # Thresholds settle quickly, so a few steps pick the rival. It then trains as long as the rest.
    named = (Denoiser(name, level) for name in torchdwt.wavelist() for level in (1, 2, 3))
    fixed = trained(best(trained(model, batches[:20]) for model in named), batches)
    learned = best(trained(Denoiser(LearnableWavelet(start), 1), batches) for start in STARTS)

    print("Signal to noise ratio on held-out echoes")
    for name, model in {"noisy": nn.Identity(), "fixed": fixed, "learned": learned}.items():
        print(f"{name:<8}{snr(model, *held_out):6.2f} dB")
    print(f"The fixed one is {fixed.split.wavelet.name}, with {fixed.split.level} level(s).")
    print("Learned dec_lo:", [round(tap, 3) for tap in learned.split.wavelet.freeze().dec_lo])


if __name__ == "__main__":
    main()
