// Haar along up to three axes of even length. A thread owns a cell of 2, 4 or 8 samples, or four
// neighbouring cells, and keeps them in registers. There is no shared memory and no barrier.
//
// The samples of a cell are its *corners*, which are numbered like the bands.
#include "cuda/convert.cuh"
#include "cuda/filters.h"

namespace torchdwt::cuda {
namespace {

constexpr int kCells = 4;
constexpr int kMaxDims = kMaxBatchDims + kMaxAxes;

enum class Cells {
  one,
  across,  // neighbours along a dense batch dim: a vector holds the same corner of each
  along,   // neighbours along a dense last axis: a vector holds two corners of two cells
};

// A dim of the grid of threads. Strides count elements: of each band, and then of the signal.
template <int kBands>
struct HaarDim {
  Divisor size;
  int stride[kBands + 1];
};

template <class Stored, int kBands>
struct HaarParams {
  uint32_t threads;
  int rank;
  HaarDim<kBands> dims[kMaxDims];  // innermost first
  Stored *corners[kBands], *bands[kBands];
  Compute<Stored> gain[kBands];
};

// Sums and differences along every axis. This is its own transpose, so it serves both directions.
template <int kBands, int N, class T>
__device__ __forceinline__ void butterflies(Vector<T, N> (&x)[kBands]) {
  TORCHDWT_UNROLL for (int bit = 1; bit < kBands; bit *= 2) {
    TORCHDWT_UNROLL for (int k = 0; k < kBands; ++k) {
      if (k & bit) continue;
      TORCHDWT_UNROLL for (int v = 0; v < N; ++v) {
        const T a = x[k].at[v], b = x[k + bit].at[v];
        x[k].at[v] = a + b;
        x[k + bit].at[v] = a - b;
      }
    }
  }
}

// For Cells::along: between two vectors as they lie in memory, and a vector for each corner.
template <bool kToMemory, int kBands, int N, class T>
__device__ __forceinline__ void interleave(Vector<T, N> (&x)[kBands]) {
  TORCHDWT_UNROLL for (int k = 0; k < kBands; k += 2) {
    const Vector<T, N> before[2] = {x[k], x[k + 1]};
    TORCHDWT_UNROLL for (int j = 0; j < 2 * N; ++j) {
      if constexpr (kToMemory) x[k + j / N].at[j % N] = before[j % 2].at[j / 2];
      if constexpr (!kToMemory) x[k + j % 2].at[j / 2] = before[j / N].at[j % N];
    }
  }
}

template <class Stored, int kBands, Cells kLayout, bool kSynthesis>
__global__ void __launch_bounds__(kThreads)
    haar_kernel(TORCHDWT_PARAMS HaarParams<Stored, kBands> p) {
  constexpr int N = kLayout == Cells::one ? 1 : kCells;
  uint32_t rest = blockIdx.x * kThreads + threadIdx.x;
  if (rest >= p.threads) return;
  int offset[kBands + 1] = {};
  TORCHDWT_UNROLL for (int d = 0; d < kMaxDims; ++d) {
    const int index = take(rest, p.dims[d].size);
    TORCHDWT_UNROLL for (int k = 0; k <= kBands; ++k) offset[k] += index * p.dims[d].stride[k];
    if (d + 1 == p.rank) break;
  }

  Vector<Compute<Stored>, N> x[kBands] = {};
  TORCHDWT_UNROLL for (int k = 0; k < kBands; ++k) {
    if (!kSynthesis) x[k] = read_widened<N>(p.corners[k] + offset[kBands]);
    if (kSynthesis && p.bands[k]) x[k] = read_widened<N>(p.bands[k] + offset[k]);
  }
  const auto scale = [&] {
    TORCHDWT_UNROLL for (int k = 0; k < kBands; ++k) {
      TORCHDWT_UNROLL for (int v = 0; v < N; ++v) x[k].at[v] *= p.gain[k];
    }
  };
  if constexpr (kSynthesis) scale();
  if constexpr (kLayout == Cells::along && !kSynthesis) interleave<false>(x);
  butterflies(x);
  if constexpr (kLayout == Cells::along && kSynthesis) interleave<true>(x);
  if constexpr (!kSynthesis) scale();
  TORCHDWT_UNROLL for (int k = 0; k < kBands; ++k) {
    if (kSynthesis) write_narrowed(p.corners[k] + offset[kBands], x[k]);
    if (!kSynthesis && p.bands[k]) write_narrowed(p.bands[k] + offset[k], x[k]);
  }
}

// A dim of cells, with the strides of each band and then of the signal.
struct Dim {
  int64_t size;
  std::vector<int64_t> stride;
};

// Innermost first, and merged where every array allows it.
std::vector<Dim> cell_dims(const Pass& pass) {
  std::vector<Dim> dims, merged;
  const auto add = [&](int64_t size, int64_t signal_stride, auto stride_of) {
    Dim dim{size, {}};
    for (const Array& band : pass.bands) dim.stride.push_back(band.missing() ? 0 : stride_of(band));
    dim.stride.push_back(signal_stride);
    if (size > 1) dims.insert(dims.begin(), dim);
  };
  for (size_t d = 0; d < pass.batch_size.size(); ++d) {
    add(pass.batch_size[d], pass.signal.batch_stride[d],
        [&](const Array& band) { return band.batch_stride[d]; });
  }
  for (int k = 0; k < pass.rank(); ++k) {
    add(pass.axes[k].signal_length / 2, 2 * pass.signal.axis_stride[k],
        [&](const Array& band) { return band.axis_stride[k]; });
  }
  std::ranges::stable_sort(dims, {}, [](const Dim& dim) { return dim.stride.back(); });
  for (const Dim& dim : dims) {
    const auto follows = [&](int64_t inner, int64_t outer) {
      return outer == inner * merged.back().size;
    };
    if (!merged.empty() && std::ranges::equal(merged.back().stride, dim.stride, follows)) {
      merged.back().size *= dim.size;
    } else {
      merged.push_back(dim);
    }
  }
  if (merged.empty()) merged.push_back({1, std::vector<int64_t>(pass.bands.size() + 1)});
  return merged;
}

// The widest layout that the strides allow. The addresses may still forbid it.
Cells widest_layout(const Pass& pass, const std::vector<Dim>& dims) {
  const auto whole = [](int64_t elements) { return elements % kCells == 0; };
  const Dim& inner = dims[0];
  const int last = pass.rank() - 1;
  const bool along = inner.stride.back() == 2 && pass.signal.axis_stride[last] == 1;
  bool fits = whole(inner.size) && (along || inner.stride.back() == 1);
  for (size_t k = 0; k < pass.bands.size(); ++k) {
    fits &= inner.stride[k] == 1 || pass.bands[k].missing();
  }
  for (size_t d = 1; d < dims.size(); ++d) fits &= std::ranges::all_of(dims[d].stride, whole);
  for (int k = 0; k <= last - along; ++k) fits &= whole(pass.signal.axis_stride[k]);
  return !fits ? Cells::one : along ? Cells::along : Cells::across;
}

template <class Stored, int kBands>
class Haar : public Kernel {
 public:
  Haar(const Pass& pass, const std::vector<Dim>& dims)
      : synthesis_(pass.synthesis()),
        layout_(kHasVectors ? widest_layout(pass, dims) : Cells::one),
        single_(params_for(pass, dims, 1)),
        wide_(params_for(pass, dims, layout_ == Cells::one ? 1 : kCells)) {
    for (int k = 0; k < kBands; ++k) {
      for (int axis = 0; axis < pass.rank(); ++axis) {
        corner_[k] += pass.half_of(k, axis) * pass.signal.axis_stride[axis];
      }
    }
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    const auto aligned = [](const char* data) { return is_aligned(data, kCells * sizeof(Stored)); };
    const bool wide = aligned(addresses->signal) &&
                      std::all_of(addresses->bands, addresses->bands + kBands, aligned);
    const Cells layout = wide ? layout_ : Cells::one;
    Params p = wide ? wide_ : single_;
    for (int k = 0; k < kBands; ++k) {
      const int64_t corner = layout == Cells::along && k % 2 ? corner_[k - 1] + kCells : corner_[k];
      p.corners[k] = reinterpret_cast<Stored*>(addresses->signal) + corner;
      p.bands[k] = reinterpret_cast<Stored*>(addresses->bands[k]);
    }
    launch(executor, synthesis_ ? kernel<true>(layout) : kernel<false>(layout),
           ceil_div(p.threads, kThreads), kThreads, 0, p);
  }

 private:
  using Params = HaarParams<Stored, kBands>;
  static constexpr bool kHasVectors = kCells * sizeof(Stored) <= kVectorBytes;

  template <bool kSynthesis>
  static auto kernel([[maybe_unused]] Cells layout) -> void (*)(Params) {
    if constexpr (kHasVectors) {
      if (layout == Cells::across) return haar_kernel<Stored, kBands, Cells::across, kSynthesis>;
      if (layout == Cells::along) return haar_kernel<Stored, kBands, Cells::along, kSynthesis>;
    }
    return haar_kernel<Stored, kBands, Cells::one, kSynthesis>;
  }

  static Params params_for(const Pass& pass, const std::vector<Dim>& dims, int cells) {
    Params p{};
    p.threads = static_cast<uint32_t>(pass.samples() / kBands / cells);
    for (const Dim& dim : dims) {
      const int together = p.rank == 0 ? cells : 1;
      HaarDim<kBands>& own = p.dims[p.rank++];
      own.size = Divisor(dim.size / together);
      for (int k = 0; k <= kBands; ++k) own.stride[k] = static_cast<int>(dim.stride[k] * together);
    }
    for (int k = 0; k < kBands; ++k) {
      double gain = pass.bands[k].gain;
      for (int axis = 0; axis < pass.rank(); ++axis) {
        gain *= pass.axes[axis].taps.values[2 * pass.half_of(k, axis)];
      }
      p.gain[k] = static_cast<Compute<Stored>>(gain);
    }
    return p;
  }

  bool synthesis_;
  Cells layout_;
  Params single_, wide_;
  int64_t corner_[kBands] = {};
};

bool is_haar(const Axis& axis) {
  const std::span<const double> taps = axis.taps.values;
  return axis.taps.stride == 2 && axis.taps.offset == 0 && taps.size() == 4 && taps[0] == taps[1] &&
         taps[2] == -taps[3] && axis.signal_length == axis.coefficient_length &&
         axis.signal_length % 2 == 0;
}

// Whether 32 bits can count the cells, and the elements from the start of each array.
bool is_compact(const Pass& pass, const std::vector<Dim>& dims) {
  for (size_t k = 0; k <= pass.bands.size(); ++k) {
    int64_t reach = 0;
    for (const Dim& dim : dims) reach += dim.size * dim.stride[k];
    if (reach > INT32_MAX) return false;
  }
  return pass.samples() >> pass.rank() <= INT32_MAX;
}

}  // namespace

std::unique_ptr<Kernel> prepare_haar(const Pass& pass) {
  if (pass.batch_size.size() > kMaxBatchDims || !std::ranges::all_of(pass.axes, is_haar)) return {};
  const std::vector<Dim> dims = cell_dims(pass);
  std::unique_ptr<Kernel> kernel;
  if (!is_compact(pass, dims)) return kernel;
  visit_floating(pass.dtype, [&](auto stored) {
    using Stored = decltype(stored);
    if (pass.rank() == 1) kernel = std::make_unique<Haar<Stored, 2>>(pass, dims);
    if (pass.rank() == 2) kernel = std::make_unique<Haar<Stored, 4>>(pass, dims);
    if (pass.rank() == 3) kernel = std::make_unique<Haar<Stored, 8>>(pass, dims);
  });
  return kernel;
}

}  // namespace torchdwt::cuda
