"""The files of the two libraries, and the flags that they are compiled with."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[1].resolve()
CSRC = ROOT / "csrc"

# Only torch's stable ABI, as of 2.10: one binary serves that release and all later ones.
STABLE_ABI = "-DTORCH_TARGET_VERSION=0x020a000000000000"
STANDARD = "-std=c++20"  # older releases of torch would choose C++17


def _files(*patterns: str) -> list[str]:
    found = (path for pattern in patterns for path in CSRC.glob(pattern))
    return sorted(path.relative_to(ROOT).as_posix() for path in found)


_SHARED = "core/*.cpp", "maps/*.cpp"
CPU = _files("*.cpp", *_SHARED, "cpu/**/*.cpp")
CUDA = _files(*_SHARED, "cuda/**/*.cpp", "cuda/**/*.cu")
ON_TORCH = _files("*.cpp", "*/bind.cpp")  # the others include nothing of torch's


def gnu_flags() -> list[str]:
    """For GCC and Clang."""
    flags = [STABLE_ABI, "-O3", "-g0", "-ffp-contract=fast", "-fvisibility=hidden"]
    # Vectors cross no call boundary, so the warning about their calling convention is noise.
    flags += ["-Wno-psabi", STANDARD]
    return flags + os.environ.get("TORCHDWT_FLAGS", "").split()  # as tools/sanitize.sh does
