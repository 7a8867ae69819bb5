// A map whose levels each filter the approximation of the one before. Other maps build on these.
#pragma once

#include "maps/map.h"

namespace torchdwt {

class Multilevel : public Map {
 public:
  virtual const SmallVector<int>& dims() const = 0;

  // Its levels for a signal of these sizes along the dims, finest first, with no views yet.
  virtual std::vector<Level> levels(Sizes sizes, const Dataflow& flow) const = 0;

  // The same for a signal like this one.
  std::vector<Level> levels_for(const View& signal, const Dataflow& flow) const {
    return levels(sizes_along(signal, dims()), flow);
  }
};

std::unique_ptr<Multilevel> read_multilevel(const Json& fields);

// The shape of a band of that level of a signal like `signal`.
Sizes band_shape(const Level& level, int64_t band, const View& signal);

// Gives the levels a new temporary for each detail, and the coarsest one for its approximation.
void add_temporary_bands(std::vector<Level>& levels, Dataflow& flow, const View& signal);

// Joins the levels to the signal and to each other, and appends them in the order they run.
void add_levels(Dataflow& flow, std::vector<Level> levels, View signal);

}  // namespace torchdwt
