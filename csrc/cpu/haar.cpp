#include "cpu/haar.h"

namespace torchdwt::cpu {
namespace {

// Quads are independent, so the two axes are just two more batch dims.
struct Dim {
  int64_t size = 1;
  int64_t signal = 0, band[4] = {};  // strides
};

// Outermost first, and at least two: the inner loop takes the last two as rows and columns.
std::vector<Dim> quad_dims(const Pass& pass) {
  std::vector<Dim> dims;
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
                   [](const Dim& a, const Dim& b) { return a.signal > b.signal; });
  for (size_t d = dims.size() - 1; d > 0 && dims.size() > 2; --d) {
    Dim &outer = dims[d - 1], &inner = dims[d];
    bool merge = outer.signal == inner.signal * inner.size;
    for (int k = 0; k < 4; ++k) merge &= outer.band[k] == inner.band[k] * inner.size;
    if (!merge) continue;
    inner.size *= outer.size;
    dims.erase(dims.begin() + d - 1);
  }
  return dims;
}

}  // namespace

void run_haar_2d(const Pass& pass, void (*loop)(const Quads&), const Pool& pool) {
  const std::vector<Dim> dims = quad_dims(pass);
  const Dim &rows = dims.end()[-2], &columns = dims.back();
  const int64_t element = size_of(pass.dtype);
  int64_t total = 1;
  for (size_t d = 0; d + 1 < dims.size(); ++d) total *= dims[d].size;

  pool.sized_for(4 * total * columns.size).split(total, [&](int64_t begin, int64_t end) {
    while (begin < end) {
      Dim offset;
      int64_t rest = begin;
      for (size_t d = dims.size() - 1; d-- > 0; rest /= dims[d].size) {
        offset.signal += rest % dims[d].size * dims[d].signal;
        for (int k = 0; k < 4; ++k) offset.band[k] += rest % dims[d].size * dims[d].band[k];
      }
      Quads quads{{},
                  {},
                  std::min(end - begin, rows.size - begin % rows.size),
                  columns.size,
                  pass.synthesis};
      for (int k = 0; k < 4; ++k) {
        const Array &signal = pass.signal, &band = pass.bands[k];
        const int64_t corner = k / 2 * signal.axis_stride[0] + k % 2 * signal.axis_stride[1];
        quads.signal[k] = {signal.data + (offset.signal + corner) * element, rows.signal,
                           columns.signal, 1};
        quads.band[k] = {band.data ? band.data + offset.band[k] * element : nullptr, rows.band[k],
                         columns.band[k], band.gain / 2};
      }
      loop(quads);
      begin += quads.rows;
    }
  });
}

}  // namespace torchdwt::cpu
