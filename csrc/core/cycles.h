// Chunk rearrangement in place: the permutation that puts even chunks before odd ones, as cycles.
//
// After Ikuzawa, Ino and Hagihara. Their cycles are short only for powers of two; other counts can
// have a single one, so cycles are cut into runs that workers move independently.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "core/compiler.h"

namespace torchdwt {

// The chunk that moves into slot i, of `count`. The inverse permutation interleaves.
template <class Index>
TORCHDWT_INLINE Index source_of(Index i, Index count, bool inverse) {
  const Index evens = count - (count >> 1);
  if (inverse) return (i >> 1) + (i & 1) * evens;
  return i < evens ? 2 * i : 2 * (i - evens) + 1;
}

// `length` slots, from `first` on, each filled from the next. The last is filled from the saved
// head of run `next`, which is this run when it is a whole cycle.
struct Run {
  int64_t first, length, next;
};

struct Cycles {
  std::vector<Run> runs;
  int64_t cut = 0;  // the first `cut` runs are parts of cycles: save their heads before any move
};

// Cycles of `count` chunks in runs of at most `longest` slots.
std::shared_ptr<const Cycles> cycles_of(int64_t count, bool inverse, int64_t longest);

}  // namespace torchdwt
