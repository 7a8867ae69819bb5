// The shape of a tile of planes.cu: how many rows, columns and planes, and their pitches.
//
// A tile is filtered down its columns and then along its rows. Each time, the lines lie side by
// side in shared memory, so that neighbouring threads meet different banks, and they are written
// back transposed, so that the next axis finds its own lines side by side:
//
//             in                      middle                      out
//     [row][plane][column]  ->  [plane][column][row]  ->  [row][plane][column]
//
// Among coefficients, the low half of a dim comes before its high half. A pass of one axis goes
// straight from `in` to `out`; its columns are its innermost batch dim.
#pragma once

#include <algorithm>

#include "cuda/hardware.h"
#include "cuda/tiling.h"

namespace torchdwt::cuda {

// The most threads in a block, by the size of the type computed in. A processor has registers for
// two such blocks.
constexpr int plane_threads(int element_bytes) { return element_bytes == 4 ? 448 : 320; }

// The pairs of a thread's longest run, and the elements of a vector, by the size of the type
// computed in.
constexpr int plane_run(int element_bytes) { return 64 / element_bytes; }
constexpr int plane_vector(int element_bytes) { return kVectorBytes / element_bytes; }
inline int ceil_int(int64_t a, int64_t b) { return static_cast<int>(ceil_div(a, b)); }
inline int round_int(int64_t a, int64_t b) { return static_cast<int>(round_up(a, b)); }

// The arrays that a pass reads, or those that it writes, as far as a tile's shape depends on them.
struct Side {
  bool planes_first;  // planes lie closer in memory than columns, as with channels last
  bool dense;         // the strides and lengths allow vectors along the columns
  int alignment;      // in bytes, of every row within its cache line
};

// A pass, seen as planes of rows and columns. Its parts are those of prepare_planes().
struct PlanePass {
  static constexpr int kSignalBand = -1;  // stands for the signal where a band is expected

  explicit PlanePass(const std::vector<Pass>& parts);

  const std::vector<Pass>& parts;
  const Pass& first;
  int axes;
  bool synthesis;
  int bytes;                 // of a stored element
  int threads, run, vector;  // the most of each
  Side in, out;

  int64_t innermost_batch() const { return first.batch_size.back(); }
  int64_t planes_of(const Pass& part) const {
    return part.batch_count() / (axes == 1 ? innermost_batch() : 1);
  }
  int64_t column_stride(const Array& array) const {
    return axes == 2 ? array.axis_stride[1] : array.batch_stride.back();
  }
  // The rows of an array if `dim` is 0, or else its columns.
  int64_t length(int dim, int band) const;

  bool takes_vectors(const Side& side, const Span& columns) const {
    return side.dense && columns.first % vector == 0 && columns.period % vector == 0;
  }

  // Calls f(part, array, band) on the bands, or else on the signal.
  template <class F>
  void for_each_array(bool bands, F f) const {
    for (size_t part = 0; part < parts.size(); ++part) {
      if (!bands) f(part, parts[part].signal, kSignalBand);
      for (int band = 0; bands && band < 1 << axes; ++band) f(part, parts[part].bands[band], band);
    }
  }

 private:
  Side side_of(bool bands) const;
};

// What a tile holds of one dim of each array on one side.
struct Extent {
  Extent(const Span& span, int halves, int64_t length);

  Span span;
  int halves;  // 2 among coefficients, where `span` is that of one band
  // A tile that holds the whole dim has samples only in `live` slots, after `skipped` of halo.
  int skipped, live;
};

// One way to cut the rows, or the columns, into tiles.
struct Cut {
  int tiles;
  Extent in, out;
  LevelTiling level;  // with no pairs if the dim is not filtered
  int last_pairs;     // that the last tile needs
  double filled;      // the tiles, with a short last one as a fraction
};

// Pitches and places count elements. A `half` leads from the low columns to the high ones, or in
// the middle form from the low rows to the high ones.
struct Shape {
  int planes;
  int lead;  // columns that are loaded only to make the first vector aligned
  int in_half, in_plane, in_pitch, in_row_half;
  int middle_half, middle_pitch, middle_plane;
  int out_half, out_plane, out_pitch;
  int lines[2];          // of one plane, for each axis
  int run[2];            // in pairs, for each axis
  int rows_of_a_thread;  // that it moves at least, to pay for finding the first
  int asides;            // the place of the carried samples, after the largest of the three forms
  int elements;          // with those
  int threads;
  int64_t blocks;

  // How many threads share out the rows of each of `strips` columns, on their way in or out.
  int team_for(int strips, int rows) const {
    return std::max(std::min(threads / strips, rows / rows_of_a_thread), 1);
  }
};

struct PlaneTiling {
  Cut rows, columns;
  Shape shape;
};

// The fastest tiling that needs at most `room` elements of shared memory, if there is any.
std::optional<PlaneTiling> choose_tiling(const PlanePass& pass, int room, Gpu gpu);

}  // namespace torchdwt::cuda
