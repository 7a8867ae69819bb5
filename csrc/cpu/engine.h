// The CPU engine's entry points.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>

#include "core/pass.h"

namespace torchdwt::cpu {

// A thread pool. split(count, f) calls f(begin, end) on disjoint ranges that cover [0, count), and
// returns when all are done.
struct Pool {
  using Work = std::function<void(int64_t begin, int64_t end)>;
  int64_t threads = 1;
  void (*split)(int64_t count, const Work& work) = [](int64_t count, const Work& work) {
    work(0, count);
  };

  // With no more threads than are worth waking for this many samples.
  Pool sized_for(int64_t samples) const {
    const int64_t worthwhile = std::min(threads, samples / 16384);
    return worthwhile > 1 ? Pool{worthwhile, split} : Pool{};
  }
};

void run(const Pass& pass, const Pool& pool);
void run(const Fold& fold, const Pool& pool);

}  // namespace torchdwt::cpu
