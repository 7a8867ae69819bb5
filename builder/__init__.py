"""How the kernels are built. None of it is installed.

libraries.py decides which libraries to build, and commands.py builds them for setuptools. Both use
the machine's compiler (compiler.py), zig (zig.py) and nvcc (cuda.py) on the files of sources.py.
A compiler that the machine lacks comes from pip: by backend.py where pip isolates the build, and
otherwise by packages.py.
"""


class UnavailableError(Exception):
    """A library cannot be built here. The message says what is missing."""
