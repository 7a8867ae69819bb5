"""WTConv for any wavelet, timed beside the same layer on plain grouped convolutions.

The layer is from Finder, Amoyal, Treister and Freifeld, "Wavelet Convolutions for Large Receptive
Fields" (2024). It convolves the bands of each level with a small kernel, so that its receptive
field doubles with each level, and sums the results on the way back up.
"""

import contextlib
import copy
import functools

import torch
import torch.nn.functional as F
from torch import nn

import torchdwt
from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race
from torchdwt.engine.dispatch.library import without_kernels


class ScaledConv(nn.Conv2d):
    """A depthwise convolution with a scale for each channel, which multiplies only its weights."""

    def __init__(self, channels, size, scale, bias):
        super().__init__(channels, channels, size, padding=size // 2, groups=channels, bias=bias)
        self.scale = nn.Parameter(torch.full((channels,), scale))

    def forward(self, x):
        weight = self.scale[:, None, None, None] * self.weight
        bias = None if self.bias is None else self.scale * self.bias
        return F.conv2d(x, weight, bias, padding=self.padding, groups=self.groups)


class WTConv2d(nn.Module):
    """Maps `(N, channels, H, W)` to the same shape. The kernel's `size` is odd."""

    def __init__(self, channels, size=5, levels=2, wavelet="haar"):
        super().__init__()
        self.down = torchdwt.nn.DWT2d(wavelet, "zero", layout="channel_major")
        self.up = torchdwt.nn.IDWT2d(wavelet, "zero", layout="channel_major")
        self.base = ScaledConv(channels, size, 1.0, bias=True)
        self.levels = nn.ModuleList(
            ScaledConv(4 * channels, size, 0.1, bias=False) for _ in range(levels)
        )

    def forward(self, x):
        return self.base(x) + self.from_level(0, x)

    def from_level(self, level, x):
        """What this level and the coarser ones make of the approximation `x`."""
        bands = self.down(x)
        filtered = self.levels[level](bands)
        if level + 1 < len(self.levels):
            filtered[:, ::4] += self.from_level(level + 1, bands[:, ::4])
        return self.up(filtered, x.shape)


def on_convolutions(layer, wavelet):
    """A copy of `layer` whose transforms are written by hand."""
    dec_lo, dec_hi, rec_lo, rec_hi = map(torch.tensor, torchdwt.Wavelet(wavelet).filter_bank)
    channels, margin = layer.base.in_channels, len(dec_lo) - 2

    def planar(low, high):
        four = [torch.outer(rows, columns) for columns in (low, high) for rows in (low, high)]
        return torch.stack(four)[:, None].repeat(channels, 1, 1, 1)

    analysis, synthesis = planar(dec_lo.flip(0), dec_hi.flip(0)), planar(rec_lo, rec_hi)
    options = {"stride": 2, "padding": margin, "groups": channels}

    def down(x):
        rows, columns = x.shape[2] % 2, x.shape[3] % 2
        even = F.pad(x, (0, columns, 0, rows)) if rows or columns else x
        return F.conv2d(even, analysis, **options)

    def up(bands, shape):
        return F.conv_transpose2d(bands, synthesis, **options)[..., : shape[2], : shape[3]]

    plain = copy.deepcopy(layer)
    del plain.down, plain.up
    plain.down, plain.up = down, up
    return plain


def step(layer, x, route=contextlib.nullcontext):
    with route():
        return torch.autograd.grad(layer(x).square().mean(), [x, *layer.parameters()])


def compare(shape, wavelet, seconds):
    x, layer = torch.randn(shape, requires_grad=True), WTConv2d(shape[1], wavelet=wavelet)
    plain = on_convolutions(layer, wavelet)
    torch.testing.assert_close(layer(x), plain(x))
    calls = {
        "plain convolutions": functools.partial(step, plain, x),
        "torchdwt": functools.partial(step, layer, x),
        "torchdwt without kernels": functools.partial(step, layer, x, without_kernels),
    }
    return report.Result(f"a training step, {wavelet}, {shape}", x.numel(), race(calls, seconds))


def main():
    options = script.options(__doc__, threads=1)
    cases = [((4, 96, 56, 56), "haar"), ((8, 768, 7, 7), "haar"), ((4, 96, 56, 56), "db2")]
    report.publish((compare(*case, options.seconds) for case in cases), options.out, "wtconv")


if __name__ == "__main__":
    main()
