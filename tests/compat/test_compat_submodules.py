"""pytorch_wavelets' submodules and scattering layers, against the package itself."""

import copy
import importlib
import pickle

import numpy as np
import pytest
import pytorch_wavelets as theirs
import pywt
import torch
from differential import compare, parameters
from torch.testing import assert_close

from torchdwt.compat import pytorch_wavelets as ours

BIORTS = ["near_sym_a", "near_sym_b", "antonini", "legall", "near_sym_b_bp"]
QSHIFTS = ["qshift_06", "qshift_a", "qshift_b", "qshift_c", "qshift_d", "qshift_b_bp"]


def randn(draw, *shape):
    return torch.from_numpy(draw.rng.normal(size=shape)).float()


def images(draw, least=12, channels=None):
    batch = draw.between(1, 2), channels or draw.between(1, 3)
    return randn(draw, *batch, *draw.shape(2, least, least + 9))


def filters(draw, count=None):
    lengths = [draw.one_of(2, 4, 6) for _ in range((count or draw.one_of(2, 4)) // 2)]
    return [draw.rng.uniform(-1, 1, n)[::-1] for n in lengths for _ in "lh"]


def one_dim(package, draw):
    low = package.dwt.lowlevel
    mode = draw.one_of("zero", "symmetric", "reflect", "periodic", "periodization", "per", "wrap")
    x, pair, dim = images(draw), filters(draw, 2), draw.one_of(2, 3, -1, -2)
    yield (h := low.prep_filt_afb1d(*pair)), (g := low.prep_filt_sfb1d(*pair))
    is_raw = draw.chance(0.5)
    yield (y := low.afb1d(x, *(pair if is_raw else h), mode, dim))
    yield low.sfb1d(y[:, ::2], y[:, 1::2], *(pair if is_raw else g), mode, dim)
    yield (code := low.mode_to_int(mode)), low.int_to_mode(code)
    yield (bands := low.AFB1D.apply(x[:, :, 0], *h, code))
    yield low.SFB1D.apply(*bands, *g, code)
    yield low.roll(x, draw.one_of(-5, -1, 2, 3), dim, draw.chance(0.5))


def two_dims(package, draw):
    low = package.dwt.lowlevel
    mode = draw.one_of("zero", "symmetric", "reflect", "periodic", "periodization", "per")
    x, raw = images(draw), filters(draw)
    yield (h := low.prep_filt_afb2d(*raw)), (g := low.prep_filt_sfb2d(*raw))
    form = draw.between(0, 2)
    yield (y := low.afb2d(x, [raw, h, h[:2]][form], mode))
    yield low.sfb2d(*y.unflatten(1, (-1, 4)).unbind(2), [raw, g, g[:2]][form], mode)
    yield (bands := low.AFB2D.apply(x, *h, low.mode_to_int(mode)))
    yield low.SFB2D.apply(*bands, *g, low.mode_to_int(mode))


def not_separated(package, draw):
    low, x, raw = package.dwt.lowlevel, images(draw), filters(draw)
    mode, is_raw = draw.one_of("zero", "symmetric", "reflect", "periodization"), draw.chance(0.5)
    yield (h := low.prep_filt_afb2d_nonsep(*raw)), (g := low.prep_filt_sfb2d_nonsep(*raw))
    yield (y := low.afb2d_nonsep(x, raw if is_raw else h, mode))
    yield low.sfb2d_nonsep(y.unflatten(1, (-1, 4)), raw if is_raw else g, mode)


def stationary(package, draw):
    low, x, raw = package.dwt.lowlevel, images(draw, 13), filters(draw)
    mode = draw.one_of("zero", "symmetric", "reflect", "periodic", "constant", "replicate")
    dilation, given = draw.one_of(1, 2, 4), draw.one_of(raw, low.prep_filt_afb2d(*raw))
    yield low.mypad(x, draw.shape(4, 0, 5), mode, 1.5 * (mode == "constant"))
    yield low.afb1d_atrous(x, *given[:2], mode, draw.one_of(2, 3, -1), dilation)
    yield low.afb2d_atrous(x, given, mode, dilation)
    layer = package.dwt.transform2d.SWTForward(1, draw.one_of("db2", "bior2.2", raw), mode)
    yield dict(layer.state_dict()), layer(x)


def gradients_of_filters(package, draw):
    low, x, raw = package.dwt.lowlevel, images(draw).requires_grad_(), filters(draw)
    mode, call = draw.one_of("zero", "symmetric", "reflect"), draw.one_of("afb2d", "afb2d_atrous")
    for _ in range(2):  # the second call must not be given the first one's tensors
        taps = [one.requires_grad_() for one in low.prep_filt_afb2d(*raw)]
        y = getattr(low, call)(x, taps, mode)
        yield torch.autograd.grad(y, [x, *taps], randn(draw, *y.shape))


def scattering(package, draw):
    biort, combine = draw.one_of(*BIORTS), draw.chance(0.3)
    options = {"magbias": draw.one_of(0.01, 0.5), "combine_colour": combine}
    if draw.chance(0.5):
        layer = package.ScatLayer(biort, draw.one_of("symmetric", "zero"), **options)
    else:
        qshift = "qshift_b_bp" if biort.endswith("_bp") else draw.one_of(*QSHIFTS)
        layer = package.ScatLayerj2(biort, qshift, **options)
    x = images(draw, 3, 3 if draw.chance(0.8) and combine else None).requires_grad_()
    yield repr(layer), dict(layer.state_dict()), [p.requires_grad for p in layer.parameters()]
    yield (y := layer(x))
    yield torch.autograd.grad(y, x, randn(draw, *y.shape))


@pytest.mark.parametrize(
    "program", [one_dim, two_dims, not_separated, stationary, gradients_of_filters, scattering]
)
@pytest.mark.parametrize(
    "seeds", [range(10), pytest.param(range(10, 60), marks=pytest.mark.thorough)]
)
def test_seeded_programs(program, seeds):
    compare(program, ours, theirs, seeds)


@pytest.mark.parametrize("name", [*BIORTS, *QSHIFTS, "unknown"])
def test_the_filters_of_the_dual_tree(name):
    for function, *more in [("biort",), ("qshift",), ("level1",), ("level1", True)]:
        mine, original = (getattr(package.dtcwt.coeffs, function) for package in (ours, theirs))
        try:
            expected = original(name, *more)
        except (ValueError, OSError) as error:
            with pytest.raises(type(error), match=name):
                mine(name, *more)
        else:
            assert_close(mine(name, *more), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "module", ["dwt.lowlevel", "dwt.transform1d", "dwt.transform2d", "dtcwt.transform2d"]
)
def test_each_module_has_what_the_package_defines_in_it(module):
    mine, original = (importlib.import_module(f"{p.__name__}.{module}") for p in (ours, theirs))
    for name, value in vars(original).items():
        if getattr(value, "__module__", None) == original.__name__ and name != "pm":
            found = getattr(mine, name)
            assert hasattr(value, "backward") or parameters(found) == parameters(value)


def test_several_stationary_levels_are_those_of_pywavelets():
    """The package itself fails in its default mode, and at a second level."""
    x = torch.randn(2, 3, 16, 24, dtype=torch.float64)
    found = ours.dwt.transform2d.SWTForward(3, "db2")(x)
    for level, (low, highs) in zip(found, pywt.swt2(x.numpy(), "db2", 3)[::-1], strict=True):
        assert_close(level.unflatten(1, (3, 4)).numpy(), np.stack([low, *highs], 2))


def test_filters_that_are_not_separable():
    with pytest.raises(NotImplementedError, match="conv2d"):
        ours.dwt.lowlevel.afb2d_nonsep(torch.ones(1, 1, 8, 8), torch.randn(4, 1, 2, 2))


NEW = [ours.ScatLayer, ours.ScatLayerj2, ours.dwt.transform2d.SWTForward]


@pytest.mark.parametrize("kind", [ours.DWTForward, ours.DWT1DInverse, ours.DTCWTForward, *NEW])
@pytest.mark.parametrize("device", ["meta", "cpu"])
def test_a_layer_that_was_emptied_loads_its_own_checkpoint(kind, device):
    with torch.device(device):
        model = torch.nn.Sequential(kind())
    model.to_empty(device="cpu")
    assert_close(model[0].state_dict(), kind().state_dict())
    model.load_state_dict(copy.deepcopy(model.state_dict()))


@pytest.mark.parametrize("kind", NEW)
def test_the_new_layers_pickle_and_trace(kind):
    model, x = torch.nn.Sequential(kind()), torch.randn(1, 2, 9, 16)
    assert_close(pickle.loads(pickle.dumps(model))(x), model(x))
    assert_close(torch.fx.symbolic_trace(model)(x), model(x))


@pytest.mark.thorough
@pytest.mark.parametrize("kind", NEW)
def test_the_new_layers_compile(kind):
    torch.compiler.reset()
    layer, x = kind(), torch.randn(1, 2, 9, 16)
    assert_close(torch.compile(layer, fullgraph=True, backend="aot_eager")(x), layer(x))


def test_a_layer_that_the_package_pickled_says_what_to_do():
    with pytest.raises(TypeError, match="state_dict"):
        ours.DWTForward.__new__(ours.DWTForward).__setstate__(vars(theirs.DWTForward()))
