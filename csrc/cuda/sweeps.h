// The sweeps that lifting.cu puts together, and the limits that they all keep.
#pragma once

#include <algorithm>
#include <memory>

#include "core/backend.h"

namespace torchdwt::cuda {

// The scratch that a pass in place allows itself: under 1% of a tensor of 46 MB or more.
inline int64_t scratch_budget(int64_t bytes) { return std::max<int64_t>(bytes / 104, 448 << 10); }

// lines.cu. One axis. In place, line_layout.cuh says how `chunk` orders the coefficients.
std::unique_ptr<Kernel> prepare_lines(const Pass& pass, int chunk, int processors);
// The chunk for lines that are longer than a tile: what one tile makes of each band.
int chunk_of_lines(const Pass& pass, int processors);

// short_lines.cu. One axis, packed, for lines so short that each slot can have a thread.
bool has_short_lines(const Pass& pass);
std::unique_ptr<Kernel> prepare_short_lines(const Pass& pass);

// rearrange.cu. In place, between chunks and the packed order.
std::unique_ptr<Kernel> prepare_rearrangement(const Pass& pass, int chunk, int processors);

// The rows of some planes, to be lifted while they move between interleaved and packed order.
struct Rows {
  // Longer programs would leave no room for the cycles in a kernel's parameters.
  static constexpr int kMostInstructions = 32;
  static constexpr int64_t kMostRows = 1 << 20;  // bounds the time spent finding cycles

  Pass first;  // in place, along the first row of every plane
  int64_t count, stride;
};

// rows.cu and long_rows.cu. Each returns null if it cannot take these rows and fill the device.
std::unique_ptr<Kernel> prepare_rows(const Rows& rows, int processors);
std::unique_ptr<Kernel> prepare_long_rows(const Rows& rows, int processors);

}  // namespace torchdwt::cuda
