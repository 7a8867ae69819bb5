// Cuts an axis into tiles for cascade.cu and planes.cu, which then need know nothing of modes.
//
// With a stride of 2, analysis and synthesis are the same kind of map, from pairs to pairs:
//
//     output[2q + p + output_shift] = sum over k of weight(p, k) * input[2q + k + input_shift]
//
// A tile is a range of q. Tiles lie on a circle, where a gap follows the end of the sequence, and
// the first tile is centred on that gap. So it holds both ends and all that lies beyond them:
//
//     | ... x[n-2] x[n-1]  beyond the end   before the start  x[0] x[1] ... | tile 1 | tile 2 | ...
//                                          negative positions ^
//
// Every mode is then a list of edits within that one tile: before the filter to extend the input,
// and after it to fold the output. A periodic sequence needs no gap and no edits.
#pragma once

#include <algorithm>
#include <climits>
#include <optional>
#include <span>
#include <vector>

#include "core/pass.h"

namespace torchdwt::cuda {

// Whether both sequences of the axis are periodic, with one period.
bool wraps(const Axis& axis);

// Tile t has the positions from first + t * step, `extent` of them, but none from `end` on.
// A negative position stands for the index one period later.
struct Span {
  int first = 0, step = 0, extent = 0, period = 0, end = INT_MAX;

  // Turns a span of interleaved coefficients into that of either band.
  Span halved() const { return {first / 2, step / 2, extent / 2, period / 2, end / 2}; }
};

// x[to] = weight * x[from], or += if it `adds`. Both are slots: positions from the tile's first.
struct Edit {
  int to, from, weight;
  bool adds;
};

struct LevelTiling {
  int pairs;           // that a tile computes
  Span input, output;  // what it reads and computes
  Span owned;          // its share of the output: in a chain, neighbours compute some of the same
  std::vector<Edit> before, after;
  int carry_from = -1, carry_to = -1;  // the carried sample's slots
  bool independent = true;  // no sample is carried, and no edit touches a slot that another writes
};

struct Tiling {
  int tiles;
  std::vector<LevelTiling> levels;
};

// Whether the axis is one that tile() understands.
bool can_tile(const Axis& axis);

// Tiles a chain of levels, given in the order in which they run. The finest advances by `step`
// pairs a tile, a multiple of step_granule(); 0 asks for a single tile. Fails if the ends do not
// fit in the first tile.
std::optional<Tiling> tile(std::span<const Axis> chain, bool synthesis, int step);

inline int step_granule(size_t levels) { return 4 << (levels - 1); }

// A run is the consecutive pairs of a line that one thread computes. In a plane, it has a multiple
// of this many.
constexpr int kRunGranule = 4;

}  // namespace torchdwt::cuda
