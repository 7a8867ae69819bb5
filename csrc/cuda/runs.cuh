// The runs of core/cycles.h on a device: as kernel parameters, and their saved heads.
#pragma once

#include <vector>

#include "core/cycles.h"
#include "cuda/launch.cuh"

namespace torchdwt::cuda {

// As many runs as one launch takes.
struct RunTable {
  static constexpr int kCapacity = 224;
  struct Entry {
    int32_t first, length;
    int32_t next;  // the saved head that ends the run, or -1 for a whole cycle
  };
  Entry entries[kCapacity];
  int size;
};

// Calls f(table) for the first `count` runs, at most `most` at a time.
template <class F>
void for_each_table(const Cycles& cycles, int64_t count, int64_t most, F&& f) {
  most = std::min<int64_t>(most, RunTable::kCapacity);
  for (int64_t first = 0; first < count; first += most) {
    RunTable table{{}, static_cast<int>(std::min(most, count - first))};
    for (int k = 0; k < table.size; ++k) {
      const Run& run = cycles.runs[first + k];
      table.entries[k] = {static_cast<int32_t>(run.first), static_cast<int32_t>(run.length),
                          first + k < cycles.cut ? static_cast<int32_t>(run.next) : -1};
    }
    f(table, first);
  }
}

// The cycles of `count` chunks, cut about `wanted` times but into no more than `most` cut runs.
inline std::shared_ptr<const Cycles> cut_cycles(int64_t count, bool inverse, int64_t wanted,
                                                int64_t most) {
  require(count <= INT32_MAX, "the dim has too many chunks to rearrange");
  constexpr int64_t kShortest = 32;  // a cut costs one more copy of a chunk
  int64_t longest =
      std::max(ceil_div(count, std::max<int64_t>(std::min(wanted, most), 1)), kShortest);
  for (;; longest += longest / 4) {
    auto cycles = cycles_of(count, inverse, longest);
    if (cycles->cut <= most) return cycles;
  }
}

// Copies the first chunk of every cut run of a one-axis pass into [run][batch][chunk][lane].
std::shared_ptr<void> save_heads(const Pass& pass, int64_t chunk, const Cycles& cycles,
                                 const Device& device);

}  // namespace torchdwt::cuda
