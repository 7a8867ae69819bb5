// The launchers, which engine.cu chooses between. A pass here has at most kMaxBatchDims batch dims,
// or one more if it came from along().
#pragma once

#include "cuda/launch.cuh"

namespace torchdwt::cuda {

// How the lines of a one-axis pass are dealt to blocks.
struct LineLayout {
  explicit LineLayout(const Pass& pass);

  bool has_lanes;    // the innermost batch dim lies closer in memory than the axis
  int64_t lanes;     // its size, or 1
  int width;         // lanes in a block: a power of two
  int groups;        // the most groups of `width` segments in a block
  int span;          // output pairs in a segment of a long line
  int64_t segments;  // in a line

  int64_t lane_stride(const Array& array) const {
    return has_lanes ? array.batch_stride.back() : 0;
  }
};

// lines.cu. One axis, out of place; in place too, if a line has no more segments than `groups`.
void transform_lines(const Pass& pass, const Device& device);

// tiles.cu and haar.cu. Two axes, out of place.
void transform_tiles(const Pass& pass, const Device& device);
void transform_haar(const Pass& pass, const Device& device);

// stream.cu. One axis in place, between the signal and alternating chunks of the two bands.
// `chunk` is 1, or span * groups.
void stream_lines(const Pass& pass, int chunk, const Device& device);

// rearrange.cu. In place, between those chunks and the packed order.
void rearrange(const Pass& pass, int64_t chunk, const Device& device);

// rows.cu. `rearrange` by single rows along the first of two axes, fused with all of the second.
void move_and_transform_rows(const Pass& pass, const Device& device);
int64_t rows_in_flight(const Pass& pass);  // how many blocks that would keep busy

// The one-axis pass of an in-place pass of two, with the other axis as a batch dim.
Pass along(const Pass& pass, int axis);

}  // namespace torchdwt::cuda
