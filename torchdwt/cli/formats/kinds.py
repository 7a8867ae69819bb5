"""Files that a command does not read: what each is, and how to convert it."""

import re
from pathlib import Path
from typing import NamedTuple

_HEAD_BYTES = 512


class _Kind(NamedTuple):
    """A file is of this kind if it starts with `signature`, and its name matches `ending`."""

    what: str
    advice: str
    signature: bytes
    ending: str = ""


def _load(tool: str) -> str:
    return (
        f"Load it with {tool}, and save one array with numpy.save, or one image with "
        "tifffile.imwrite."
    )


_TO_WAV = "Convert its sound with `ffmpeg -i FILE out.wav`."
_TO_TIFF = "Convert it with `magick FILE out.tif`."
_UNPACK = "Unpack it, and pass one file."
_ZIP, _GZIP, _HDF5 = rb"PK\x03\x04", rb"\x1f\x8b", rb"\x89HDF"
_TEXT = rb"(\xff\xfe|\xfe\xff|[^\0-\x08]+\Z)"

# The first that matches counts.
_KINDS = (
    _Kind("a table of text", _load("numpy.loadtxt or pandas"), _TEXT, r"\.(csv|tsv|tab)"),
    _Kind("a spreadsheet", _load("pandas.read_excel"), rb"PK|\xd0\xcf", r"\.(xls.?|ods)"),
    _Kind("a Parquet or Arrow table", _load("pandas"), rb"PAR1|ARROW1"),
    _Kind("a MATLAB file of version 7.3", _load("h5py"), rb"MATLAB 7\.3"),
    _Kind("a MATLAB file", _load("scipy.io.loadmat"), rb"MATLAB \d"),
    _Kind("a MATLAB file", _load("scipy.io.loadmat"), rb"", r"\.mat"),
    _Kind("a NetCDF file", _load("xarray"), rb"CDF[\x01\x02\x05]"),
    _Kind("an HDF5 file", _load("h5py"), _HDF5),
    _Kind("a GRIB or BUFR file", _load("eccodes"), rb"GRIB|BUFR"),
    _Kind("an archive of NumPy arrays", _load("numpy.load"), _ZIP + rb".*\.npy"),
    _Kind("a file of PyTorch's", _load("torch.load"), _ZIP + rb".*data\.pkl"),
    _Kind("a pickle", _load("pickle, if you trust it"), rb"\x80[\x02-\x05]"),
    _Kind("a DICOM file", _load("pydicom"), rb".{128}DICM"),
    _Kind("a DICOM file", _load("pydicom"), rb"", r"\.dcm"),
    _Kind("a NIfTI volume", _load("nibabel"), rb".{344}n[+i]1\0|.{4}n[+i]2\0"),
    _Kind("a NIfTI or FreeSurfer volume", _load("nibabel"), _GZIP, r"\.(nii\.gz|mgz)"),
    _Kind("an NRRD or MetaImage volume", _load("SimpleITK"), rb"NRRD000|ObjectType *="),
    _Kind("an MRC volume", _load("mrcfile"), rb".{208}MAP "),
    _Kind("an EDF or BDF recording", _load("mne or pyedflib"), rb"0 {7}.{160}\d\d\.|\xffBIOSEMI"),
    _Kind("an EEG or MEG recording", _load("mne"), rb"", r"\.(fif|vhdr)"),
    _Kind("the header of a WFDB record", _load("wfdb"), _TEXT, r"\.hea"),
    _Kind("an archive", _UNPACK, rb"%b|%b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!" % (_ZIP, _GZIP)),
    _Kind("an archive", _UNPACK, rb"\x28\xb5\x2f\xfd|.{257}ustar"),
    _Kind("an HEIC image", _TO_TIFF, rb"....ftyp(hei[cx]|mif1(?!.{0,40}avif))"),
    _Kind("an M4A or MP4 file", _TO_WAV, rb"....ftyp(?!.{0,40}avi[fs])"),
    _Kind("an AAC sound", _TO_WAV, rb"\xff[\xf0\xf1\xf8\xf9]"),
    _Kind("a WMA, AMR, APE or WavPack sound", _TO_WAV, rb"0&\xb2u|#!AMR|MAC \W|wvpk"),
    _Kind("an AC-3 sound or a MIDI sample dump", _TO_WAV, rb"\x0b\x77|\xf0\x7e"),
    _Kind("a video", _TO_WAV, rb"\x1aE\xdf\xa3|RIFF....AVI |\0\0\x01[\xb3\xba]|FLV\x01"),
    _Kind("an OpenEXR or JPEG XL image", _TO_TIFF, rb"v/1\x01|\xff\x0a|....JXL "),
    _Kind("a drawing, and has no samples", _TO_TIFF, rb"%PDF|%!PS|\xc5\xd0\xd3\xc6|.*<svg"),
)
# These are foreign only to some commands, so they are named once a command's readers have declined.
_LAST_KINDS = (
    _Kind("a .npy file", _load("numpy.load"), rb"\x93NUMPY"),
    _Kind("a sound", "Pass it to forward or scalogram.", rb"RIFF....WAVE|fLaC|OggS|ID3[\x02-\x04]"),
    _Kind(
        "an image",
        "Pass it to forward, demo or compress.",
        rb"\x89PNG|\xff\xd8\xff|GIF8|II[*+]\0|MM\0[*+]|RIFF....WEBP|SIMPLE  =",
    ),
    _Kind("text", _load("numpy.loadtxt or pandas"), _TEXT),
)


def _described(path: Path, kinds: tuple[_Kind, ...]) -> str | None:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for what, advice, signature, ending in kinds:
        if re.match(signature, head, re.S) and re.search(f"{ending}$", path.name.lower()):
            return f"It is {what}. {advice}"
    return None


def is_foreign(path: Path) -> bool:
    """Whether the file is of a kind that no command reads."""
    return _described(path, _KINDS) is not None


def describe(path: Path) -> str:
    """For an error: a sentence on what the file is, and one on what to do."""
    if not path.stat().st_size:
        return "It is empty."
    return _described(path, _KINDS + _LAST_KINDS) or _load("a library for its format")
