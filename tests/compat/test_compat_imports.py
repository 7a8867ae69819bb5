"""What programs import besides the public functions, and the errors for what is left out."""

import importlib
import subprocess
import sys

import numpy as np
import ptwt
import pytest
import pywt
import torch
from differential import assert_same, compare
from matplotlib.figure import Figure

from torchdwt.compat import ptwt as our_ptwt
from torchdwt.compat import pywt as ours


def module(package, name):
    return importlib.import_module(f"{package.__name__}.{name}")


@pytest.mark.parametrize("name", ["aero", "ascent", "camera", "ecg", "nino"])
def test_the_data_sets(name):
    assert_same(getattr(module(ours, "data"), name)(), getattr(pywt.data, name)())


def test_the_demo_signals():
    for arguments in [("list",), ("doppler", 99), ("Gabor",)]:
        assert_same(ours.data.demo_signal(*arguments), pywt.data.demo_signal(*arguments))


def test_the_data_sets_without_pywavelets(monkeypatch):
    monkeypatch.setattr(sys, "path", [])
    with pytest.raises(ImportError, match="pip install PyWavelets"):
        ours.data.camera()


def helpers(package, draw):
    rank, utils = draw.between(1, 3), module(package, "_utils")
    names = [draw.one_of("haar", "db3", "sym8") for _ in range(draw.one_of(1, rank, rank, 4))]
    wavelets = utils._wavelets_per_axis(draw.one_of(names, names[0]), range(rank))
    yield [wavelet.name for wavelet in wavelets], utils._as_wavelet(names[0]).name
    yield utils._modes_per_axis(draw.one_of("reflect", 3, ["zero"] * rank), range(rank))
    sizes, lengths = draw.shape(rank, 1, 300), [wavelet.dec_len for wavelet in wavelets]
    arguments = draw.one_of((sizes, lengths), (sizes[0], lengths[0]), (sizes, lengths[0]))
    yield module(package, "_multilevel")._check_level(*arguments, draw.one_of(None, None, -1, 1, 9))
    yield str(module(package, "_extensions._pywt")._check_dtype(draw.array((2,))))
    yield module(package, "_cwt").next_fast_len(draw.between(1, 999))
    yield module(package, "_functions").scale2frequency("morl", draw.between(1, 9))
    yield package.centrfrq("mexh"), package.scal2frq("morl", 2), package.orthfilt([1, 2])
    yield package.intwave("gaus2", 4)


def pictures(package, draw):
    gallery, level = module(package, "_doc_utils"), draw.between(0, 3)
    yield gallery.wavedec_keys(level), (keys := gallery.wavedec2_keys(level))
    options = {"ax": Figure().subplots(), "label_levels": draw.between(0, 2)}
    _, axes = gallery.draw_2d_wp_basis(draw.shape(2, 8, 99), keys, **options)
    yield [np.unique(line.get_xydata(), axis=0) for line in axes.lines], axes.axis()
    yield [(text.get_position(), text.get_text()) for text in axes.texts]


@pytest.mark.parametrize(("program", "count"), [(helpers, 60), (pictures, 6)])
def test_the_private_names(program, count):
    compare(program, ours, pywt, range(count))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("import {}.ptwt.wavelets_learnable", "'wavelets_learnable'.*LearnableWavelet"),
        ("from {}.ptwt import sparse_math", "'sparse_math'.*periodization"),
        ("from {}.ptwt.matmul_transform import construct_boundary_a", "periodization"),
        ("from {}.pywt._extensions._dwt import dwt_axis", "'dwt_axis'.*Use dwt"),
        ("from {}.pywt._multilevel import _fix_coeffs", "'_fix_coeffs'.*migration"),
        ("from {}.pywt import version", "__version__"),
        ("from {}.pytorch_wavelets.dtcwt.lowlevel import colfilter", "DTCWTForward"),
        ("import {}.pytorch_wavelets.dwt.swt_inverse", "iswt2"),
    ],
)
def test_what_is_left_out_says_what_to_use(statement, message):
    with pytest.raises(ImportError, match=message):
        exec(statement.format("torchdwt.compat"))


def test_a_missing_attribute_is_still_an_attribute_error():
    assert not hasattr(ours, "test")
    with pytest.raises(AttributeError, match="'test'.*pytest"):
        ours.test()


@pytest.mark.parametrize("package", [pywt, ours])
def test_the_type_errors_of_pywavelets(package):
    tree = package.WaveletPacket(None, "haar", maxlevel=2)
    tree["aa"] = [1.0, 2.0]
    del tree["aa"]
    with pytest.raises(TypeError):
        tree["aa"]
    x = np.ones((8, 8))
    bands = pywt.dwt2(x, "haar")
    for name, *arguments in [
        *[(name, x, "haar") for name in ("dwt2", "wavedec2", "mra2", "WaveletPacket2D")],
        *[(name, bands, "haar") for name in ("idwt2", "waverec2")],
        ("swt2", x, "haar", 1),
    ]:
        with pytest.raises(TypeError):
            getattr(package, name)(*arguments, axes=1)


@pytest.mark.parametrize(
    ("kind", "shape"), [("WaveletPacket", (21,)), ("WaveletPacket2D", (13, 16))]
)
@pytest.mark.parametrize(("before", "after"), [(1, 3), (3, 1)])
def test_a_tree_of_packets_takes_nodes_of_another_batch(kind, shape, before, after):
    results = []
    for package in (our_ptwt, ptwt):
        torch.manual_seed(0)
        tree = getattr(package, kind)(torch.randn(before, *shape), "db2", maxlevel=2)
        for path in tree.get_level(2, "natural"):
            tree[path] = torch.randn(after, *tree[path].shape[1:])
        results.append(tree.reconstruct()[""])
    assert len(results[0]) == after
    assert_same(*results)


REAL_PACKAGES = """
import ptwt, pytorch_wavelets, pywt, pywt.data, torch
from pywt._multilevel import _check_level

x = torch.from_numpy(pywt.data.camera()[None, None, :32, :32] / 255)
results = [
    ptwt.waverec2(ptwt.wavedec2(x, "db2", level=_check_level(32, 4, None)), "db2"),
    ptwt.cwt(x[0, 0], [2.0, 3.0], "cmor1.5-1.0")[0],
    ptwt.swt(x, "sym4", 2)[0],
    ptwt.WaveletPacket(x, "db3")["ad"],
    ptwt.MatrixWavedec("db2", 2)(x[0, 0])[0],
    pytorch_wavelets.DWTForward(2, "bior2.2")(x.float())[0],
]
"""


@pytest.mark.thorough
def test_the_real_packages_on_our_pywt(tmp_path):
    start = "import sys, torchdwt.compat; torchdwt.compat.install('pywt')"
    end = "assert pywt is torchdwt.compat.pywt; torch.save(results, sys.argv[1])"
    subprocess.run([sys.executable, "-c", start + REAL_PACKAGES + end, tmp_path / "x"], check=True)
    exec(REAL_PACKAGES, names := {})
    assert_same(torch.load(tmp_path / "x"), names["results"])
