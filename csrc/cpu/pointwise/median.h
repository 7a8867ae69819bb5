// The median by radix selection. Positive floats sort as their bits do, so a histogram of the
// leading bits tells which values to keep, and a few rounds leave only a handful.
#pragma once

#include <algorithm>
#include <span>
#include <utility>

#include "core/numbers.h"

namespace torchdwt::cpu {

template <class T>
class Median {
 public:
  static constexpr int kBits = 12;

  // `kept` has room for one more than all the values, and `counts` for 2^kBits.
  Median(T* kept, int64_t* counts) : kept_(kept), counts_(counts) {}

  // Of the values that are not 0. for_each(f) calls f on spans that hold all `count` values.
  template <class ForEach>
  double of(int64_t count, const ForEach& for_each) {
    if (count <= kFew) {
      for_each([&](std::span<const T> values) { keep(values, [](T x) { return x != 0; }); });
      if (size_ == 0) return 0;
      low_ = (size_ - 1) / 2, high_ = size_ / 2;
    } else {
      if (!narrow(for_each, true)) return 0;
      while (size_ > kFew && shift_ > 0 && !split_) {
        narrow([&, size = size_](const auto& f) { f(std::span<const T>(kept_, size)); }, false);
      }
    }
    std::nth_element(kept_, kept_ + low_, kept_ + size_);
    const T upper = high_ == low_ ? kept_[low_] : *std::min_element(kept_ + high_, kept_ + size_);
    return kept_[low_] + (upper - kept_[low_]) / 2.0;
  }

 private:
  using Bits = std::conditional_t<sizeof(T) == 4, uint32_t, uint64_t>;
  static constexpr int64_t kFew = 1024;
  static constexpr Bits kMask = (1 << kBits) - 1;

  // Without a branch, which would be mispredicted.
  template <class Wanted>
  void keep(std::span<const T> values, const Wanted& wanted) {
    T* end = kept_ + size_;
    for (const T value : values) {
      *end = value;
      end += wanted(value);
    }
    size_ = end - kept_;
  }

  // Keeps only the values that share their next bits with one of the two in the middle. The first
  // round leaves out bin 0, which has only zeros and subnormals, and says if any value is left.
  template <class ForEach>
  bool narrow(const ForEach& for_each, bool first) {
    const int shift = shift_ = std::max(shift_ - kBits, 0);
    const auto bin = [shift](T value) { return bit_cast<Bits>(value) >> shift & kMask; };
    int64_t* const counts = counts_;
    std::fill_n(counts, kMask + 1, 0);
    int64_t total = 0;
    for_each([&](std::span<const T> values) {
      for (const T value : values) ++counts[bin(value)];
      total += values.size();
    });
    if (first) {
      total -= std::exchange(counts[0], 0);
      if (total == 0) return false;
      low_ = (total - 1) / 2, high_ = total / 2;
    }
    Bits lowest = 0;
    for (; low_ >= counts[lowest]; ++lowest) low_ -= counts[lowest], high_ -= counts[lowest];
    Bits highest = lowest;
    split_ = high_ == counts[lowest];
    if (split_) {
      for (++highest; counts[highest] == 0;) ++highest;
    }
    size_ = 0;
    const Bits width = highest - lowest;
    for_each([&](std::span<const T> values) {
      keep(values, [=](T value) { return bin(value) - lowest <= width; });
    });
    return true;
  }

  T* kept_;
  int64_t* counts_;
  int64_t size_ = 0;
  int64_t low_ = 0, high_ = 0;     // the ranks in the middle, among the values kept
  int shift_ = 8 * sizeof(T) - 1;  // the bits below those that have been used
  bool split_ = false;             // the two lie in different bins, so no further bits are shared
};

}  // namespace torchdwt::cpu
