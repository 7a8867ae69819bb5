// A wavelet and a mode along each of some dims: the levels of a pyramid or of a packet tree.
#pragma once

#include "maps/map.h"

namespace torchdwt {

class FilterBank {
 public:
  explicit FilterBank(const Json& fields);

  int rank() const { return static_cast<int>(dims.size()); }

  // One level of a signal of these `sizes` along the dims, which it replaces by those of a band.
  // It has no views yet. A stationary one has its taps 2^depth apart.
  Level level(Sizes& sizes, int64_t depth) const;

  Direction direction;
  SmallVector<int> dims;
  std::vector<Wavelet> wavelets;
  bool learned;  // the taps of each dim are among the last inputs

 private:
  enum class Kind { padded, periodization, truncated, stationary };
  struct Boundary {
    Kind kind;
    Mode mode;
  };

  Axis axis(int k, int64_t samples, int64_t depth) const;

  std::vector<Boundary> boundaries_;
};

}  // namespace torchdwt
