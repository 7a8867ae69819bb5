#!/usr/bin/env bash
# Builds the CPU engine alone for another platform, and runs tests/engine/test_engine.py against it.
# Needs the tests' Python on the PATH, and these packages of Debian 12:
#
#   tools/check_port.sh arm64     g++-aarch64-linux-gnu qemu-user
#   tools/check_port.sh libc++    clang-16 libc++-16-dev libc++abi-16-dev
#
# Further arguments go to pytest. CXX chooses another compiler, and MAX_JOBS how many run at once.
set -euo pipefail
cd "$(dirname "$0")/.."

port=${1:-}
case $port in
  arm64) compiler="${CXX:-aarch64-linux-gnu-g++} -pthread" linker=-static runner=qemu-aarch64 ;;
  libc++) compiler="${CXX:-clang++-16} -pthread -stdlib=libc++" linker='' runner='' ;;
  *) echo "usage: $0 arm64|libc++ [PYTEST ARGUMENTS]" >&2 && exit 2 ;;
esac
folder=build/$port
flags="-std=c++20 -O3 -ffp-contract=fast -Wall -Wextra -Werror -Wno-psabi -Icsrc"

mkdir -p "$folder"
{
  echo "builddir = $folder"
  echo "rule compile"
  echo "  command = $compiler $flags -MMD -MF \$out.d -c \$in -o \$out"
  echo "  depfile = \$out.d"
  echo "rule link"
  echo "  command = $compiler $linker \$in -o \$out"
  objects=()
  for source in $(find csrc/core csrc/maps csrc/cpu tests/foreign -name '*.cpp' ! -name bind.cpp); do
    objects+=("$folder/${source%.cpp}.o")
    echo "build ${objects[-1]}: compile $source"
  done
  echo "build $folder/serve: link ${objects[*]}"
} >"$folder/build.ninja"
ninja -f "$folder/build.ninja" -j "${MAX_JOBS:-$(nproc)}"

if [[ $port == arm64 ]]; then
  aarch64-linux-gnu-objdump --disassemble --demangle "$folder/serve" | awk -f tools/check_neon.awk
fi

PYTHONPATH=tests python -m pytest -p foreign --engine "$runner $folder/serve" \
  tests/engine/test_engine.py -k 'not emulated' "${@:2}"
