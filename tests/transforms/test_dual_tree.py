"""The dual-tree transform, against pytorch_wavelets in 2-D and the dtcwt package in 1-D."""

import io
import itertools
import math

import dtcwt as dtcwt_package
import numpy as np
import onnxruntime
import pytest
import pytorch_wavelets
import torch
from torch.testing import assert_close

from torchdwt import dtcwt, idtcwt
from torchdwt.engine.axis import DIRECTIONS
from torchdwt.engine.dispatch import operators, route
from torchdwt.engine.maps.dual_tree import DualTree
from torchdwt.wavelets.tree_filters import biort_pair, qshift_pair

FILTERS = [
    {"biort": "near_sym_a", "qshift": "qshift_a"},
    {"biort": "near_sym_b", "qshift": "qshift_b"},
    {"biort": "antonini", "qshift": "qshift_c"},
    {"biort": "legall", "qshift": "qshift_d"},
    {"biort": "legall", "qshift": "qshift_06"},
]
each_filter = pytest.mark.parametrize("filters", FILTERS, ids=lambda f: "-".join(f.values()))
each_rank = pytest.mark.parametrize("dim", [-1, (-2, -1)], ids=["1d", "2d"])
EXACT = {"rtol": 0, "atol": 1e-10, "check_device": False}


@pytest.fixture(autouse=True)
def _float64():
    """pytorch_wavelets rounds its filters to the default dtype."""
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


@pytest.fixture
def _numpy_1(monkeypatch):
    """What the dtcwt package uses, and NumPy has since removed."""
    removed = {
        "asfarray": lambda array, dtype=float: np.asarray(array, dtype),
        "issubsctype": lambda array, kind: np.issubdtype(getattr(array, "dtype", array), kind),
        "int": int,
    }
    for name, value in removed.items():
        monkeypatch.setattr(np, name, value, raising=False)


def edit(x, dim=(-2, -1)):
    """Not linear, and it uses both directions."""
    lowpass, *details = dtcwt(x, 2, dim)
    return idtcwt([lowpass.sin(), *[d * d.abs() for d in details]], dim, shape=x.shape)


@each_filter
@pytest.mark.parametrize(
    "shape", [(1, 1, 13, 19), (2, 3, 16, 32), (1, 2, 22, 7), (1, 1, 2, 3), (1, 1, 10, 230)]
)
def test_planes_equal_pytorch_wavelets(device, filters, shape):
    x = torch.randn(shape)
    lowpass, details = pytorch_wavelets.DTCWTForward(J=3, **filters)(x)
    expected = [lowpass, *map(torch.view_as_complex, details[::-1])]
    coeffs = dtcwt(x.to(device), **filters)
    assert_close(coeffs, expected, **EXACT)
    assert_close(idtcwt(coeffs, shape=shape, **filters), x, **EXACT)

    # The transform is redundant, so a round trip does not pin its inverse down.
    lowpass, *details = noise = [torch.randn_like(band) for band in expected]
    theirs = lowpass, [torch.view_as_real(detail) for detail in details[::-1]]
    ours = idtcwt([band.to(device) for band in noise], **filters)
    assert_close(ours, pytorch_wavelets.DTCWTInverse(**filters)(theirs), **EXACT)


@each_filter
@pytest.mark.usefixtures("_numpy_1")
@pytest.mark.parametrize(("length", "level"), [(2, 1), (6, 2), (26, 3), (64, 4), (1002, 5)])
def test_lines_equal_the_dtcwt_package(device, filters, length, level):
    x, package = torch.randn(length, 3), dtcwt_package.Transform1d(**filters)
    pyramid = package.forward(x.numpy(), level)
    expected = [torch.from_numpy(band) for band in (pyramid.lowpass, *pyramid.highpasses[::-1])]
    assert_close(dtcwt(x.to(device), level, 0, **filters), expected, **EXACT)

    lowpass, *details = noise = [torch.randn_like(band) for band in expected]
    pyramid = dtcwt_package.Pyramid(lowpass.numpy(), [detail.numpy() for detail in details[::-1]])
    ours = idtcwt([band.to(device) for band in noise], 0, **filters)
    assert_close(ours, torch.from_numpy(package.inverse(pyramid)), **EXACT)


def test_every_length_comes_back(device):
    for n in range(1, 40):
        x = torch.randn(2, n, device=device)
        even = torch.cat([x, x[:, -1:]], 1) if n % 2 else x
        coeffs = dtcwt(x, 4, -1)
        assert_close(coeffs, dtcwt(even, 4, -1), **EXACT)
        assert_close(idtcwt(coeffs, -1), even, **EXACT)
        assert_close(idtcwt(coeffs, -1, shape=[n]), x, **EXACT)


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("sizes", [(21,), (9, 14), (2, 1), (70, 66)])
@pytest.mark.parametrize("mode", ["symmetric", "zero"])
def test_kernels_equal_the_reference_whichever_bands_exist(device, direction, sizes, mode):
    filters = biort_pair("near_sym_a", False), qshift_pair("qshift_c")
    signal = [2, 1, *sizes]
    for bands in [(3, 2, 1, 0), (3,), (0,), (1,), (0, 2), (1, 3)]:
        tree = DualTree(*map(tuple, filters), mode, (-2, -1)[-len(sizes) :], 3, bands, direction)
        synthesis = direction in ("inverse", "forward_adjoint")
        shapes = tree.transposed().shapes([signal], ()) if synthesis else [signal]
        inputs = [torch.randn(shape, device=device) for shape in shapes]
        expected = tree.reference(inputs, sizes)
        assert_close(route.apply(tree, inputs, sizes), expected, **EXACT)


def test_three_levels_of_a_plane_take_eight_passes():
    filters = tuple(biort_pair("near_sym_a", False)), tuple(qshift_pair("qshift_a"))
    tree = DualTree(*filters, "symmetric", (-2, -1), 3, (3, 2, 1, 0), "forward")
    x = torch.empty(24, 1, 256, 256)
    assert len(operators.plan(tree, x, [(x.shape, x.stride())]).passes) == 8


@pytest.mark.parametrize("dim", list(itertools.permutations(range(3), 2)))
def test_any_two_dims(dim):
    x = torch.randn(5, 8, 11)
    lowpass, detail = dtcwt(x.movedim(dim, (1, 2)).contiguous(), 1)
    places = [min(dim), dim[0] + 1, dim[1] + 1]
    coeffs = dtcwt(x, 1, dim)
    assert_close(coeffs, [lowpass.movedim((1, 2), dim), detail.movedim((1, 2, 3), places)])
    assert_close(idtcwt(coeffs, dim, shape=x.shape), x, **EXACT)
    assert_close(idtcwt(coeffs, dim, shape=[x.shape[d] for d in dim]), x, **EXACT)


@pytest.mark.parametrize("orientation", range(6))
def test_orientations_are_those_of_edges_counted_anticlockwise(orientation):
    angle = math.radians(15 + 30 * orientation)
    down, right = torch.meshgrid(torch.arange(64.0), torch.arange(64.0), indexing="ij")
    stripes = torch.cos(1.2 * (down * math.cos(angle) + right * math.sin(angle)))
    assert dtcwt(stripes, 2)[1].abs().sum((1, 2)).argmax() == orientation


@each_rank
def test_none_is_a_band_of_zeros(dim):
    x = torch.randn(13, 18)
    coeffs = dtcwt(x, 3, dim)
    parts = [
        idtcwt([band if band is kept else None for band in coeffs], dim, shape=x.shape)
        for kept in coeffs
    ]
    assert_close(sum(parts), x, **EXACT)
    assert idtcwt([coeffs[0], None, None, None], dim).shape[-1] == 24


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16, torch.uint8])
def test_dtypes(device, dtype):
    x = (100 * torch.rand(20, 24, device=device)).to(dtype)
    real = torch.float32 if dtype.is_floating_point else torch.get_default_dtype()
    coeffs = dtcwt(x, 2)
    assert [band.dtype for band in coeffs] == [real, real.to_complex(), real.to_complex()]
    assert_close(coeffs, dtcwt(x.double(), 2), rtol=0, atol=2e-4, check_dtype=False)
    assert_close(idtcwt(coeffs), x.to(real), rtol=0, atol=2e-4)
    assert idtcwt([coeffs[0].double(), *coeffs[1:]]).dtype == torch.float64


def test_unusual_inputs():
    x = torch.randn(2, 3, 12, 10)
    coeffs = dtcwt(x, 2)
    assert_close(dtcwt(x.contiguous(memory_format=torch.channels_last), 2), coeffs)
    assert_close(dtcwt(x.numpy(), 2), coeffs)
    assert_close(idtcwt([band.numpy() for band in coeffs]), x)
    assert_close(idtcwt([band.conj().resolve_conj().conj() for band in coeffs]), x)
    assert_close(idtcwt([band.mT.contiguous().mT for band in coeffs]), x)
    assert_close(idtcwt(dtcwt(x, 0)), x)
    assert idtcwt(dtcwt(x[:0])).shape == (0, 3, 12, 10)
    assert idtcwt(dtcwt(x.to("meta"))).shape == x.shape


@each_rank
def test_gradients(device, dim):
    x = torch.randn(5, 6, device=device, requires_grad=True)
    checks = {"check_forward_ad": True, "check_batched_grad": True, "fast_mode": True}
    assert torch.autograd.gradcheck(lambda x: tuple(dtcwt(x, 3, dim)), x, **checks)
    coeffs = [band.detach().requires_grad_() for band in dtcwt(x, 3, dim)]
    assert torch.autograd.gradcheck(lambda *c: idtcwt(c, dim, shape=x.shape), coeffs, **checks)
    assert torch.autograd.gradgradcheck(lambda x: edit(x, dim), x, fast_mode=True)


@each_rank
def test_torch_func(dim):
    x = torch.randn(5, 6, 3)
    looped = torch.stack([edit(plane, dim) for plane in x.unbind(2)])
    assert_close(torch.vmap(edit, (2, None))(x, dim), looped)
    plane = x[..., 0]
    jacobian = torch.autograd.functional.jacobian(lambda x: edit(x, dim), plane)
    assert_close(torch.func.jacrev(edit)(plane, dim), jacobian)
    assert_close(torch.func.jacfwd(edit)(plane, dim), jacobian)
    tangent = torch.randn(6, 5).T
    _, pushed = torch.func.jvp(lambda x: edit(x, dim), (plane.contiguous(),), (tangent,))
    assert_close(pushed, torch.tensordot(jacobian, tangent))


def test_details_can_be_edited_in_place():
    x = torch.randn(8, 8, requires_grad=True)
    lowpass, detail = dtcwt(x, 1)
    detail.zero_()
    (gradient,) = torch.autograd.grad(idtcwt([lowpass, detail]).square().sum(), x)
    (expected,) = torch.autograd.grad(idtcwt([dtcwt(x, 1)[0], None]).square().sum(), x)
    assert_close(gradient, expected)


@pytest.mark.filterwarnings("ignore:Torchinductor does not support code generation for complex")
@pytest.mark.parametrize(
    ("backend", "dim", "shapes"),
    [
        ("aot_eager", (-2, -1), [(2, 13, 18)]),
        pytest.param("aot_eager", -1, [(2, 18), (3, 21)], marks=pytest.mark.thorough),
        pytest.param("inductor", (-2, -1), [(2, 13, 18), (2, 24, 21)], marks=pytest.mark.slow),
    ],
)
def test_compile(backend, dim, shapes):
    torch.compiler.reset()
    compiled = torch.compile(edit, fullgraph=True, backend=backend)
    for shape in shapes:
        x = torch.randn(shape, requires_grad=True)
        results = compiled(x, dim), edit(x, dim)
        assert_close(*results)
        assert_close(*[torch.autograd.grad(result.square().sum(), x) for result in results])


class Edit(torch.nn.Module):
    def forward(self, x):
        return edit(x)


@pytest.mark.thorough
def test_an_exported_program_is_saved_and_serves_other_sizes():
    sizes = [dict.fromkeys(range(3), torch.export.Dim.DYNAMIC)]
    program = torch.export.export(Edit(), (torch.randn(2, 24, 32),), dynamic_shapes=sizes)
    assert str(program.graph).count("torchdwt.transform") == 2
    torch.export.save(program, file := io.BytesIO())
    x = torch.randn(3, 21, 38)
    assert_close(torch.export.load(file).module()(x), edit(x))


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:`torch.jit.trace")
@pytest.mark.torchscript
def test_a_trace_serves_other_sizes():
    traced = torch.jit.trace(Edit(), torch.randn(2, 12, 12), check_trace=False)
    x = torch.randn(3, 13, 22)
    assert_close(traced(x), edit(x))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x, c: dtcwt(x, biort="db2"), ValueError, "biort must be one of near_sym_a"),
        (lambda x, c: idtcwt(c, qshift=None), TypeError, "qshift must be one of qshift_06"),
        (lambda x, c: dtcwt(x, "near_sym_a"), TypeError, "level must be an integer"),
        (lambda x, c: dtcwt(x, -1), ValueError, "level must be from 0 to"),
        (lambda x, c: dtcwt(x, 10**9), ValueError, "level must be from 0 to"),
        (lambda x, c: dtcwt(x, 1, (0, 1, 2)), ValueError, "one dim or two"),
        (lambda x, c: dtcwt(x, 1, (1, -2)), ValueError, "each dim once"),
        (lambda x, c: dtcwt(x[0, 0]), ValueError, "pass dim=-1"),
        (lambda x, c: dtcwt(x[:, :0]), ValueError, "is empty"),
        (lambda x, c: dtcwt(x + 1j), TypeError, "x must be real"),
        (lambda x, c: idtcwt(x), TypeError, "coeffs must be a list"),
        (lambda x, c: idtcwt([]), ValueError, "at least one tensor"),
        (lambda x, c: idtcwt(c[::-1]), TypeError, r"coeffs\[0\] must be real"),
        (lambda x, c: idtcwt([c[0], c[1:]]), TypeError, r"coeffs\[1\] must be one tensor"),
        (lambda x, c: idtcwt([c[0], c[1].abs()]), TypeError, "must be complex"),
        (lambda x, c: idtcwt([c[0], c[2], c[1]]), ValueError, r"coeffs\[0\] must have shape"),
        (lambda x, c: idtcwt([c[0], c[1][:, :5]]), ValueError, r"shape \(2, 6, 3, 4\)"),
        (lambda x, c: idtcwt([c[0].to("meta"), c[1]]), ValueError, "one device"),
        (lambda x, c: idtcwt(c, shape=(10, 16)), ValueError, r"signal of shape \(2, 10, 16\)"),
        (lambda x, c: idtcwt(c, shape=(12,)), ValueError, "shape must have a size"),
        (lambda x, c: idtcwt(c, None), TypeError, "dim must be an integer"),
        (lambda x, c: idtcwt(dtcwt(x[0, 0], 1, -1)), ValueError, "pass dim=-1"),
    ],
)
def test_errors(call, error, message):
    x = torch.randn(2, 12, 16)
    with pytest.raises(error, match=message):
        call(x, dtcwt(x, 2))


@pytest.mark.parametrize("dtype", [torch.int32, torch.int64])
def test_a_lowpass_of_wide_integers_is_rounded_only_at_the_end(dtype):
    torch.set_default_dtype(torch.float32)
    low = 10**8 + torch.randint(99, (8, 8), dtype=dtype)
    for detail in (None, torch.randn(6, 4, 4, dtype=torch.complex64)):
        assert_close(idtcwt([low, detail]), idtcwt([low.double(), detail]).float(), rtol=0, atol=0)
    detail = detail.to(torch.complex128)
    assert_close(idtcwt([low, detail]), idtcwt([low.double(), detail]), rtol=0, atol=0)


@pytest.mark.slow
def test_onnx_at_other_sizes():
    class Model(torch.nn.Module):
        def forward(self, x):
            low, coarse, fine = dtcwt(x, 2, -1)
            return idtcwt([low.sin(), coarse, None], -1, shape=x.shape), fine.abs()

    model, sizes = Model().eval(), [{1: torch.export.Dim.DYNAMIC}]
    program = torch.onnx.export(model, (torch.randn(2, 40),), dynamic_shapes=sizes)
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    for x in (torch.randn(2, n) for n in (40, 41, 42, 43, 97)):
        for ours, eager in zip(session.run(None, {"x": x.numpy()}), model(x)):
            torch.testing.assert_close(torch.from_numpy(ours), eager)
