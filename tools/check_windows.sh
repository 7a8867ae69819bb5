#!/usr/bin/env bash
# Installs the package with `pip install .` into Windows' Python and torch under Wine, and runs
# `torchdwt check` and the everyday CPU tests there. Further arguments go to pytest, in tests/.
#
# Needs x86-64 Linux with Python, micromamba, and Debian's packages wine and wine64. Everything else
# goes into build/windows, where a second run finds it. On the first, TORCH can name another torch.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
folder=$root/build/windows

export WINEPREFIX=$folder/wine WINEDEBUG=-all
# Torch needs Microsoft's own C++ runtime, which comes with Python. Nothing needs .NET or a browser.
export WINEDLLOVERRIDES='ucrtbase,vcruntime140,vcruntime140_1,msvcp140,concrt140=n,b;mscoree,mshtml='
export KMP_AFFINITY=disabled  # Wine does not tell Intel's OpenMP enough about the cores
export HOST_ZIG=$folder/host/ziglang/zig
unset PYTHONPATH

step() { printf '\n== %s (after %d s)\n' "$1" "$SECONDS"; }
# Python under Wine can use only pipes and the null device as its standard streams.
windows() { wine "$folder/python/$1.exe" "${@:2}" </dev/null 2>&1 | cat; }
pip_install() { windows python -m pip install --no-compile --no-warn-script-location "$@"; }

if [[ ! -e $folder/ready ]]; then
  step "Wine, Python for Windows, and zig"
  rm -rf "$folder" && mkdir -p "$folder"
  wine winecfg -v win10
  micromamba create -qy -p "$folder/python" --platform win-64 -c conda-forge \
    "python=$(<.python-version)" python-gil
  # Wine 8 lacks CopyFile2 and a part of WMI. Python can do without both.
  echo 'import sys, _winapi; sys.modules["_wmi"] = None; vars(_winapi).pop("CopyFile2", None)' \
    >"$folder/python/Lib/site-packages/wine.pth"
  windows python -m ensurepip
  pip_install --upgrade pip
  pip_install "${TORCH:-torch}"
  cp -r tools/wine "$folder/stand-in"
  python3 -m pip wheel --wheel-dir "$folder/wheels" "$folder/stand-in"
  python3 -m pip install --target "$folder/host" 'ziglang==0.17.*'
  touch "$folder/ready"
fi

step "The tests' packages"
pip_install --quiet --group test

step "pip install ."
rm -rf build/lib.win*
pip_install --find-links build/windows/wheels .

step "The installed command, from another directory"
cd "$folder"
windows Scripts/torchdwt info | grep -E 'cpu kernels +avx(2|512)'
TORCHDWT_ISA=avx2 windows Scripts/torchdwt info | tee /dev/stderr | grep -E 'cpu kernels +avx2'
windows Scripts/torchdwt check

step "The tests"
cd "$root/tests"  # at the root, the source would hide the installed package
windows Scripts/pytest "$@"
step "Done"
