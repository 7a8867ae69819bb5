// Any analysis or synthesis along one axis, straight from the definition in core/pass.h. It serves
// a stride of 1, and whatever does not fit in a tile.
//
// A thread owns the outputs of one visit of walk.cuh, and reads their inputs from global memory.
// Most visits take filter_repeats(); those near the ends take output(), which knows the modes. A
// block shares only the taps, which it puts in shared memory before its one barrier.
#include "cuda/filters.h"
#include "cuda/walk.cuh"

namespace torchdwt::cuda {
namespace {

// The repeats of a visit. Analysis has two sums for each, and a double takes two registers.
template <class T, bool kSynthesis>
constexpr int kRepeats = kSynthesis && sizeof(T) == 4 ? 32 : 16;

template <class T>
struct DirectParams {
  char* data[3];  // the two bands, and the signal
  Line line;
  Walk walk;
  int64_t inputs, outputs;  // that are filtered
  int64_t written;          // the outputs, and a carried sample
  int64_t before, after;    // outputs beyond each end, to fold
  int64_t margin;           // they are folded onto outputs at most this far from an end
  bool folds;
  int64_t period;  // of what is read, in positions, if the taps may simply wrap around; or else 0
  int64_t start;   // the index that the first tap meets at position 0, within that period
  int64_t tap_step[2][2];  // from a tap's element to the next one's: [whether it wraps][array read]
  T gain[2], carry;
  const T* tensor;  // holds the taps, unless it is null
  T taps[2048 / sizeof(T)];

  template <class Stored>
  __device__ __forceinline__ Stored* address(const Visit& visit, int array, int64_t index) const {
    const int64_t start = array == kSignal ? visit.line[kSignal]
                          : array          ? visit.line[1]
                                           : visit.line[0];
    return reinterpret_cast<Stored*>(data[array]) + (start + index * line.strides[array]);
  }
};

// A block keeps the taps of both bands side by side in shared memory, with their gains.
template <class T>
__device__ __forceinline__ Vector<T, 2>* shared_taps() {
  return reinterpret_cast<Vector<T, 2>*>(shared_memory);
}

// All the repeats of a visit at once, where the taps meet no end or wrap around it.
template <class Stored, bool kSynthesis, class T>
__device__ __forceinline__ void filter_repeats(const DirectParams<T>& p, const Visit& visit) {
  constexpr int U = kRepeats<T, kSynthesis>;
  constexpr int kInputs = kSynthesis ? 2 : 1, kOutputs = 3 - kInputs;
  const Line& line = p.line;
  int k = 0;
  int64_t index = line.stride * visit.position + p.start;
  if constexpr (kSynthesis) {
    index = visit.position + p.start;
    k = index & (line.stride - 1);
    index >>= line.stride - 1;
  }
  if (index >= p.period) index -= p.period;

  const Stored* from[kInputs];
  TORCHDWT_UNROLL for (int input = 0; input < kInputs; ++input) {
    from[input] = p.template address<Stored>(visit, kSynthesis ? input : kSignal, index);
  }
  T sums[kOutputs][U] = {};
#pragma unroll 1
  for (; k < line.taps; k += kSynthesis ? line.stride : 1) {
    const Vector<T, 2> taps = read(shared_taps<T>() + k);
    index += kSynthesis ? -line.dilation : line.dilation;
    const bool wraps = kSynthesis ? index < 0 : index >= p.period;
    if (wraps) index += kSynthesis ? p.period : -p.period;
    TORCHDWT_UNROLL for (int input = 0; input < kInputs; ++input) {
      const int array = kSynthesis ? input : kSignal;
      if (kSynthesis && !p.data[array]) continue;
      const Stored* at = from[input];
      from[input] += p.tap_step[wraps][input];
      TORCHDWT_UNROLL for (int u = 0; u < U; ++u) {
        const T value = widen(read(at));
        at = settled(at + p.walk.step[array]);
        TORCHDWT_UNROLL for (int output = 0; output < kOutputs; ++output) {
          sums[output][u] += taps.at[input + output] * value;
        }
      }
    }
  }
  TORCHDWT_UNROLL for (int output = 0; output < kOutputs; ++output) {
    const int array = kSynthesis ? kSignal : output;
    if (!p.data[array]) continue;
    Stored* to = p.template address<Stored>(visit, array, visit.position);
    TORCHDWT_UNROLL for (int u = 0; u < U; ++u) {
      write_narrowed(to, Vector<T, 1>{sums[output][u]});
      to = settled(to + p.walk.step[array]);
    }
  }
}

// Element j of the sequence that is read, or of the one that is written: bands count interleaved.
template <class Stored, bool kBands, class T>
__device__ __forceinline__ Stored* element(const DirectParams<T>& p, const Visit& visit,
                                           int64_t j) {
  const int array = kBands ? j & 1 : kSignal;
  return p.data[array] ? p.template address<Stored>(visit, array, kBands ? j >> 1 : j) : nullptr;
}

// Output j before any folding. It may lie beyond the ends.
template <class Stored, bool kSynthesis, class T>
__device__ __forceinline__ T unfolded(const DirectParams<T>& p, const Visit& visit, int64_t j) {
  const auto stored = [&](int64_t i) {
    const Stored* at = element<Stored, kSynthesis>(p, visit, i);
    return at ? widen(read(at)) : T{0};
  };
  const auto extended = [&](int64_t i) {
    if (static_cast<uint64_t>(i) < static_cast<uint64_t>(p.inputs)) return stored(i);
    if (p.folds) return T{0};
    const Extension e = extend_far(p.line.mode, i, p.inputs);
    T value = e.weight ? static_cast<T>(e.weight) * stored(e.index) : T{0};
    if (e.first) value += static_cast<T>(e.first) * stored(0);
    if (e.last) value += static_cast<T>(e.last) * stored(p.inputs - 1);
    return value;
  };
  const Line& line = p.line;
  T sum = 0;
#pragma unroll 1
  for (int k = 0; k < line.taps; ++k) {
    const Vector<T, 2> taps = read(shared_taps<T>() + k);
    const int64_t shift = line.offset + line.dilation * k;
    if constexpr (kSynthesis) {
      if ((j - shift) & (line.stride - 1)) continue;
      const int64_t low = line.stride == 2 ? j - shift : 2 * (j - shift);
#pragma unroll 1
      for (int half = 0; half < 2; ++half) {
        sum += (half ? taps.at[1] : taps.at[0]) * extended(low + half);
      }
    } else {
      sum += (j & 1 ? taps.at[1] : taps.at[0]) * extended(line.stride * (j >> 1) + shift);
    }
  }
  return sum;
}

// Output j of any pass. With folds, it also gets its share of each output beyond the ends. One loop
// takes j itself, as step -1, and then those, so that unfolded() is inlined only once.
template <class Stored, bool kSynthesis, class T>
__device__ __forceinline__ T output(const DirectParams<T>& p, const Visit& visit, int64_t j) {
  const int64_t n = p.outputs, beyond = p.before + p.after;
  if (j == n) {
    const Stored* carried = element<Stored, kSynthesis>(p, visit, p.inputs);
    return carried ? p.carry * widen(read(carried)) : T{0};
  }
  const bool near = j <= p.margin || j >= n - 1 - p.margin;
  T sum = 0;
#pragma unroll 1
  for (int64_t step = -1; step < (near ? beyond : 0); ++step) {
    int64_t from = j, weight = 1;
    if (step >= 0) {
      from = step < p.before ? -1 - step : n + step - p.before;
      const Extension e = extend_far(p.line.mode, from, n);
      weight = (e.index == j) * e.weight + (j == 0) * e.first + (j == n - 1) * e.last;
    }
    if (weight) sum += static_cast<T>(weight) * unfolded<Stored, kSynthesis>(p, visit, from);
  }
  return sum;
}

template <class Stored, bool kSynthesis>
__global__ void __launch_bounds__(kThreads, 1)
    direct_kernel(TORCHDWT_PARAMS DirectParams<Compute<Stored>> p) {
  using T = Compute<Stored>;
#pragma unroll 1
  for (int k = threadIdx.x; k < p.line.taps; k += kThreads) {
    Vector<T, 2> taps;
    TORCHDWT_UNROLL for (int half = 0; half < 2; ++half) {
      const int at = half * p.line.taps + k;
      taps.at[half] = p.gain[half] * (p.tensor ? read(p.tensor + at) : p.taps[at]);
    }
    write(shared_taps<T>() + k, taps);
  }
  __syncthreads();

  const uint32_t thread = blockIdx.x * kThreads + threadIdx.x;
  if (thread >= p.walk.threads()) return;
  Visit visit = p.walk.visit(thread);
  if (visit.alike && visit.count == kRepeats<T, kSynthesis> &&
      (p.period || p.walk.is_inner(visit.position))) {
    return filter_repeats<Stored, kSynthesis>(p, visit);
  }
  constexpr int kOutputs = kSynthesis ? 1 : 2;
#pragma unroll 1
  for (; visit.count > 0; --visit.count, p.walk.advance(visit)) {
#pragma unroll 1
    for (int64_t j = kOutputs * visit.position; j < kOutputs * (visit.position + 1); ++j) {
      Stored* const to = element<Stored, !kSynthesis>(p, visit, j);
      if (!to || j >= p.written) continue;
      write(to, narrow<Stored>(output<Stored, kSynthesis>(p, visit, j)));
    }
  }
}

template <class Stored>
class Direct : public Kernel {
 public:
  explicit Direct(const Pass& pass) : synthesis_(pass.synthesis()) {
    const Axis& axis = pass.axes[0];
    DirectParams<T>& p = params_;
    p.line = Line(pass);
    p.inputs = axis.extended_length(synthesis_);
    p.outputs = axis.extended_length(!synthesis_);
    p.folds = axis.folds;
    if (axis.folds) count_outputs_beyond_ends(axis.taps);
    const int64_t margin = axis.folds ? p.margin + 3 : 0;
    p.walk = Walk(pass, synthesis_ ? kRepeats<T, true> : kRepeats<T, false>, margin);
    p.written = axis.output_length(synthesis_);
    p.start = synthesis_ ? -axis.taps.offset : axis.taps.offset;
    const int64_t samples = axis.signal_length;
    if (axis.mode == Mode::periodic && !axis.folds && axis.taps.dilation <= samples &&
        axis.coefficient_length * axis.taps.stride == 2 * samples &&
        axis.coefficient_length % 2 == 0) {
      p.period = synthesis_ ? axis.band_length(0) : samples;
      p.start = floor_mod(p.start, samples);
    }
    for (int h = 0; h < 2; ++h) {
      const int64_t stride = synthesis_ ? -p.line.strides[h] : p.line.strides[kSignal];
      p.tap_step[0][h] = axis.taps.dilation * stride;
      p.tap_step[1][h] = (axis.taps.dilation - p.period) * stride;
      p.gain[h] = static_cast<T>(pass.bands[h].gain);
    }
    p.carry = static_cast<T>(axis.carry * pass.bands[0].gain);
    require(axis.taps.values.size() <= std::size(p.taps), "taps this many must come in a tensor");
    std::ranges::copy(axis.taps.values, p.taps);
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    DirectParams<T> p = params_;
    if (p.walk.threads() == 0) return;
    std::copy_n(addresses->bands, 2, p.data);
    p.data[kSignal] = addresses->signal;
    p.tensor = reinterpret_cast<const T*>(addresses->taps[0]);
    launch(executor, synthesis_ ? direct_kernel<Stored, true> : direct_kernel<Stored, false>,
           ceil_div(p.walk.threads(), kThreads), kThreads, 2 * p.line.taps * sizeof(T), p);
  }

 private:
  using T = Compute<Stored>;

  // An upper bound is enough: an output that no input reaches folds a zero.
  void count_outputs_beyond_ends(const Taps& taps) {
    DirectParams<T>& p = params_;
    const int64_t reach = taps.dilation * (taps.length - 1);
    const int64_t first = synthesis_ ? taps.offset : -2 * (taps.offset + reach) / taps.stride - 2;
    const int64_t end = synthesis_ ? taps.stride * ceil_div(p.inputs, 2) + taps.offset + reach
                                   : 2 * (p.inputs - taps.offset) / taps.stride + 2;
    p.before = std::max<int64_t>(-first, 0);
    p.after = std::max<int64_t>(end - p.outputs, 0);
    p.margin = p.line.mode == Mode::constant ? 0 : p.before + p.after + 2;
  }

  bool synthesis_;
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
