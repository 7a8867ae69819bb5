"""Builds the kernels, with the code in builder/. The package's metadata is in pyproject.toml."""

from setuptools import setup

from builder import commands, compiler, libraries

extensions, notes = libraries.choose()
wheel = {"py_limited_api": "cp314"} if compiler.LIMITED_API else {}
if libraries.PLATFORM:
    wheel["plat_name"] = libraries.PLATFORM

setup(
    ext_modules=extensions,
    cmdclass={"build_py": commands.build_python(notes), "build_ext": commands.BuildKernels},
    options={"bdist_wheel": wheel},
)
