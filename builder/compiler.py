"""The machine's own C++ compiler, which torch.utils.cpp_extension drives."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig

from setuptools import Extension
from setuptools.errors import CCompilerError, PlatformError
from torch.utils import cpp_extension

from builder import sources

WINDOWS = sys.platform == "win32"
LIMITED_API = not sysconfig.get_config_var("Py_GIL_DISABLED")  # free-threaded Python has none


def find() -> str | None:
    """The compiler's command, if there is one. Whether it works is for the build to say."""
    if WINDOWS:
        from distutils.ccompiler import new_compiler  # setuptools' own, which finds Visual Studio

        try:
            new_compiler().initialize()
        except CCompilerError, PlatformError:  # which one depends on the release of setuptools
            return None
        return "cl"
    chosen = os.environ.get("CXX", "").strip()
    if sys.platform == "darwin" and not chosen:  # until Xcode's tools come, its c++ is only a stub
        return None if subprocess.getstatusoutput("xcode-select -p")[0] else "c++"
    candidates = [chosen] if chosen else ["c++", "g++", "clang++"]
    return next((name for name in candidates if shutil.which(shlex.split(name)[0])), None)


def flags() -> list[str]:
    if WINDOWS:
        return [sources.STABLE_ABI, "/O2", "/permissive-", "/DNOMINMAX", "/std:c++20"]
    if sys.platform == "darwin":
        return [*sources.gnu_flags(), "-mmacosx-version-min=11.0"]  # for aligned `new`
    return sources.gnu_flags()


def cpu_library() -> Extension:
    return cpp_extension.CppExtension(
        "torchdwt._cpu",
        sources.CPU,
        include_dirs=[str(sources.CSRC)],
        extra_compile_args={"cxx": flags()},
        py_limited_api=LIMITED_API,
    )
