// Fetches memory that will be wanted soon, a little at a time, so that it arrives while the filters
// work on what is in cache already.
#pragma once

#include <cstdint>

#include "core/pass.h"
#include "cpu/vector.h"

namespace torchdwt::cpu {

class Prefetcher {
 public:
  void clear() { count_ = 0; }

  // What is added last is fetched first. The addresses need not be valid.
  void add(const char* base, int64_t offset, int64_t bytes) {
    if (base && count_ < kCapacity) spans_[count_++] = {base, offset, offset + bytes};
  }

  TORCHDWT_INLINE void fetch(int64_t bytes) {
    if (count_ == 0) return;
    Span& span = spans_[count_ - 1];
    TORCHDWT_UNROLL for (int64_t k = 0; k < bytes; k += kCacheLine)
        prefetch(span.base, span.offset + k);
    span.offset += bytes;
    if (span.offset >= span.end) --count_;
  }

 private:
  static constexpr int kCapacity = kMaxBands + 1;

  struct Span {
    const char* base;
    int64_t offset, end;
  };
  Span spans_[kCapacity];
  int count_ = 0;
};

}  // namespace torchdwt::cpu
