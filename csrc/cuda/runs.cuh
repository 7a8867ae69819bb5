// The runs of core/cycles.h, as a kernel's parameter.
#pragma once

#include "core/cycles.h"
#include "cuda/launch.cuh"

namespace torchdwt::cuda {

// As many runs as one launch takes.
struct RunTable {
  static constexpr int kCapacity = 224;
  static constexpr int kWhole = -1;
  struct Entry {
    int first, length;
    int next;  // the run whose saved head ends this one, or kWhole for a whole cycle
  };

  RunTable() = default;
  RunTable(const Cycles& cycles, int64_t begin, int64_t end) : size(end - begin) {
    for (int64_t k = begin; k < end; ++k) {
      const Run& run = cycles.runs[k];
      at[k - begin] = {static_cast<int>(run.first), static_cast<int>(run.length),
                       k < cycles.cut ? static_cast<int>(run.next) : kWhole};
    }
  }

  Divisor size;
  Entry at[kCapacity] = {};
};

// Cuts cycles into about `wanted` runs, but into no more than `most` that need a saved head.
inline std::shared_ptr<const Cycles> cut_cycles(int64_t chunks, bool inverse, int64_t wanted,
                                                int64_t most) {
  require(chunks <= INT32_MAX, "the dim has too many chunks to rearrange");
  constexpr int64_t kShortest = 32;  // a cut costs one more copy of a chunk
  int64_t longest = std::max(ceil_div(chunks, std::clamp<int64_t>(most, 1, wanted)), kShortest);
  for (;; longest += longest / 16) {
    auto cycles = cycles_of(chunks, inverse, longest);
    if (cycles->cut <= most) return cycles;
  }
}

}  // namespace torchdwt::cuda
