"""Finds NVIDIA's tools, and builds the kernels and the interpreter into one library."""

import functools
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from filelock import FileLock
from torch.utils import cpp_extension

HERE = Path(__file__).parent.resolve()
ROOT = HERE.parents[1]
CSRC = ROOT / "csrc"
FOLDER = ROOT / "build" / "interpreter"
LOCK = FileLock(FOLDER / "lock")  # held while writing there, as tests run side by side

RULES = """\
rule compile
  command = $compiler $flags -MD -MF $out.d -c $in -o $out
  description = Compiling $in
  depfile = $out.d
  deps = gcc
rule link
  command = $compiler -shared $in $flags -o $out
  description = Linking $out
"""


class MissingToolError(RuntimeError):
    pass


@functools.cache
def tool(name: str) -> str:
    """The path of a program, from the CUDA toolkit or from its wheel."""
    wheels = Path(sysconfig.get_path("purelib")).glob("nvidia/*/bin")
    toolkit = [Path(cpp_extension.CUDA_HOME, "bin")] if cpp_extension.CUDA_HOME else []
    folders = [*toolkit, *os.get_exec_path(), sysconfig.get_path("scripts"), *wheels]
    if path := shutil.which(name, path=os.pathsep.join(map(str, folders))):
        return path
    remedy = "set CUDA_HOME to the CUDA toolkit" if name == "nvcc" else "pip install --group test"
    raise MissingToolError(f"{name} was not found: {remedy}")


def output_of(name: str, *arguments: object, folder: Path | None = None) -> str:
    command = [tool(name), *map(str, arguments)]
    environment = {**os.environ, "NVDISASM_PATH": str(Path(tool("nvdisasm")).parent)}
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder, env=environment)
    if done.returncode:
        raise RuntimeError(f"{shlex.join(command)} failed:\n{done.stderr}")
    return done.stdout + done.stderr


def _cuda_headers() -> str:
    """Asks nvcc, whose own path may be that of a link or a wrapper."""
    steps = output_of("nvcc", "--dryrun", "-E", "-x", "cu", os.devnull)
    return re.search(r'INCLUDES="-I([^"]+)"', steps)[1]


def object_of(source: Path) -> Path:
    return FOLDER / ("-".join(source.parts[-2:]) + ".o")


def _accepted(compiler: str, *flags: str) -> list[str]:
    trial = subprocess.run([compiler, *flags, "-E", "-xc++", os.devnull], capture_output=True)
    return [] if trial.returncode else list(flags)


@functools.cache
def _commands() -> dict[str, list[str]]:
    """The compiler and its flags, for each kind of step."""
    common = ["-std=c++20", f"-I{CSRC}", f"-I{HERE}"]
    # As setup.py and torch would, for one architecture.
    device = [tool("nvcc"), *common, "-O3", "-gencode=arch=compute_80,code=sm_80"]
    device += [*cpp_extension.COMMON_NVCC_FLAGS, "-Xcompiler=-fPIC"]
    if shutil.which("ccache"):  # then a file that was only touched is not compiled again
        device.insert(0, "ccache")
    compiler = os.environ.get("CXX", "c++")
    host = [compiler, *common, "-fPIC", "-O1", "-DTORCH_TARGET_VERSION=0x020a000000000000"]
    host += [f"-isystem{folder}" for folder in (_cuda_headers(), *cpp_extension.include_paths())]
    interpreter = [compiler, *common, "-fPIC", "-O3", "-ffp-contract=off", "-fno-strict-aliasing"]
    interpreter += _accepted(compiler, "-march=native")
    # GCC would copy arrays in halves of a vector, which stalls the loads that follow.
    interpreter += _accepted(compiler, "-mmove-max=256", "-mstore-max=256")
    # Torch may have loaded the real runtime, so every name must bind to our own definition.
    link = [compiler, "-Wl,-Bsymbolic,--no-undefined", "-ltorch_cpu"]
    link += [f"-L{folder}" for folder in cpp_extension.library_paths()]
    return {"device": device, "host": host, "interpreter": interpreter, "link": link}


def _step(rule: str, output: Path, inputs: list[Path], command: list[str]) -> str:
    def escaped(path: Path) -> str:
        return re.sub(r"([$ :])", r"$\1", str(path.relative_to(ROOT)))

    return (
        f"build {escaped(output)}: {rule} {' '.join(map(escaped, inputs))}\n"
        f"  compiler = {shlex.quote(command[0])}\n"
        f"  flags = {shlex.join(command[1:])}\n"
    )


def build(name: str, sources: list[Path]) -> Path:
    """Brings up to date a library of these sources, the interpreter and the stand-in runtime.

    Returns its path. MAX_JOBS limits how many compilers run at once.
    """
    kinds = {source: "device" if source.suffix == ".cu" else "host" for source in sources}
    kinds[HERE / "runtime.cpp"] = "host"
    kinds |= dict.fromkeys(sorted(HERE.glob("sass/*.cpp")), "interpreter")
    library, script = FOLDER / f"{name}.so", FOLDER / f"{name}.ninja"
    steps = [f"builddir = {FOLDER.relative_to(ROOT)}\n", RULES]
    for source, kind in kinds.items():
        steps.append(_step("compile", object_of(source), [source], _commands()[kind]))
    steps.append(_step("link", library, list(map(object_of, kinds)), _commands()["link"]))

    command = [tool("ninja"), "-f", script, f"-j{os.environ.get('MAX_JOBS', os.cpu_count())}"]
    FOLDER.mkdir(parents=True, exist_ok=True)
    with LOCK:
        script.write_text("".join(steps))
        if subprocess.run(command, cwd=ROOT, stdout=sys.__stderr__).returncode:
            raise RuntimeError(f"{library.name} did not build; see the messages above")
    return library
