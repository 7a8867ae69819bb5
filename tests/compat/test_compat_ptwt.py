"""compat.ptwt against ptwt: each program below makes the same random calls on both."""

import inspect

import numpy as np
import ptwt
import pytest
import pywt
import torch
from differential import compare, parameters
from oracle import leaves

from torchdwt.compat import ptwt as ours

MODES = ("constant", "zero", "reflect", "periodic", "symmetric")
BY_POSITION_TOO = inspect.Parameter.POSITIONAL_OR_KEYWORD


def signal(draw, ndim):
    """Long enough for ptwt, which cannot pad by more than the length."""
    dtypes = "f8 f4" if draw.chance(0.95) else "f2 i8"
    x = torch.from_numpy(draw.array(draw.shape(ndim, 9, 16), dtypes).copy())
    return x.requires_grad_(x.is_floating_point())


def wavelet(module, draw, dtype):
    w = pywt.Wavelet(draw.one_of("haar", "db2", "sym3", "bior2.2", "rbio1.3"))
    if draw.chance(0.2) and dtype.is_floating_point:
        return draw.one_of(tuple, lambda taps: taps)(
            module.WaveletTensorTuple.from_wavelet(w, dtype)
        )
    return draw.one_of(w, w.name, w.name, w.name, w.name if draw.chance(0.9) else "db99")


def gradient(result, x):
    return torch.autograd.grad(sum((y.abs() ** 2).sum() for y in leaves(result).values()), x)


def multilevel(module, draw):
    name = draw.one_of("wave%s", "wave%s2", "wave%s3", "fswave%s2", "fswave%s3")
    count = int(name[-1]) if name[-1].isdigit() else 1
    x = signal(draw, count + draw.between(0, 1))
    w, axes = wavelet(module, draw, x.dtype), draw.axes(x.ndim, count)
    keyword, axes = ("axes", axes) if count > 1 else ("axis", axes[0])
    where = draw.one_of({}, {keyword: axes}, {keyword: axes}, {keyword: None})
    mode = draw.one_of({}, {"mode": draw.one_of(*MODES, "smooth")})
    level = draw.one_of(None, 0, 1, 2, 2)
    # ptwt adds a dim at level 0 of wavedec3, and can take a tuple of filters for 4 taps.
    if not level and (name == "wave%s3" or isinstance(w, tuple) or "smooth" in mode.values()):
        level = 1
    coeffs = getattr(module, name % "dec")(x, w, level=level, **mode, **where)
    yield coeffs, gradient(coeffs, x)
    yield getattr(module, name % "rec")(coeffs, w, **where)


def stationary(module, draw):
    x = signal(draw, draw.between(1, 3))
    w, (axis,) = wavelet(module, draw, x.dtype), draw.axes(x.ndim, 1)
    axis = draw.one_of(axis, axis, None)
    coeffs = module.swt(x, w, draw.one_of(None, 0, 1, 2), axis=axis)
    yield coeffs, module.iswt(coeffs, w, axis=axis), gradient(coeffs, x)


def continuous(module, draw):
    x = torch.from_numpy(draw.array(draw.shape(draw.between(1, 2), 2), "f8 f4").copy())
    w = draw.one_of("morl", "gaus2", "cgau3", "cmor1.5-1.0", pywt.ContinuousWavelet("shan1-0.4"))
    scales = draw.one_of(
        2, np.arange(1, 5), np.geomspace(1, 70, 3), torch.tensor([1.5, 4]).double(), 0.001
    )
    result = module.cwt(x.requires_grad_(), scales, w, 0.5, draw.one_of(10, 12))
    yield result, gradient(result[0], x)


def packets(module, draw):
    x = signal(draw, draw.between(2, 3)).detach().double()
    axes, w = draw.axes(x.ndim, 2), draw.one_of("haar", "db2")
    options = {"mode": draw.one_of(*MODES), "maxlevel": draw.one_of(None, 1, 2)}
    if draw.chance(0.5):
        tree = module.WaveletPacket(x, w, axis=draw.one_of(axes[0], None), **options)
    else:
        tree = module.WaveletPacket2D(x, w, axes=axes, separable=draw.chance(0.5), **options)
    level = draw.between(0, 3)
    yield tree.maxlevel, tree.get_level(level), tree.get_level(level, "natural")
    paths = tree.get_level(tree.maxlevel, "natural")
    path = draw.one_of(*paths) if draw.chance(0.9) else draw.one_of("x", "aaaaaa")
    tree[path] = 2 * tree[path]
    yield dict(sorted(tree.data.items()))
    if draw.chance(0.8):
        tree.initialize(paths)
    yield dict(sorted(tree.reconstruct().data.items()))
    yield tree.transform(x + 1, 1)["d"], len(tree)


@pytest.mark.parametrize("program", [multilevel, stationary, continuous, packets])
@pytest.mark.parametrize(
    "seeds",
    [range(50), pytest.param(range(50, 300), marks=pytest.mark.thorough)],
    ids=["few", "many"],
)
def test_the_same_calls_give_the_same(program, seeds):
    compare(program, ours, ptwt, seeds)


def test_every_public_name_has_its_signature():
    for name, theirs in vars(ptwt).items():
        if not name.startswith("_") and name != "sparse_math":
            mine = getattr(ours, name)
            if inspect.isfunction(theirs) or name.startswith("WaveletPacket"):
                for own, (key, kind, default) in zip(
                    parameters(mine), parameters(theirs), strict=True
                ):
                    assert own in [(key, kind, default), (key, BY_POSITION_TOO, default)], name


def test_what_earlier_releases_of_ptwt_took_by_position():
    x = torch.randn(16, 12, 3)
    torch.testing.assert_close(ours.iswt(ours.swt(x, "db2", 2, 0), "db2", 0), x)
    torch.testing.assert_close(ours.waverec(ours.wavedec(x, "db2", axis=0), "db2", 0), x)
    torch.testing.assert_close(
        ours.waverec2(ours.wavedec2(x, "db2", axes=(0, 1)), "db2", (0, 1)), x
    )
    assert ours.WaveletPacket(x, "haar", "zero", 1, 0)["d"].shape == (8, 12, 3)
    assert ours.WaveletPacket2D(x, "haar", "zero", 1, (0, 1))["d"].shape == (8, 6, 3)


def test_taps_get_ptwts_gradients():
    x, gradients = torch.randn(2, 20, dtype=torch.float64), []
    for module in (ours, ptwt):
        taps = module.WaveletTensorTuple.from_wavelet(pywt.Wavelet("db2"), torch.float64)
        for one in taps:
            one.requires_grad_()
        y = module.waverec([band**2 for band in module.wavedec(x, taps, level=2)], taps)
        gradients.append(gradient(y, taps))
    torch.testing.assert_close(*gradients)


def test_sparse_matrices_say_what_to_use():
    with pytest.raises(NotImplementedError, match="periodization"):
        ours.MatrixWavedec2("haar", level=2)
    with pytest.raises(NotImplementedError, match="periodization"):
        ours.WaveletPacket(torch.ones(8), "haar", mode="boundary")
