"""The rows of test_torch.py's table. Each is not linear, and keeps its `(..., C, H, W)`."""

import torch

import torchdwt
from torchdwt import nn


class Layers(torch.nn.Module):
    def __init__(self, wavelet="db2", mode="symmetric"):
        super().__init__()
        options = {"layout": "channel_major", "gains": (1, -0.5, 2, 1)}
        self.down, self.up = nn.DWT2d(wavelet, mode, **options), nn.IDWT2d(wavelet, mode, **options)

    def forward(self, x):
        return self.up(self.down(x).sin(), x.shape[-2:])


class Haar(Layers):
    def __init__(self):
        super().__init__("haar", "periodization")


class Learned(Layers):
    def __init__(self):
        super().__init__(nn.LearnableWavelet("db2"), "periodization")


class Multilevel(torch.nn.Module):
    def forward(self, x):
        low, (H, _, D), fine = torchdwt.wavedec2(x, "bior2.2", "reflect", 2)
        bands = [low.sin(), (H, None, torchdwt.threshold(D, 0.1)), fine]
        return torchdwt.waverec2(bands, "bior2.2", "reflect", shape=x.shape)


class Packed(torch.nn.Module):
    def forward(self, x):
        y = torchdwt.lwt(x, "cdf53", 2, (-2, -1), "reflect").sin()
        return torchdwt.ilwt_(y, "db2", 1, -1)


class Loss(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.loss = nn.WaveletLoss("db2", 2, weights=(1, 2, 3), distance="l2", reduction="none")

    def forward(self, x):
        return self.loss(x, x.cos())


class Stationary(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.split, self.merge = nn.SWT1d("haar", 2), nn.ISWT1d("haar", 2)

    def forward(self, x):
        x = self.merge(self.split(x.flatten(0, -3)).sin()).view(x.shape)
        low, (H, _, D), fine = torchdwt.swt2(x, "db2", 2, trim_approx=True, norm=True)
        return torchdwt.iswt2([low.sin(), (H, None, D), fine], "db2", norm=True)


class Packets(torch.nn.Module):
    def forward(self, x):
        arguments = "db2", 2, (-2, -1), "symmetric"
        nodes = torchdwt.wpt(x, *arguments, order="frequency").sin()
        return torchdwt.iwpt(nodes, *arguments, order="frequency", shape=x.shape)


class LearnedLevels(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.wavelet = nn.LearnableWavelet("db2")

    def forward(self, x):
        low, *details = torchdwt.swt(x, self.wavelet, 2, trim_approx=True)
        x = torchdwt.iswt([low.sin(), *details], self.wavelet)
        nodes = torchdwt.wpt(x, self.wavelet, 2, -2, "zero").sin()
        return torchdwt.iwpt(nodes, self.wavelet, 2, -2, "zero", shape=x.shape)


class Components(torch.nn.Module):
    def forward(self, x):
        padded = torchdwt.pad(x, [(0, 0)] * (x.ndim - 1) + [(2, 0)], "smooth")
        smooth, detail = torchdwt.mra(padded, "db2", 1)
        smooth, details = torchdwt.mra2((smooth - detail)[..., 2:], "haar", 1, transform="dwt2")
        return torchdwt.imra2([smooth.sin(), details])


class DualTree(torch.nn.Module):
    def forward(self, x):
        low, coarse, fine = torchdwt.dtcwt(x, 2)
        return torchdwt.idtcwt([low.sin(), coarse, fine], shape=x.shape).to(x.dtype)


class Scalogram(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Scalogram([12, 40], 100, cycles=[2, 5], mode="reflect")

    def forward(self, x):
        return x + self.layer(x).mean(-2)


class Continuous(torch.nn.Module):
    def forward(self, x):
        return torchdwt.cwt(x, [2, 3.5], "gaus2", axis=-2)[0].sin().sum(0)


class Denoiser(torch.nn.Module):
    def forward(self, x):
        y = torchdwt.denoise(x, "db2", 2, (-2, -1), threshold=["universal", "bayes"])
        options = {"mode": "periodic", "rule": "garrote", "shift_invariant": True}
        sigma = torchdwt.estimate_sigma(x, keepdim=True)
        return y + sigma * torchdwt.denoise(x, "haar", 1, threshold=0.3, **options)


class Causal(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.wavelet = "db2"

    def forward(self, x):
        parts = torchdwt.modwt(x, self.wavelet, 2, -2, "constant")
        return torchdwt.imodwt(parts.sin(), self.wavelet, -2)


class LearnedCausal(Causal):
    def __init__(self):
        super().__init__()
        self.wavelet = nn.LearnableWavelet("db2")


class Atrous(torch.nn.Module):
    def forward(self, x):
        x = torchdwt.atrous(x, 2, (-2, -1), "linear").sin().sum(-3)
        return torchdwt.atrous(x, 2, -1, [0.25, 0.75], "zero", causal=True, details=False)


KINDS = [Layers, Haar, Learned, Multilevel, Packed, Loss]
KINDS += [Stationary, Packets, LearnedLevels, Components, DualTree, Scalogram, Continuous]
KINDS += [Denoiser, Causal, LearnedCausal, Atrous]
