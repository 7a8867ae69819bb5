// The gradient of an analysis with respect to its taps.
//
// Each block sums its share of the positions for a few taps of both bands. A second launch adds up
// the blocks' sums. No order depends on timing, so a device always gives the same bits.
#include "cuda/filters.h"
#include "cuda/walk.cuh"

namespace torchdwt::cuda {
namespace {

constexpr int kRepeats = 32;
constexpr int kTaps = 8;          // of each band, for a block
constexpr int kSums = 2 * kTaps;  // that a thread keeps
constexpr int kTeam = 4;          // the threads that add up one of those for the block
constexpr int kBlock = kSums * kTeam, kPitch = kBlock + kTeam;

template <class T>
struct CorrelationParams {
  char* data[3];
  Line line;
  Walk walk;
  int64_t period;        // of the signal, or 0
  int64_t neighbour[2];  // from a coefficient of each band to the next
  int taps;
  Divisor groups;  // of kTaps taps
  int shares;      // of the positions
  T* partial;      // [2][taps][shares]
};

template <class T>
__device__ __forceinline__ T sum_over_lanes(T value, int lanes) {
  for (int bit = 1; bit < lanes; bit *= 2) value += __shfl_xor_sync(kWholeWarp, value, bit);
  return value;
}

// A visit may take two neighbouring positions at once, which share most of their samples. The walk
// then sees one position, with twice the stride and two more taps.
template <int kPositions>
constexpr int kWindow = kTaps + 2 * (kPositions - 1);

// Adds the products of a visit's coefficients with its samples, given by their offsets in the line.
template <class Stored, int kPositions, bool kWeighted, class T, int N>
__device__ __forceinline__ void add_products(const CorrelationParams<T>& p, const Visit& visit,
                                             const int64_t (&offsets)[N], const T (&weights)[N],
                                             T (&sums)[2][kTaps]) {
  const Stored* at[3];
  TORCHDWT_UNROLL for (int k = 0; k < 3; ++k) {
    const int64_t start = visit.line[k] + (k == kSignal ? 0 : visit.position * p.line.strides[k]);
    at[k] = reinterpret_cast<const Stored*>(p.data[k]) + start;
  }
  // Threads are few, so each keeps the loads of several repeats in flight.
#pragma unroll(kWeighted || sizeof(T) == 8 ? 1 : 4)
  for (int u = 0; u < visit.count; ++u) {
    T samples[N], coefficients[kPositions][2];
    TORCHDWT_UNROLL for (int k = 0; k < N; ++k) samples[k] = widen(read(at[kSignal] + offsets[k]));
    TORCHDWT_UNROLL for (int i = 0; i < kPositions; ++i) {
      TORCHDWT_UNROLL for (int h = 0; h < 2; ++h) coefficients[i][h] =
          widen(read(at[h] + i * p.neighbour[h]));
    }
    if constexpr (kWeighted) {
      TORCHDWT_UNROLL for (int k = 0; k < N; ++k) samples[k] =
          weights[k] != 0 ? weights[k] * samples[k] : 0;
    }
    TORCHDWT_UNROLL for (int i = 0; i < kPositions; ++i) {
      TORCHDWT_UNROLL for (int k = 0; k < kSums; ++k) {
        sums[k / kTaps][k % kTaps] += coefficients[i][k / kTaps] * samples[2 * i + k % kTaps];
      }
    }
    TORCHDWT_UNROLL for (int k = 0; k < 3; ++k) at[k] = settled(at[k] + p.walk.step[k]);
  }
}

// Beyond the ends a sample has up to three terms, which take a round each.
template <class Stored, int kPositions, class T>
__device__ __forceinline__ void correlate(const CorrelationParams<T>& p, const Visit& visit,
                                          int first_tap, T (&sums)[2][kTaps]) {
  constexpr int N = kWindow<kPositions>;
  const Line& line = p.line;
  const int64_t n = line.lengths[kSignal], stride = line.strides[kSignal];
  const int64_t start = line.stride * visit.position + line.offset + first_tap * line.dilation;
  const int last = smaller(N, line.taps - first_tap) - 1;  // the sums of later taps are dropped
  const int64_t end = start + last * line.dilation;
  const bool inside = start >= -p.period && end < n + p.period;
  const bool several = line.mode == Mode::smooth || line.mode == Mode::antireflect;
#pragma unroll 1
  for (int term = 0; term < (several && !inside ? 3 : 1); ++term) {
    int64_t offsets[N];
    T weights[N];
    bool weighted = false;
    if (inside) {
      const int64_t step = line.dilation * stride, length = n * stride;
      int64_t offset = start * stride;
      TORCHDWT_UNROLL for (int k = 0; k < N; ++k) {
        offsets[k] = offset + (offset < 0 ? length : offset >= length ? -length : 0);
        weights[k] = 1;
        if (k < last) offset += step;
      }
    } else {
      TORCHDWT_UNROLL for (int k = 0; k < N; ++k) {
        const Extension e = extend_far(line.mode, smaller(start + k * line.dilation, end), n);
        offsets[k] = stride * (term == 0 ? e.index : term == 1 ? 0 : n - 1);
        weights[k] = static_cast<int>(term == 0 ? e.weight : term == 1 ? e.first : e.last);
        weighted |= weights[k] != 1;
      }
    }
    if (weighted) {
      add_products<Stored, kPositions, true>(p, visit, offsets, weights, sums);
    } else {
      add_products<Stored, kPositions, false>(p, visit, offsets, weights, sums);
    }
  }
}

template <class Stored, int kPositions>
__global__ void __launch_bounds__(kBlock, 1)
    correlation_kernel(TORCHDWT_PARAMS CorrelationParams<Compute<Stored>> p) {
  using T = Compute<Stored>;
  uint32_t share = blockIdx.x;
  const int first_tap = kTaps * take(share, p.groups);
  T sums[2][kTaps] = {};
#pragma unroll 1
  for (uint32_t thread = share * kBlock + threadIdx.x; thread < p.walk.threads();
       thread += p.shares * kBlock) {
    Visit visit = p.walk.visit(thread);
    int rounds = visit.alike ? visit.count > 0 : visit.count;
    if (!visit.alike) visit.count = 1;
#pragma unroll 1
    for (; rounds > 0; --rounds, p.walk.advance(visit))
      correlate<Stored, kPositions>(p, visit, first_tap, sums);
  }

  // Through shared memory, each sum goes to a team of neighbouring threads.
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
  if (member == 0 && tap < p.taps) {
    write(p.partial + (int64_t{half} * p.taps + tap) * p.shares + share, total);
  }
}

template <class T>
struct TotalParams {
  const T* partial;
  T* taps;
  int first, length, shares;
  T gain[2];
};

// A warp for each tap.
template <class T>
__global__ void total_kernel(TORCHDWT_PARAMS TotalParams<T> p) {
  const int tap = p.first + blockIdx.x;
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
  // The other band stands in for a missing one, whose sums are dropped.
  Correlation(Pass pass, int processors)
      : present_{!pass.bands[0].missing(), !pass.bands[1].missing()} {
    for (int h = 0; h < 2; ++h) {
      if (!present_[h]) pass.bands[h] = pass.bands[1 - h];
    }
    Axis& axis = pass.axes[0];
    params_.taps = static_cast<int>(axis.taps.length);
    const bool even = axis.signal_length % 2 == 0;
    if (axis.mode == Mode::periodic || (axis.mode == Mode::periodization && even))
      params_.period = axis.signal_length;
    in_pairs_ = axis.taps.stride == 2 && axis.band_length(0) % 2 == 0;
    if (in_pairs_) {
      axis.taps.stride = 4;
      axis.taps.length += 2;
      axis.coefficient_length /= 2;
      for (int h = 0; h < 2; ++h) {
        params_.neighbour[h] = pass.bands[h].axis_stride[0];
        pass.bands[h].axis_stride[0] *= 2;
      }
    }
    params_.line = Line(pass);
    params_.walk = Walk(pass, kRepeats, 0);
    params_.groups = Divisor(ceil_div(params_.taps, kTaps));
    const int64_t blocks = ceil_div(params_.walk.threads(), kBlock);
    params_.shares = static_cast<int>(std::min<int64_t>(blocks, 16 * processors));
    for (int h = 0; h < 2; ++h) gain_[h] = static_cast<T>(pass.bands[h].gain);
  }

  int64_t workspace() const override { return sizeof(T) * 2 * params_.taps * params_.shares; }

  void run(const Addresses* addresses, char* workspace, const Executor& executor) const override {
    CorrelationParams<T> p = params_;
    if (p.shares == 0 || !(present_[0] || present_[1])) return;
    for (int h = 0; h < 2; ++h) p.data[h] = addresses->bands[present_[h] ? h : 1 - h];
    p.data[kSignal] = addresses->signal;
    p.partial = reinterpret_cast<T*>(workspace);
    launch(executor, in_pairs_ ? correlation_kernel<Stored, 2> : correlation_kernel<Stored, 1>,
           int64_t{p.shares} * p.groups.value, kBlock, kSums * kPitch * sizeof(T), p);
    const TotalParams<T> totals{p.partial,
                                reinterpret_cast<T*>(addresses->taps[0]),
                                present_[0] ? 0 : p.taps,
                                p.taps,
                                p.shares,
                                {gain_[0], gain_[1]}};
    launch(executor, total_kernel<T>, (present_[0] + present_[1]) * p.taps, kWarp, 0, totals);
  }

 private:
  using T = Compute<Stored>;
  bool present_[2], in_pairs_;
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
