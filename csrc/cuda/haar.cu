// 2-D Haar out of place. A thread owns one 2 x 2 quad; nothing is shared.
#include "core/haar.h"
#include "cuda/launchers.cuh"

namespace torchdwt::cuda {
namespace {

template <class Stored>
struct HaarParams {
  QuadDim dims[kMaxBatchDims + 2];  // outermost first
  int rank;
  int64_t quads;
  Stored *signal[4], *band[4];
  Compute<Stored> gain[4];
  bool synthesis;
};

template <class Stored>
__global__ void __launch_bounds__(kThreads) haar_kernel(TORCHDWT_PARAMS HaarParams<Stored> p) {
  using T = Compute<Stored>;
  int64_t index = int64_t{blockIdx.x} * kThreads + threadIdx.x;
  if (index >= p.quads) return;
  QuadDim offset;
  for (int d = p.rank - 1; d >= 0; --d) offset.advance(p.dims[d], take(index, p.dims[d].size));
  Stored loaded[4] = {};  // all four before any is used, so that the loads overlap
  TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) {
    if (!p.synthesis) {
      loaded[k] = read(p.signal[k] + offset.signal);
    } else if (p.band[k]) {
      loaded[k] = read(p.band[k] + offset.band[k]);
    }
  }
  T values[4];
  TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) values[k] =
      (p.synthesis ? p.gain[k] : T{1}) * widen(loaded[k]);
  butterflies(values);
  TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) {
    if (p.synthesis) {
      write(p.signal[k] + offset.signal, narrow<Stored>(values[k]));
    } else if (p.band[k]) {
      write(p.band[k] + offset.band[k], narrow<Stored>(p.gain[k] * values[k]));
    }
  }
}

template <class Stored>
void launch_haar(const Pass& pass, const Device& device) {
  HaarParams<Stored> p{};
  p.quads = 1, p.synthesis = pass.synthesis;
  for (const QuadDim& dim : quad_dims(pass)) p.dims[p.rank++] = dim, p.quads *= dim.size;
  for (int k = 0; k < 4; ++k) {
    p.signal[k] = reinterpret_cast<Stored*>(pass.signal.data) + corner_offset(pass, k);
    p.band[k] = reinterpret_cast<Stored*>(pass.bands[k].data);
    p.gain[k] = factor<Compute<Stored>>(pass.bands[k].gain / 2);
  }
  launch(device, haar_kernel<Stored>, ceil_div(p.quads, kThreads), kThreads, 0, p);
}

}  // namespace

void transform_haar(const Pass& pass, const Device& device) {
  visit_floating(pass.dtype, [&](auto stored) { launch_haar<decltype(stored)>(pass, device); });
}

}  // namespace torchdwt::cuda
