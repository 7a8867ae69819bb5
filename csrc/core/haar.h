// Recognises 2-D Haar out of place, which has loops of its own.
//
// It is the layer that most networks use, often on planes too small for the general engines.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/pass.h"

namespace torchdwt {

// Whether the taps map each pair (a, b) to (a + b, a - b) / sqrt(2).
inline bool is_haar(const Taps& taps) {
  if (taps.values.size() != 4 || taps.stride != 2 || taps.offset != 0) return false;
  return std::ranges::all_of(
      std::array{taps.values[0], taps.values[1], taps.values[2], -taps.values[3]},
      [](double tap) { return std::abs(tap - std::sqrt(0.5)) < 1e-15; });
}

inline bool is_haar(const Axis& axis) {
  return is_haar(axis.taps) && axis.signal_length % 2 == 0 &&
         axis.coefficient_length == axis.signal_length;
}

inline bool is_haar_2d(const Pass& pass) {
  return pass.rank() == 2 && !pass.in_place() && is_haar(pass.axes[0]) && is_haar(pass.axes[1]);
}

// A quad in row-major order becomes twice its bands aa, ad, da and dd, and the other way round.
template <class V>
TORCHDWT_INLINE void butterflies(V (&v)[4]) {
  const V top = v[0] + v[1], top_step = v[0] - v[1], bottom = v[2] + v[3],
          bottom_step = v[2] - v[3];
  v[0] = top + bottom, v[1] = top_step + bottom_step, v[2] = top - bottom,
  v[3] = top_step - bottom_step;
}

inline int64_t corner_offset(const Pass& pass, int corner) {
  return corner / 2 * pass.signal.axis_stride[0] + corner % 2 * pass.signal.axis_stride[1];
}

// Quads are independent, so the two axes are just two more batch dims.
struct QuadDim {
  int64_t size = 1;
  int64_t signal = 0, band[4] = {};  // strides, or offsets

  TORCHDWT_INLINE void advance(const QuadDim& dim, int64_t steps) {
    signal += steps * dim.signal;
    TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) band[k] += steps * dim.band[k];
  }
};

// Outermost first, and at least two.
inline std::vector<QuadDim> quad_dims(const Pass& pass) {
  std::vector<QuadDim> dims;
  const auto add = [&](int64_t size, int64_t step, auto stride_of) {
    dims.push_back({size, step * stride_of(pass.signal), {}});
    for (int k = 0; k < 4; ++k) dims.back().band[k] = stride_of(pass.bands[k]);
  };
  for (size_t d = 0; d < pass.batch_size.size(); ++d) {
    add(pass.batch_size[d], 1, [&](const Array& array) { return array.batch_stride[d]; });
  }
  for (int d = 0; d < 2; ++d) {
    add(pass.axes[d].signal_length / 2, 2,
        [&](const Array& array) { return array.axis_stride[d]; });
  }
  std::stable_sort(dims.begin(), dims.end(),
                   [](const QuadDim& a, const QuadDim& b) { return a.signal > b.signal; });
  for (size_t d = dims.size() - 1; d > 0 && dims.size() > 2; --d) {
    QuadDim &outer = dims[d - 1], &inner = dims[d];
    bool merge = outer.signal == inner.signal * inner.size;
    for (int k = 0; k < 4; ++k) merge &= outer.band[k] == inner.band[k] * inner.size;
    if (!merge) continue;
    inner.size *= outer.size;
    dims.erase(dims.begin() + d - 1);
  }
  return dims;
}

}  // namespace torchdwt
