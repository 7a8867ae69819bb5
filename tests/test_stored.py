"""What a release stored must open in every later one. Add to tests/stored; never change it."""

import importlib
import pickle
import wave
from pathlib import Path

import numpy as np
import pytest
import pywt
import tifffile
import torch
from oracle import assert_close

import torchdwt
from torchdwt import moved, nn
from torchdwt.cli import main

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize("name", ["float", "integer"])
def test_coefficients_and_their_json_file(name, tmp_path):
    assert main(["inverse", str(STORED / f"{name}-v1.npy"), str(tmp_path / "x.npy")]) == 0
    expected = (np.arange(99) ** 2 % 251).astype(np.uint8).reshape(9, 11)
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), expected, strict=True)


def test_the_coefficients_of_a_stack(tmp_path):
    assert main(["inverse", str(STORED / "stack-v2.npy"), str(tmp_path / "x.tif")]) == 0
    with tifffile.TiffFile(tmp_path / "x.tif") as file:
        np.testing.assert_array_equal(file.asarray(), 41 * np.arange(96).reshape(2, 4, 3, 4))
        page = file.pages[0]
        assert (file.series[0].axes, page.bitspersample) == ("ZSYX", 12)
        assert page.photometric == tifffile.PHOTOMETRIC.RGB
        assert page.extrasamples == (tifffile.EXTRASAMPLE.ASSOCALPHA,)


def test_the_coefficients_of_a_sound(tmp_path):
    assert main(["inverse", str(STORED / "sound-v2.npy"), str(tmp_path / "x.wav")]) == 0
    with wave.open(str(tmp_path / "x.wav")) as file:
        assert file.getparams()[:4] == (2, 3, 44100, 20)
        assert file.readframes(20) == bytes(range(0, 240, 2))


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_pickled_modules(version):
    for module, arguments, expected in pickle.loads(
        (STORED / f"modules-{version}.pkl").read_bytes()
    ):
        assert_close(module(*arguments), expected)
        module.load_state_dict(module.state_dict())


def test_pickled_scalogram_layers():
    for layer, x, expected in pickle.loads((STORED / "scalogram-v3.pkl").read_bytes()):
        assert_close(layer(x), expected)


def test_the_state_of_every_learnable_wavelet():
    """A parameter means something only together with its start's steps."""
    x, states = torch.load(STORED / "states-v1.pt")
    assert len(states) == 109
    for name, (state, expected) in states.items():
        wavelet = nn.LearnableWavelet(name)
        wavelet.load_state_dict(state)
        assert_close(torchdwt.lwt(x, wavelet), torch.tensor(expected, dtype=x.dtype), 1e-6)


def test_states_that_name_their_start():
    x, states = torch.load(STORED / "states-v2.pt")
    for name, (state, expected) in states.items():
        wavelet = nn.LearnableWavelet(name)
        wavelet.load_state_dict(state)
        assert_close(torchdwt.lwt(x, wavelet), expected, 1e-6)
    with pytest.raises(RuntimeError, match="did not start from 'sym4'"):
        nn.LearnableWavelet("sym4").load_state_dict(states["db4"][0])


def test_a_pickled_fx_graph():
    """It names the functions behind the layers, and so fixes their arguments."""
    graph, x, expected = pickle.loads((STORED / "graph-v2.pkl").read_bytes())
    assert_close(graph(x), expected, 1e-6)


@pytest.mark.parametrize(
    "name", ["program-v1", "program-v2", "operators-v2", "maps-v3", "sigma-v3", "scalogram-v3"]
)
def test_an_exported_program(name):
    """It names our operators, and so fixes their schemas."""
    program = torch.export.load(STORED / f"{name}.pt2").module()
    x, expected, gradient = torch.load(STORED / f"{name}-values.pt")
    y = program(x.requires_grad_())
    assert_close(y, expected)
    assert_close(torch.autograd.grad(y.square().sum(), x)[0], gradient)


def test_functions_that_a_pickled_module_holds():
    for name, function in pickle.loads((STORED / "functions-v1.pkl").read_bytes()):
        package = function.__module__.split(".")[1]
        public = torchdwt if package in ("transforms", "wavelets") else getattr(torchdwt, package)
        assert function is getattr(public, name, None) or function is getattr(torchdwt, name)


def test_no_old_name_hides_a_module():
    package = Path(torchdwt.__file__).parent
    paths = [package.joinpath(*old.split(".")) for old in moved._MOVED]
    assert [path for path in paths if path.is_dir() or path.with_suffix(".py").exists()] == []


def test_every_public_function_and_class_of_version_2():
    for module, name, value in pickle.loads((STORED / "functions-v2.pkl").read_bytes()):
        assert value is getattr(importlib.import_module(module), name)


def test_the_objects_of_the_drop_in_modules():
    stored = pickle.loads((STORED / "drop-ins-v2.pkl").read_bytes())
    x = stored["x"]
    assert_close(np.array(stored["wavelet"].dec_lo), np.array(pywt.Wavelet("sym4").dec_lo))
    assert stored["continuous"].bandwidth_frequency == 1.5
    assert_close(stored["packet"]["ad"].data, pywt.WaveletPacket(x, "db2")["ad"].data)
    assert_close(stored["packet2d"]["h"].data, pywt.dwt2(x.reshape(4, 4), "haar")[1][0])
    assert_close(stored["tree"]["dd"][0], pywt.WaveletPacket(x, "db2", "reflect")["dd"].data)


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_streams_go_on_where_they_were_pickled(version):
    for analyzer, synthesizer, x, expected in pickle.loads(
        (STORED / f"streams-{version}.pkl").read_bytes()
    ):
        y = torch.cat([synthesizer.push(analyzer.push(x)), synthesizer.push(analyzer.flush())], -1)
        assert_close(y, expected, 100 * torch.finfo(x.dtype).eps if x.itemsize > 2 else 2e-2)


@pytest.mark.parametrize("size", [1, 5, 100])
def test_synthesizers_go_on_from_the_middle_of_a_block(size):
    """Their coarse bands ran ahead, and version 0.1 had already merged some of those."""
    for synthesizer, rest, expected in pickle.loads((STORED / "blocks-v1.pkl").read_bytes()):
        with pytest.raises(ValueError, match="incomplete"):
            synthesizer.flush()
        parts = []
        for start in range(0, expected.shape[-1], size):
            parts.append(synthesizer.push([band[..., start : start + size] for band in rest]))
            synthesizer = pickle.loads(pickle.dumps(synthesizer))
        assert_close(torch.cat([*parts, synthesizer.flush()], -1), expected)
