// Mallat's pyramid: each level filters the approximation of the one before.
#pragma once

#include "maps/filter_bank.h"
#include "maps/multilevel.h"

namespace torchdwt {

class Pyramid : public Multilevel {
 public:
  explicit Pyramid(const Json& fields);

  void expand(Dataflow& flow, std::span<const int64_t> sizes) const override;

  const FilterBank& bank() const { return bank_; }
  int band_tensors() const { return static_cast<int>(groups_.size()); }

  const SmallVector<int>& dims() const override { return bank_.dims; }
  std::vector<Level> levels(Sizes sizes, const Dataflow& flow) const override;

  // Gives the levels the bands that lie in the tensors from number `first` on.
  void add_bands(std::vector<Level>& levels, const Dataflow& flow, int first) const;

 private:
  struct Entry {
    int64_t depth, index;
    double gain;
  };

  int channel_dim() const { return bank_.dims[0] - 1; }

  FilterBank bank_;
  std::vector<std::vector<Entry>> groups_;  // the bands that each tensor holds
  bool band_major_;
  int64_t start_level_, depth_ = 0;
};

}  // namespace torchdwt
