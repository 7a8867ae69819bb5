// The gradient of an analysis with respect to its taps.
//
// Each block sums its share of the positions for a few taps of both bands. A second launch adds up
// the blocks' sums. No order depends on timing, so a device always gives the same bits.
#include "cuda/filters.h"
#include "cuda/walk.cuh"

namespace torchdwt::cuda {
namespace {

constexpr int kTaps = 8;          // of each band, for a block
constexpr int kSums = 2 * kTaps;  // that a thread keeps
constexpr int kPitch = kThreads + kThreads / kSums;

template <class T>
struct CorrelationParams {
  char* data[3];
  Line line;
  Walk walk;
  Divisor groups;  // of kTaps taps
  int shares;      // of the positions
  T* partial;      // [2][taps][shares]
};

template <class T>
__device__ __forceinline__ T sum_over_lanes(T value, int lanes) {
  for (int bit = 1; bit < lanes; bit *= 2) value += __shfl_xor_sync(kWholeWarp, value, bit);
  return value;
}

// Adds the products of all the repeats of a visit with one sample for each tap.
template <class Stored, class T>
__device__ __forceinline__ void add_products(const CorrelationParams<T>& p, const Visit& visit,
                                             const int64_t (&indices)[kTaps],
                                             const T (&weights)[kTaps], T (&sums)[2][kTaps]) {
  const auto address = [&](int array, int64_t index) {
    const char* first = p.data[array] + visit.line[array];
    return reinterpret_cast<const Stored*>(first + index * p.line.strides[array]);
  };
  const Stored *samples[kTaps], *bands[2];
  bool present[2];
  TORCHDWT_UNROLL for (int k = 0; k < kTaps; ++k) samples[k] = address(kSignal, indices[k]);
  TORCHDWT_UNROLL for (int h = 0; h < 2; ++h) {
    present[h] = p.data[h] && visit.position < p.line.lengths[h];
    bands[h] = address(h, visit.position);
  }
  T products[2][kTaps] = {};
#pragma unroll 2
  for (int u = 0; u < visit.count; ++u) {
    T coefficients[2];
    TORCHDWT_UNROLL for (int h = 0; h < 2; ++h) {
      coefficients[h] = present[h] ? widen(read(advanced(bands[h], u, p.walk.step[h]))) : T{0};
    }
    TORCHDWT_UNROLL for (int k = 0; k < kTaps; ++k) {
      const T sample = widen(read(advanced(samples[k], u, p.walk.step[kSignal])));
      TORCHDWT_UNROLL for (int h = 0; h < 2; ++h) products[h][k] += coefficients[h] * sample;
    }
  }
  TORCHDWT_UNROLL for (int h = 0; h < 2; ++h) {
    TORCHDWT_UNROLL for (int k = 0; k < kTaps; ++k) {
      if (present[h] && weights[k] != 0) sums[h][k] += weights[k] * products[h][k];
    }
  }
}

// Beyond the ends a sample has up to three terms, which take a round each.
template <class Stored, class T>
__device__ __forceinline__ void correlate(const CorrelationParams<T>& p, const Visit& visit,
                                          int first_tap, T (&sums)[2][kTaps]) {
  const Line& line = p.line;
  const int64_t n = line.lengths[kSignal];
  const int64_t start = line.stride * visit.position + line.offset + first_tap * line.dilation;
  const int taps = smaller(kTaps, line.taps - first_tap);
  const bool inside = start >= 0 && start + (taps - 1) * line.dilation < n;
  const bool several = line.mode == Mode::smooth || line.mode == Mode::antireflect;
#pragma unroll 1
  for (int term = 0; term < (several && !inside ? 3 : 1); ++term) {
    int64_t indices[kTaps];
    T weights[kTaps];
    TORCHDWT_UNROLL for (int k = 0; k < kTaps; ++k) {
      indices[k] = start + k * line.dilation;
      weights[k] = 1;
    }
    if (taps < kTaps) {  // those beyond the last tap read what the first does
      TORCHDWT_UNROLL for (int k = 1; k < kTaps; ++k) {
        if (k >= taps) indices[k] = start;
      }
    }
    if (!inside) {
      TORCHDWT_UNROLL for (int k = 0; k < kTaps; ++k) {
        const bool beyond = static_cast<uint64_t>(indices[k]) >= static_cast<uint64_t>(n);
        const Extension e = beyond ? extend_far(line.mode, indices[k], n) : Extension{indices[k]};
        indices[k] = term == 0 ? e.index : term == 1 ? 0 : n - 1;
        weights[k] = static_cast<T>(term == 0 ? e.weight : term == 1 ? e.first : e.last);
      }
    }
    add_products<Stored>(p, visit, indices, weights, sums);
  }
}

template <class Stored>
__global__ void __launch_bounds__(kThreads, 1)
    correlation_kernel(TORCHDWT_PARAMS CorrelationParams<Compute<Stored>> p) {
  using T = Compute<Stored>;
  uint32_t share = blockIdx.x;
  const int first_tap = kTaps * take(share, p.groups);
  T sums[2][kTaps] = {};
#pragma unroll 1
  for (uint32_t thread = share * kThreads + threadIdx.x; thread < p.walk.threads();
       thread += p.shares * kThreads) {
    Visit visit = p.walk.visit(thread);
    int rounds = visit.alike ? visit.count > 0 : visit.count;
    if (!visit.alike) visit.count = 1;
#pragma unroll 1
    for (; rounds > 0; --rounds, p.walk.advance(visit))
      correlate<Stored>(p, visit, first_tap, sums);
  }

  // Through shared memory, each sum goes to a team of neighbouring threads.
  constexpr int kTeam = kThreads / kSums;
  T* const shared = reinterpret_cast<T*>(shared_memory);
  TORCHDWT_UNROLL for (int k = 0; k < kSums; ++k) {
    write(shared + k * kPitch + threadIdx.x, sums[k / kTaps][k % kTaps]);
  }
  __syncthreads();
  const int sum = threadIdx.x / kTeam, member = threadIdx.x % kTeam;
  T total = 0;
  TORCHDWT_UNROLL for (int k = 0; k < kSums; ++k) {
    total += read(shared + sum * kPitch + k * kTeam + member);
  }
  total = sum_over_lanes(total, kTeam);
  const int half = sum / kTaps, tap = first_tap + sum % kTaps;
  if (member == 0 && tap < p.line.taps) {
    write(p.partial + (int64_t{half} * p.line.taps + tap) * p.shares + share, total);
  }
}

template <class T>
struct TotalParams {
  const T* partial;
  T* taps;
  int length, shares;
  T gain[2];
};

// A warp for each tap.
template <class T>
__global__ void total_kernel(TORCHDWT_PARAMS TotalParams<T> p) {
  const int tap = blockIdx.x;
  T total = 0;
  for (int k = threadIdx.x; k < p.shares; k += kWarp) {
    total += read(p.partial + int64_t{tap} * p.shares + k);
  }
  total = sum_over_lanes(total, kWarp);
  if (threadIdx.x == 0) write(p.taps + tap, read(p.taps + tap) + p.gain[tap / p.length] * total);
}

template <class Stored>
class Correlation : public Kernel {
 public:
  Correlation(const Pass& pass, int processors) {
    params_.line = Line(pass);
    params_.walk = walk_bands(pass, 0);
    params_.groups = Divisor(ceil_div(params_.line.taps, kTaps));
    const int64_t blocks = ceil_div(params_.walk.threads(), kThreads);
    params_.shares = static_cast<int>(std::min<int64_t>(blocks, 4 * processors));
    for (int h = 0; h < 2; ++h) gain_[h] = static_cast<T>(pass.bands[h].gain);
  }

  int64_t workspace() const override { return sizeof(T) * 2 * params_.line.taps * params_.shares; }

  void run(const Addresses* addresses, char* workspace, const Executor& executor) const override {
    CorrelationParams<T> p = params_;
    if (p.shares == 0) return;
    std::copy_n(addresses->bands, 2, p.data);
    p.data[kSignal] = addresses->signal;
    p.partial = reinterpret_cast<T*>(workspace);
    launch(executor, correlation_kernel<Stored>, int64_t{p.shares} * p.groups.value, kThreads,
           kSums * kPitch * sizeof(T), p);
    const TotalParams<T> totals{p.partial,
                                reinterpret_cast<T*>(addresses->taps[0]),
                                p.line.taps,
                                p.shares,
                                {gain_[0], gain_[1]}};
    launch(executor, total_kernel<T>, 2 * p.line.taps, kWarp, 0, totals);
  }

 private:
  using T = Compute<Stored>;
  CorrelationParams<T> params_{};
  T gain_[2];
};

}  // namespace

std::unique_ptr<Kernel> prepare_correlation(Pass pass, int processors) {
  std::unique_ptr<Kernel> kernel;
  visit_floating(pass.dtype, [&](auto stored) {
    kernel = std::make_unique<Correlation<decltype(stored)>>(pass, processors);
  });
  return kernel;
}

}  // namespace torchdwt::cuda
