#!/usr/bin/env bash
# Compiles the CUDA kernels for each architecture, on one core, and reports the time that each file
# took and every kernel that spills. Fails if one does.
#
#   tools/check_architectures.sh [NVCC [ARCHITECTURES [FILE...]]]
#   tools/check_architectures.sh /opt/cuda-12/bin/nvcc "80 90" csrc/cuda/rows.cu
#
# With --old-compilers it compiles for sm_80 with each pair of nvcc and GCC that a common system
# has instead, and fails only if one cannot compile them.
# micromamba installs them from conda-forge into build/compilers.
#
#   tools/check_architectures.sh --old-compilers [FILE...]
set -euo pipefail
csrc=$(cd "$(dirname "$0")/../csrc" && pwd)

# Each has its own environment, as conda-forge would not put GCC 13 beside nvcc 12.4.
compilers=$csrc/../build/compilers
install() { [[ -d $compilers/$1 ]] || micromamba create -q -y -p "$compilers/$1" -c conda-forge "${@:2}"; }

if [[ ${1:-} == --old-compilers ]]; then
  status=0
  for pair in 12.0:12 12.4:13 12.6:13; do
    cuda=${pair%:*} gcc=${pair#*:}
    install "cuda-$cuda" cuda-{nvcc-impl,cudart-dev,cccl}="$cuda"
    install "gcc-$gcc" gxx_linux-64="$gcc"
    echo "GCC $gcc"
    NVCC_PREPEND_FLAGS="-ccbin $compilers/gcc-$gcc/bin/x86_64-conda-linux-gnu-g++" \
      "$0" "$compilers/cuda-$cuda/bin/nvcc" 80 "${@:2}" || (($? == 2)) || status=1
  done
  exit $status
fi

nvcc=${1:-nvcc}
architectures=${2:-75 80 86 89 90 100 120}
files=("${@:3}")
((${#files[@]})) || files=("$csrc"/cuda/*.cu)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
TIMEFORMAT='%U %S'

# Reads the report of `ptxas -v`.
spills() {
  awk '/Function properties for/ { name = $NF }
       /spill stores/ && $5 + $9 > 0 { print "    spills", $5, "bytes:", name }' | c++filt
}

"$nvcc" --version | grep release
status=0
for architecture in $architectures; do
  total=0
  for file in "${files[@]}"; do
    if ! { time "$nvcc" -std=c++20 -O3 --expt-relaxed-constexpr -I"$csrc" -Xptxas -v \
      -gencode "arch=compute_$architecture,code=sm_$architecture" \
      -c "$file" -o "$work/kernels.o" >"$work/report" 2>&1; } 2>"$work/time"; then
      cat "$work/report" >&2
      exit 1
    fi
    seconds=$(awk '{ printf "%.0f", $1 + $2 }' "$work/time")
    total=$((total + seconds))
    kernels=$(grep -c 'Compiling entry function' "$work/report" || true)
    printf 'sm_%-4s %-20s %4d s %4d kernels\n' "$architecture" "${file##*/}" "$seconds" "$kernels"
    if spills <"$work/report" | grep .; then status=2; fi
  done
  printf 'sm_%-4s %-20s %4d s\n' "$architecture" "in all" "$total"
done
exit $status
