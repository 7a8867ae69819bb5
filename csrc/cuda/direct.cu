// Any analysis or synthesis along one axis, straight from the definition in core/pass.h. It serves
// a stride of 1, and whatever does not fit in a tile. Threads share nothing but the cache.
#include "cuda/filters.h"
#include "cuda/walk.cuh"

namespace torchdwt::cuda {
namespace {

// As many taps as go with a launch. More are first put in the workspace, this many at a time.
template <class T>
struct SomeTaps {
  static constexpr int kCapacity = 2048 / sizeof(T);
  T values[kCapacity];
};

template <class T>
struct DirectParams {
  char* data[3];
  Line line;
  Walk walk;
  int64_t inputs, outputs;  // that are filtered
  int64_t before, after;    // outputs beyond each end, to fold
  bool folds;
  T gain[2], carry;
  const T* tensor;  // holds the taps, unless it is null
  SomeTaps<T> taps;
};

// The outputs at one position, for U repeats: a sample, or a coefficient of each band.
template <class Stored, bool kSynthesis, int U>
class Outputs {
 public:
  using T = Compute<Stored>;

  __device__ __forceinline__ Outputs(const DirectParams<T>& p, const Visit& visit)
      : p_(p), visit_(visit) {}

  __device__ __forceinline__ void run() {
    const int64_t first = kSynthesis ? visit_.position : 2 * visit_.position;
    if (first == p_.outputs) {  // the carried sample
      const T carry[2] = {p_.carry, 0};
      add(kSynthesis ? 0 : kSignal, kSynthesis ? p_.inputs / 2 : p_.inputs, carry);
    } else if constexpr (U > 1) {
      filter(visit_.position, 1, 0b11);
    } else {
      filter_and_fold(first);
    }
    TORCHDWT_UNROLL for (int h = 0; h < kOutputs; ++h) {
      const int array = kSynthesis ? kSignal : h;
      if (!p_.data[array] || visit_.position >= p_.line.lengths[array]) continue;
      Stored* const to = address(array, visit_.position);
      TORCHDWT_UNROLL for (int u = 0; u < U; ++u) {
        write_narrowed(advanced(to, u, p_.walk.step[array]), Vector<T, 1>{sums_[h][u]});
      }
    }
  }

 private:
  static constexpr int kOutputs = kSynthesis ? 1 : 2;

  __device__ __forceinline__ Stored* address(int array, int64_t index) const {
    return reinterpret_cast<Stored*>(p_.data[array] + visit_.line[array] +
                                     index * p_.line.strides[array]);
  }

  __device__ __forceinline__ T tap(int half, int k) const {
    const int at = half * p_.line.taps + k;
    return p_.gain[half] * (p_.tensor ? read(p_.tensor + at) : p_.taps.values[at]);
  }

  // Adds one input to the outputs whose bit is set in `wanted`.
  __device__ __forceinline__ void add(int array, int64_t index, const T* weights, int wanted = 1) {
    if (kSynthesis && !p_.data[array]) return;
    const Stored* const from = address(array, index);
    T values[U];
    TORCHDWT_UNROLL for (int u = 0; u < U; ++u) {
      values[u] = widen(read(advanced(from, u, p_.walk.step[array])));
    }
    TORCHDWT_UNROLL for (int h = 0; h < kOutputs; ++h) {
      if (!(wanted >> h & 1)) continue;
      TORCHDWT_UNROLL for (int u = 0; u < U; ++u) sums_[h][u] += weights[h] * values[u];
    }
  }

  // The same for input j of the extended sequence, which lies in `array` if it is inside.
  __device__ __forceinline__ void add_extended(int array, int64_t j, T low, T high, int wanted) {
    const int64_t n = p_.inputs;
    const bool periodic = p_.line.mode == Mode::periodic && !p_.folds;
    if (periodic && j < 0) j += n;
    if (periodic && j >= n) j -= n;
    if (static_cast<uint64_t>(j) < static_cast<uint64_t>(n)) {
      const T weights[2] = {low, high};
      return add(array, kSynthesis ? j >> 1 : j, weights, wanted);
    }
    if (p_.folds) return;
    const Extension e = extend_far(p_.line.mode, j, n);
#pragma unroll 1
    for (int term = 0; term < (kSynthesis ? 1 : 3); ++term) {
      const int64_t index = term == 0 ? e.index : term == 1 ? 0 : n - 1;
      const T weight = static_cast<T>(term == 0 ? e.weight : term == 1 ? e.first : e.last);
      const T weights[2] = {weight * low, weight * high};
      if (weight != 0) add(array, kSynthesis ? index >> 1 : index, weights, wanted);
    }
  }

  // Adds `scale` times the outputs at a position, which may be beyond the ends.
  __device__ __forceinline__ void filter(int64_t position, T scale, int wanted) {
    const Line& line = p_.line;
    if constexpr (kSynthesis) {
      const int64_t shifted = position - line.offset;
      const int first = line.stride == 2 ? shifted & 1 : 0;
      int64_t j = line.stride == 2 ? shifted - first : 2 * shifted;  // of the low coefficient
#pragma unroll 1
      for (int k = first; k < line.taps; k += line.stride, j -= 2 * line.dilation) {
        add_extended(0, j, scale * tap(0, k), 0, 1);
        add_extended(1, j + 1, scale * tap(1, k), 0, 1);
      }
    } else {
      int64_t j = line.stride * position + line.offset;
#pragma unroll 1
      for (int k = 0; k < line.taps; ++k, j += line.dilation) {
        add_extended(kSignal, j, scale * tap(0, k), scale * tap(1, k), wanted);
      }
    }
  }

  // Step -1 is the position itself. Each other is an output beyond an end, which may fold onto it.
  __device__ __forceinline__ void filter_and_fold(int64_t first) {
    const int64_t n = p_.outputs, beyond = p_.before + p_.after;
    const bool near = first <= beyond + 2 || first >= n - beyond - 4;
#pragma unroll 1
    for (int64_t step = -1; step < (near ? beyond : 0); ++step) {
      int64_t position = visit_.position, weight = 1;
      int wanted = 0b11;
      if (step >= 0) {
        const int64_t j = step < p_.before ? -1 - step : n + step - p_.before;
        const int half = kSynthesis ? 0 : j & 1;
        const int64_t own = first + half;
        const Extension e = extend_far(p_.line.mode, j, n);
        weight = (e.index == own) * e.weight + (own == 0) * e.first + (own == n - 1) * e.last;
        position = kSynthesis ? j : j >> 1;
        wanted = 1 << half;
      }
      if (weight) filter(position, static_cast<T>(weight), wanted);
    }
  }

  const DirectParams<T>& p_;
  const Visit& visit_;
  T sums_[kOutputs][U] = {};
};

template <class Stored, bool kSynthesis>
__global__ void __launch_bounds__(kThreads, 1)
    direct_kernel(TORCHDWT_PARAMS DirectParams<Compute<Stored>> p) {
  const uint32_t thread = blockIdx.x * kThreads + threadIdx.x;
  if (thread >= p.walk.threads()) return;
  Visit visit = p.walk.visit(thread);
  visit.alike &= !p.folds || p.walk.is_inner(visit.position);
  if (visit.alike && visit.count == kRepeats) {
    return Outputs<Stored, kSynthesis, kRepeats>(p, visit).run();
  }
#pragma unroll 1
  for (; visit.count > 0; --visit.count, p.walk.advance(visit)) {
    Outputs<Stored, kSynthesis, 1>(p, visit).run();
  }
}

template <class T>
struct UploadParams {
  T* to;
  int count;
  SomeTaps<T> taps;
};

template <class T>
__global__ void upload_kernel(TORCHDWT_PARAMS UploadParams<T> p) {
  for (int k = threadIdx.x; k < p.count; k += blockDim.x) write(p.to + k, p.taps.values[k]);
}

template <class Stored>
class Direct : public Kernel {
 public:
  explicit Direct(const Pass& pass)
      : synthesis_(pass.synthesis()),
        taps_(pass.axes[0].taps.values.begin(), pass.axes[0].taps.values.end()) {
    const Axis& axis = pass.axes[0];
    DirectParams<T>& p = params_;
    p.line = Line(pass);
    p.inputs = axis.extended_length(synthesis_);
    p.outputs = axis.extended_length(!synthesis_);
    p.folds = axis.folds;
    if (axis.folds) count_outputs_beyond_ends(axis.taps);
    const int64_t margin = axis.folds ? p.before + p.after + 5 : 0;
    p.walk = synthesis_ ? walk_signal(pass, margin) : walk_bands(pass, margin);
    for (int h = 0; h < 2; ++h) p.gain[h] = static_cast<T>(pass.bands[h].gain);
    p.carry = static_cast<T>(axis.carry * pass.bands[0].gain);
    if (!uploads()) std::ranges::copy(taps_, p.taps.values);
  }

  int64_t workspace() const override { return uploads() ? taps_.size() * sizeof(T) : 0; }

  void run(const Addresses* addresses, char* workspace, const Executor& executor) const override {
    DirectParams<T> p = params_;
    if (p.walk.threads() == 0) return;
    std::copy_n(addresses->bands, 2, p.data);
    p.data[kSignal] = addresses->signal;
    p.tensor = reinterpret_cast<const T*>(uploads() ? workspace : addresses->taps[0]);
    for (size_t first = 0; uploads() && first < taps_.size(); first += kCapacity) {
      UploadParams<T> some{reinterpret_cast<T*>(workspace) + first,
                           static_cast<int>(std::min(taps_.size() - first, kCapacity)),
                           {}};
      std::copy_n(taps_.begin() + first, some.count, some.taps.values);
      launch(executor, upload_kernel<T>, 1, kThreads, 0, some);
    }
    launch(executor, synthesis_ ? direct_kernel<Stored, true> : direct_kernel<Stored, false>,
           ceil_div(p.walk.threads(), kThreads), kThreads, 0, p);
  }

 private:
  using T = Compute<Stored>;
  static constexpr size_t kCapacity = SomeTaps<T>::kCapacity;

  bool uploads() const { return taps_.size() > kCapacity; }

  // Those that some input reaches, and perhaps a few more.
  void count_outputs_beyond_ends(const Taps& taps) {
    DirectParams<T>& p = params_;
    const int64_t reach = taps.dilation * (taps.length - 1);
    const int64_t first = synthesis_ ? taps.offset : -2 * (taps.offset + reach) / taps.stride - 2;
    const int64_t end = synthesis_ ? taps.stride * ceil_div(p.inputs, 2) + taps.offset + reach
                                   : 2 * (p.inputs - taps.offset) / taps.stride + 2;
    p.before = std::max<int64_t>(-first, 0);
    p.after = std::max<int64_t>(end - p.outputs, 0);
  }

  bool synthesis_;
  std::vector<T> taps_;
  DirectParams<T> params_{};
};

}  // namespace

std::unique_ptr<Kernel> prepare_direct(Pass pass) {
  std::unique_ptr<Kernel> kernel;
  visit_floating(pass.dtype,
                 [&](auto stored) { kernel = std::make_unique<Direct<decltype(stored)>>(pass); });
  return kernel;
}

}  // namespace torchdwt::cuda
