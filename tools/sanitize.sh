#!/usr/bin/env bash
# Builds the CPU engine and the emulated CUDA engine with every warning as an error, and runs the
# engines' tests under AddressSanitizer and UBSan. Needs GCC, and the tests' packages on the PATH.
set -euo pipefail
cd "$(dirname "$0")/.."
folder="$PWD/build/sanitized"
sanitizers="-fsanitize=address,undefined -fno-sanitize-recover=all"
headers=$(python -c 'import sysconfig; print(sysconfig.get_path("platlib"))')/torch/include
# Watching scopes would keep every vector in memory, and double the time to compile.
flags="$sanitizers -fno-sanitize-address-use-after-scope -O1 -Wall -Wextra -Werror -isystem $headers"

mkdir -p "$folder"
cp -r csrc torchdwt tests setup.py pyproject.toml README.md LICENSE "$folder"
cd "$folder"
rm -f torchdwt/*.so
TORCHDWT_CUDA=0 TORCHDWT_FLAGS="$flags" LDFLAGS="$sanitizers" python setup.py -q build_ext --inplace

# libstdc++ must be there from the start, or ASan cannot intercept exceptions.
export LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)"
export ASAN_OPTIONS=detect_leaks=0 EMULATOR_FLAGS="$flags"
python -m pytest -n 2 --dist worksteal --emulated-seeds 12 \
  tests/test_engine.py tests/test_operators.py tests/test_emulator.py \
  -k 'not (emulated and awkward and True)'
