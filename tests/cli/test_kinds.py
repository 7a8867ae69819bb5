"""Every command says what a file that it does not read is, and how to convert it."""

import gzip
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
import torch
from commands import refusal
from PIL import Image

pytestmark = pytest.mark.usefixtures("elsewhere")
X = np.arange(99.0)


def holding(data):
    return lambda name: Path(name).write_bytes(data)


def hdf5(name):
    with h5py.File(name, "w") as file:
        file["x"] = X


def tar(name):
    Path("in").write_text("1")
    shutil.make_archive("x", "tar", base_dir="in")


@pytest.mark.parametrize(
    ("name", "write", "what", "advice"),
    [
        ("x.csv", lambda name: np.savetxt(name, X), "a table", "numpy.loadtxt"),
        ("x.CSV", holding(b"BMI,age\n" + b"20,30\n" * 30), "a table", "numpy.loadtxt"),
        ("x.csv", holding("time;x\r\n1;2".encode("utf-16")), "a table", "numpy.loadtxt"),
        ("x.txt", lambda name: np.savetxt(name, X), "text", "numpy.loadtxt"),
        ("x.mat", lambda name: scipy.io.savemat(name, {"x": X}), "MATLAB", "loadmat"),
        ("x.mat", lambda name: scipy.io.savemat(name, {"x": X}, format="4"), "MATLAB", "loadmat"),
        ("x.npz", lambda name: np.savez(name, X), "NumPy arrays", "numpy.load"),
        ("x.pt", lambda name: torch.save(torch.ones(3), name), "PyTorch", "torch.load"),
        ("x.pkl", holding(pickle.dumps([1])), "a pickle", "numpy.save"),
        ("x.h5", hdf5, "HDF5", "h5py"),
        ("x.tar", tar, "an archive", "Unpack"),
        ("x.wav.gz", holding(gzip.compress(b"RIFF")), "an archive", "Unpack"),
        ("x.xlsx", holding(b"PK\3\4" + bytes(99)), "a spreadsheet", "read_excel"),
        ("IM0001", holding(bytes(128) + b"DICM" + bytes(99)), "DICOM", "pydicom"),
        ("x.nii", holding(b"\x5c\1" + bytes(342) + b"n+1\0"), "NIfTI", "nibabel"),
        ("x.nii.gz", holding(gzip.compress(bytes(348))), "NIfTI", "nibabel"),
        ("x.edf", holding(b"0".ljust(168) + b"01.01.20"), "EDF", "mne"),
        ("x.m4a", holding(b"\0\0\0\x1cftypM4A " + bytes(99)), "M4A", "ffmpeg"),
        ("x.aac", holding(b"\xff\xf1\x50\x80" + bytes(99)), "AAC", "ffmpeg"),
        ("x.heic", holding(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic"), "HEIC", "magick"),
        ("x.eps", lambda name: Image.new("L", (4, 4)).save(name), "a drawing", "magick"),
        ("x.bin", holding(b"\7" * 99), "a library for its format", "numpy.save"),
    ],
)
def test_a_foreign_file(name, write, what, advice, capsys):
    write(name)
    for command in (
        "forward {} y.npy",
        "inverse {} y.npy",
        "scalogram {}",
        "demo {}",
        "compress {}",
    ):
        line = refusal(capsys, *command.format(name).split())
        assert what in line
        assert advice in line


def test_a_file_for_another_command(capsys):
    soundfile.write("x.wav", X / 99, 8000)
    Image.new("L", (4, 4)).save("x.png")
    np.save("x.npy", X)
    assert "It is a sound" in refusal(capsys, "compress", "x.wav")
    assert "It is an image" in refusal(capsys, "scalogram", "x.png")
    assert "It is a .npy file" in refusal(capsys, "demo", "x.npy")
