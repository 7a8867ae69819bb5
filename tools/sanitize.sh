#!/usr/bin/env bash
# Builds the CPU engine and the emulated CUDA engine with every warning as an error, and tests them
# under AddressSanitizer, the first under UBSan too. Needs GCC, and the tests' Python on the PATH.
set -euo pipefail
cd "$(dirname "$0")/.."
mkdir -p build/sanitized
cp -rp builder csrc torchdwt tests setup.py pyproject.toml README.md LICENSE build/sanitized
cd build/sanitized
rm -f torchdwt/*.so

headers=$(python -c 'import sysconfig; print(sysconfig.get_path("platlib"))')/torch/include
warnings="-O1 -Wall -Wextra -Werror -isystem $headers"
# The checks that are left out take minutes to compile in the unrolled loops.
asan="-fsanitize=address -fno-sanitize-address-use-after-scope"
ubsan="-fsanitize=undefined -fno-sanitize=null,object-size,pointer-overflow -fno-sanitize-recover=all"
export EMULATOR_FLAGS="$warnings $asan"

TORCHDWT_CUDA=0 TORCHDWT_FLAGS="$warnings $asan $ubsan -fno-wrapv" LDFLAGS="$asan $ubsan" \
  python setup.py -q build_ext --inplace >build.log 2>&1 || { cat build.log; exit 1; }

# libstdc++ must be there from the start, or ASan cannot intercept exceptions.
export LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)"
export ASAN_OPTIONS=detect_leaks=0
python -m pytest -n 2 --dist worksteal --emulated-seeds 12 \
  tests/engine/test_engine.py tests/csrc/test_operators.py tests/csrc/test_emulator.py \
  -k 'not (emulated and awkward and True)'
