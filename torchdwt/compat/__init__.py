"""Stand-ins for other wavelet packages: `pywt`, `ptwt` and `pytorch_wavelets`.

Each has its package's names, defaults and types, and runs on torchdwt's transforms. Import one in
place of its package, or call `install`. docs/migration.md lists what differs.
"""

import importlib
import sys
import warnings

from torchdwt.compat import left_out

__all__ = ["install"]

_PACKAGES = ("pywt", "ptwt", "pytorch_wavelets")

sys.meta_path.append(left_out.Finder)


def install(*packages: str) -> None:
    """Makes every later import of `packages` in this process, by any library, give our module.

    Call it first: a library that has already imported the original keeps it, and you get a warning.

    Args:
        packages: any of `"pywt"`, `"ptwt"` and `"pytorch_wavelets"`. By default, all three.

    Example::

        torchdwt.compat.install("pywt")
        from skimage.restoration import denoise_wavelet  # needs no PyWavelets now
    """
    for package in packages:
        if package not in _PACKAGES:
            raise ValueError(f"each package must be one of {_PACKAGES}, got {package!r}")
    for package in packages or _PACKAGES:
        ours = importlib.import_module(f"{__name__}.{package}")
        if sys.modules.get(package) not in (None, ours):
            warnings.warn(
                f"{package} was imported before torchdwt.compat.install, and whatever imported it "
                "keeps the original. Call install first.",
                stacklevel=2,
            )
        # Submodules too, or importing one under its new name would run it a second time.
        for name, module in list(sys.modules.items()):
            if f"{name}.".startswith(f"{ours.__name__}."):
                sys.modules[name.removeprefix(f"{__name__}.")] = module
