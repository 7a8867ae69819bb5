"""Decides which libraries are built, and by which compilers. docs/install.md has the settings."""

import os
import sys

from setuptools import Extension

from builder import UnavailableError, compiler, cuda, zig

PLATFORM = os.environ.get("TORCHDWT_PLATFORM")  # set for a wheel that serves other machines


def _cuda_setting() -> str:
    setting = os.environ.get("TORCHDWT_CUDA", "")
    if setting not in ("", "0", "1"):
        sys.exit(f"TORCHDWT_CUDA must be 0, 1 or unset, got {setting!r}")
    return setting


def _prefers_zig(host: str | None) -> bool:
    return host is None or compiler.WINDOWS  # Microsoft's compiler would make no vector code


def requirements() -> list[str]:
    """The compilers that `choose` will need from pip."""
    if PLATFORM:
        return [zig.REQUIREMENT, "pip"]  # which fetches that platform's torch
    host, setting = compiler.find(), _cuda_setting()
    wanted = [zig.REQUIREMENT] if _prefers_zig(host) and zig.THIS_PLATFORM else []
    if host and setting != "0" and (toolkit := cuda.requirement(insisted=setting == "1")):
        wanted.append(toolkit)
    return wanted


def _cpu_library(host: str | None) -> Extension:
    if PLATFORM:
        return zig.Library(PLATFORM)
    if _prefers_zig(host):
        try:
            return zig.Library(zig.THIS_PLATFORM)
        except UnavailableError as error:
            if host is None:
                absence = f"no C++ compiler was found (CXX is {os.environ.get('CXX') or 'unset'})"
                raise UnavailableError(f"{absence}, and {error}") from None
            print(f"torchdwt: building without vector code: {error}", file=sys.stderr)
    return compiler.cpu_library()


def _cuda_library(host: str | None, setting: str) -> Extension:
    if PLATFORM:
        raise UnavailableError(f"the wheel for {PLATFORM} has only the CPU kernels")
    if setting == "0":
        raise UnavailableError("TORCHDWT_CUDA was 0")
    return cuda.library(host, insisted=setting == "1")


def choose() -> tuple[list[Extension], dict[str, str]]:
    """The libraries to build, and the names and texts of notes on why the rest are left out."""
    host, setting = compiler.find(), _cuda_setting()
    if host:
        os.environ["CXX"] = host  # or setuptools would link with the one that built Python
    libraries = []
    try:
        libraries.append(_cpu_library(host))
        libraries.append(_cuda_library(host, setting))
    except UnavailableError as error:
        if setting == "1":
            sys.exit(f"TORCHDWT_CUDA=1 insists on the CUDA kernels, but {error}")
        if PLATFORM and not libraries:
            sys.exit(f"TORCHDWT_PLATFORM is {PLATFORM}, but {error}")
        missing = "the CUDA kernels" if libraries else "kernels"
        print(f"torchdwt: building without {missing}: {error}", file=sys.stderr)
        return libraries, {"NO_CUDA_KERNELS" if libraries else "NO_KERNELS": str(error)}
    return libraries, {}
