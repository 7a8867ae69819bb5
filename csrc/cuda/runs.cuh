// The runs of core/cycles.h, as a kernel's parameter.
#pragma once

#include "core/cycles.h"
#include "cuda/launch.cuh"

namespace torchdwt::cuda {

constexpr int64_t kShortestRun = 32;  // that a cycle is cut into: each costs one more copy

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

}  // namespace torchdwt::cuda
