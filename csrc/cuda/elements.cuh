// How a thread finds and evaluates its elements of an elementwise pass.
//
// A *segment* is a piece of one row. A team of neighbouring threads takes it, and each thread takes
// every team-th element. So a thread finds its row once for several elements.
#pragma once

#include "core/functions.h"
#include "cuda/launch.cuh"

namespace torchdwt::cuda {

constexpr int kRepeats = 4;                // elements of a thread in a segment
constexpr int kArrays = kMaxOperands + 1;  // the target is the first

// Several passes, each with a range of a launch's blocks.
template <class Stored>
struct Elements {
  using T = Compute<Stored>;
  static constexpr int kMostPasses = 8, kMostDims = 48;  // so that it fits the parameters

  struct Dim {
    int64_t size, stride[kArrays];
  };
  struct Pass {
    Operation operation;
    Stored* data[kArrays];
    T gain[kArrays];
    bool complex[kArrays];
    int arrays, team_bits;
    int first_dim, dims;      // in the list of all the passes' dims; innermost first
    int64_t row_segments;     // in a row
    int64_t segments;         // in one reduction, or else in all
    int64_t results;          // of a reduction
    int first_block, shares;  // so many blocks share out each reduction
  };

  int count = 0, dim_count = 0;
  Pass pass[kMostPasses];
  Dim dim[kMostDims];

  bool has_room_for(const Elementwise& next) const {
    return count < kMostPasses && dim_count + std::ssize(next.sizes) <= kMostDims;
  }

  Pass& add(const Elementwise& next, const Addresses& addresses) {
    require(has_room_for(next), "a tensor has too many dims");
    Pass& p = pass[count++] = {};
    const int64_t columns = next.sizes.back();
    p.operation = next.operation;
    p.arrays = 1 + static_cast<int>(next.operands.size());
    p.team_bits = std::bit_width(static_cast<uint64_t>(std::min<int64_t>(columns, kWarp) - 1));
    p.first_dim = dim_count;
    p.dims = static_cast<int>(next.sizes.size());
    p.row_segments = ceil_div(columns, kRepeats << p.team_bits);
    p.results = next.operation.reduction == Reduction::none ? 1 : next.results;
    p.segments = next.count() / columns * p.row_segments / p.results;
    for (int d = 0; d < p.dims; ++d) dim[dim_count++] = {at(next.sizes, -1 - d), {}};
    for (int k = 0; k < p.arrays; ++k) {
      const Elementwise::Array& array = k ? next.operands[k - 1] : next.target;
      p.data[k] = reinterpret_cast<Stored*>(k ? addresses.operands[k - 1] : addresses.target);
      p.gain[k] = static_cast<T>(array.gain);
      p.complex[k] = array.complex;
      for (int d = 0; d < p.dims; ++d) dim[p.first_dim + d].stride[k] = at(array.strides, -1 - d);
    }
    return p;
  }

  __device__ __forceinline__ const Pass& of_block(int block) const {
    int which = count - 1;
    while (block < pass[which].first_block) --which;
    return pass[which];
  }

  // Adds to each array's offset that of a row.
  __device__ __forceinline__ void find_row(const Pass& p, int64_t row,
                                           int64_t (&offset)[kArrays]) const {
#pragma unroll 1
    for (int d = 1; d < p.dims; ++d) {
      const Dim& outer = dim[p.first_dim + d];
      const int64_t index = take(row, outer.size);
      TORCHDWT_UNROLL for (int k = 0; k < kArrays; ++k) offset[k] += index * outer.stride[k];
    }
  }

  // Calls f(value, its place in the target) on this thread's elements of a segment. All the loads
  // come first, so that they are in flight together.
  template <class F>
  __device__ __forceinline__ void visit(const Pass& p, int64_t segment, const F& f) const {
    const Dim& inner = dim[p.first_dim];
    const int team = 1 << p.team_bits;
    const int64_t first = take(segment, p.row_segments) * team * kRepeats + threadIdx.x % team;
    int64_t offset[kArrays] = {};
    find_row(p, segment, offset);
    const auto address = [&](int k, int r) {
      return p.data[k] + offset[k] + (first + r * team) * inner.stride[k];
    };
    Number<T> in[kRepeats][kMaxOperands] = {};
    TORCHDWT_UNROLL for (int k = 1; k < kArrays; ++k) {
      if (k >= p.arrays) break;
      TORCHDWT_UNROLL for (int r = 0; r < kRepeats; ++r) {
        if (first + r * team >= inner.size) break;
        Number<T>& x = in[r][k - 1];
        if (r > 0 && inner.stride[k] == 0) {
          x = in[0][k - 1];
          continue;
        }
        x.re = p.gain[k] * widen(read(address(k, r)));
        if (k <= 2 && p.complex[k]) x.im = p.gain[k] * widen(read(address(k, r) + 1));
      }
    }
    TORCHDWT_UNROLL for (int r = 0; r < kRepeats; ++r) {
      if (first + r * team >= inner.size) break;
      f(p.complex[1] ? evaluate<true, T>(p.operation, in[r])
                     : evaluate<false, T>(p.operation, in[r]),
        address(0, r));
    }
  }

  // Likewise for all of this block's share of a reduction.
  template <class F>
  __device__ __forceinline__ void visit_share(const Pass& p, int64_t result, int share,
                                              const F& f) const {
    const int teams = kThreads >> p.team_bits;
#pragma unroll 1
    for (int64_t segment = share * teams + (threadIdx.x >> p.team_bits); segment < p.segments;
         segment += p.shares * teams) {
      visit(p, result * p.segments + segment, f);
    }
  }
};

}  // namespace torchdwt::cuda
