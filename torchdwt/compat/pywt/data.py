"""PyWavelets' sample data. They are read from an installed PyWavelets, as torchdwt has no copy."""

import runpy
from importlib.machinery import PathFinder
from pathlib import Path

import numpy as np

__all__ = ["aero", "ascent", "camera", "demo_signal", "ecg", "nino"]


def _file(name: str) -> Path:
    """Found on `sys.path`, since after `install` an import of pywt gives the stand-in."""
    package = PathFinder.find_spec("pywt")
    if package is None or package.origin is None:
        raise ModuleNotFoundError(
            "the data sets of pywt.data come from PyWavelets, which is not installed. "
            "Run `pip install PyWavelets`."
        )
    return Path(package.origin).with_name("data") / name


def _array(name: str) -> np.ndarray:
    with np.load(_file(f"{name}.npz")) as archive:
        return archive[archive.files[0]]


def aero() -> np.ndarray:
    """An aerial photograph: (512, 512) of uint8."""
    return _array("aero")


def ascent() -> np.ndarray:
    """A photograph of stairs: (512, 512) of uint8."""
    return _array("ascent")


def camera() -> np.ndarray:
    """A photograph of a man with a camera: (512, 512) of uint8."""
    return _array("camera")


def ecg() -> np.ndarray:
    """An electrocardiogram: (1024,) of int32."""
    return _array("ecg")


def nino() -> tuple[np.ndarray, np.ndarray]:
    """The year and the standardised temperature of the Niño 3 region, for 264 quarters."""
    months = _array("sst_nino3")
    quarters = months[: len(months) // 12 * 12, 4].reshape(-1, 3).mean(axis=1)
    years = months[0, 0] + np.arange(len(quarters)) / 4
    return years, (quarters - quarters.mean()) / quarters.std(ddof=1)


def demo_signal(name: str = "Bumps", n: int | None = None) -> np.ndarray:
    """`n` samples of one of WaveLab's test signals. The name "list" gives their names."""
    return runpy.run_path(str(_file("_wavelab_signals.py")))["demo_signal"](name, n)
