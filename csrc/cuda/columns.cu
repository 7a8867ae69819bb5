// A level along two axes, a column to a thread. It serves what the tiles of planes.cu do not suit:
// a stride of 1, whose halos grow with the dilation, and channels last, where a tile has room for
// only part of each cache line.
//
// A thread owns a *segment*: some outputs of one column, a dilation apart. First it filters along
// each input row that they need, straight from global memory, where its neighbours' loads are in
// cache. That leaves two halves for each row, its *strip*. Then it filters down the strip:
//
//     input rows  x . x . x . x        strip  lo hi        segment  y
//                 x . x . x . x   ->          lo hi   ->            y
//                 x . x . x . x               lo hi
//
// A strip is in shared memory only so that it can be indexed: no other thread reads it. The one
// barrier protects the taps.
#include "cuda/filters.h"
#include "cuda/timing.h"
#include "cuda/transfer.cuh"

namespace torchdwt::cuda {
namespace {

constexpr int kLongestFilter = 16;  // beyond it, filtering the halo rows costs more than it saves
constexpr int kLongestStrip = 40;
constexpr int kResidentBlocks = 6;  // that a processor must have registers for
constexpr int kRows = 8;            // that a thread filters at once, to have their loads in flight
constexpr int kOutputs = 4;         // that it makes at once, to share the loads of the taps

template <class T>
constexpr int kBlock = 512 / sizeof(T);

// Output p of an axis is a sum of `terms` inputs a dilation apart, from first_input(p) on.
struct ColumnAxis {
  int inputs, outputs;  // in each array
  int taps, terms, stride, dilation, offset;
  int tap_step;  // from a term's tap to the next one's
  // Before the start, input j is the one at before + slope * j; after the end, likewise.
  int before, after, slope;
  int zero;  // or else it is zero

  ColumnAxis() = default;
  ColumnAxis(const Axis& axis, bool synthesis)
      : inputs(static_cast<int>(synthesis ? axis.band_length(0) : axis.signal_length)),
        outputs(static_cast<int>(synthesis ? axis.signal_length : axis.band_length(0))),
        taps(static_cast<int>(axis.taps.length)),
        terms(static_cast<int>(synthesis ? taps / axis.taps.stride : taps)),
        stride(static_cast<int>(axis.taps.stride)),
        dilation(static_cast<int>(axis.taps.dilation)),
        offset(static_cast<int>(axis.taps.offset)),
        tap_step(synthesis ? -stride : 1),
        zero(axis.mode == Mode::zero) {
    const auto source = [&](int j) { return static_cast<int>(extend(axis.mode, j, inputs).index); };
    slope = source(-1) - source(-2);
    before = source(-1) + slope;
    after = source(inputs) - slope * inputs;
  }

  template <bool kSynthesis>
  TORCHDWT_INLINE int first_input(int p) const {
    return kSynthesis ? ((p - offset) >> (stride - 1)) - dilation * (terms - 1)
                      : stride * p + offset;
  }
  // Synthesis meets its taps from the last, and with a stride of 2 only every other one.
  template <bool kSynthesis>
  __device__ __forceinline__ int first_tap(int p) const {
    return kSynthesis ? taps - stride + ((p - offset) & (stride - 1)) : 0;
  }

  __device__ __forceinline__ bool has(int j) const {
    return static_cast<unsigned>(j) < static_cast<unsigned>(inputs);
  }
  __device__ __forceinline__ uint32_t source(int j) const {
    return has(j) ? j : (j < 0 ? before : after) + slope * j;
  }
};

// The signal or a band. Its two strides count bytes.
struct ColumnArray {
  char* data;
  Entries planes;
  uint32_t row_stride, column_stride;
};

template <class T>
struct ColumnParams {
  uint32_t threads;
  // Of a thread's index, fastest first. A lane is a plane among its neighbours in memory, and the
  // phase is the segment's first row modulo the dilation. What is left numbers the groups of lanes.
  Divisor lanes, columns, phases, segments;
  int segment;  // its outputs
  ColumnAxis down, across;
  ColumnArray signal, bands[4];
  T gain[4];
  int missing[4];       // another band then stands in with a gain of 0, so that loads need no test
  const T* tensors[2];  // hold the taps of each axis, unless they are null
  T taps[2][2 * kLongestFilter];
};

template <class Stored, bool kSynthesis>
class Segment {
 public:
  using T = Compute<Stored>;
  using Halves = Vector<T, 2>;

  // Shared memory holds both halves of each tap, for each axis, and then the strips side by side.
  static __device__ __forceinline__ Halves* taps(int axis) {
    return reinterpret_cast<Halves*>(shared_memory) + axis * kLongestFilter;
  }

  __device__ __forceinline__ Segment(const ColumnParams<T>& p, uint32_t thread)
      : p_(p), strip_(taps(2) + threadIdx.x) {
    const int lane = take(thread, p.lanes);
    column_ = take(thread, p.columns);
    row_ = take(thread, p.phases);
    row_ += take(thread, p.segments) * p.segment * p.down.dilation;
    plane_ = thread * p.lanes.value + lane;
    const int left = larger(p.down.outputs - row_, 0);
    count_ = smaller<int>(p.phases.quotient(left + p.down.dilation - 1), p.segment);
  }

  __device__ __forceinline__ bool empty() const { return count_ == 0; }

  __device__ __forceinline__ void fill_strip() const {
    const ColumnAxis& down = p_.down;
    char* planes[kArraysIn];
    TORCHDWT_UNROLL for (int k = 0; k < kArraysIn; ++k) planes[k] = settled(plane_of(input(k)));
    const int last = down.first_input<kSynthesis>(row_ + (count_ - 1) * down.dilation) +
                     (down.terms - 1) * down.dilation;
    Halves* to = strip_;
#pragma unroll 1
    for (int row = down.first_input<kSynthesis>(row_); row <= last; row += kRows * down.dilation) {
      uint32_t rows[kRows];
      TORCHDWT_UNROLL for (int u = 0; u < kRows; ++u) rows[u] =
          smaller(row + u * down.dilation, last);
      const bool inside = down.has(row) && down.has(rows[kRows - 1]);
      if (!inside) {
        TORCHDWT_UNROLL for (int u = 0; u < kRows; ++u) rows[u] = settled(down.source(rows[u]));
      }
      Halves sums[kRows] = {};
      filter_rows(planes, rows, sums);
      if (!inside && down.zero) {
        TORCHDWT_UNROLL for (int u = 0; u < kRows; ++u) {
          if (!down.has(row + u * down.dilation)) sums[u] = {};
        }
      }
      TORCHDWT_UNROLL for (int u = 0; u < kRows; ++u) write(to + u * kBlock<T>, sums[u]);
      to += kRows * kBlock<T>;
    }
  }

  // Outputs that are made at once meet the same taps: in a synthesis, they are a stride apart.
  __device__ __forceinline__ void filter_strip() const {
    const ColumnAxis& down = p_.down;
    const int apart = kSynthesis ? down.stride : 1;
    char* columns[kArraysOut];
    TORCHDWT_UNROLL for (int k = 0; k < kArraysOut; ++k) {
      columns[k] = settled(advanced(plane_of(output(k)), column_, output(k).column_stride));
    }
#pragma unroll 1
    for (int first = 0; first < apart; ++first) {
      const int skipped =
          down.first_input<kSynthesis>(row_ + first) - down.first_input<kSynthesis>(row_);
      const Halves* from = strip_ + skipped * kBlock<T>;
      const int first_tap = settled(down.first_tap<kSynthesis>(row_ + first));
      const int step = (kSynthesis ? 1 : down.stride) * kBlock<T>;
#pragma unroll 1
      for (int i = first; i < count_; i += kOutputs * apart, from += kOutputs * step) {
        T sums[kOutputs][kArraysOut] = {};
        filter_down(from, step, first_tap, sums);
        TORCHDWT_UNROLL for (int v = 0; v < kOutputs; ++v) {
          if (i + v * apart >= count_) break;
          store(columns, row_ + (i + v * apart) * down.dilation, sums[v]);
        }
      }
    }
  }

 private:
  static constexpr int kArraysIn = kSynthesis ? 4 : 1, kArraysOut = kSynthesis ? 1 : 4;

  __device__ __forceinline__ const ColumnArray& input(int k) const {
    return kSynthesis ? p_.bands[k] : p_.signal;
  }
  __device__ __forceinline__ const ColumnArray& output(int k) const {
    return kSynthesis ? p_.signal : p_.bands[k];
  }
  __device__ __forceinline__ char* plane_of(const ColumnArray& array) const {
    return array.data + array.planes.offset(plane_) * sizeof(Stored);
  }

  // The halves are those of the columns in an analysis, and those of the rows in a synthesis.
  __device__ __forceinline__ void filter_rows(char* const (&planes)[kArraysIn],
                                              const uint32_t (&rows)[kRows],
                                              Halves (&sums)[kRows]) const {
    const ColumnAxis& across = p_.across;
    int column = across.first_input<kSynthesis>(column_);
    const Halves* tap = taps(1) + across.first_tap<kSynthesis>(column_);
#pragma unroll 1
    for (int term = 0; term < across.terms;
         ++term, column += across.dilation, tap += across.tap_step) {
      if (across.zero && !across.has(column)) continue;
      const uint32_t source = settled(across.source(column));
      const Halves weights = read(tap);
      Stored values[kArraysIn][kRows];
      TORCHDWT_UNROLL for (int k = 0; k < kArraysIn; ++k) {
        char* const top = settled(advanced(planes[k], source, input(k).column_stride));
        TORCHDWT_UNROLL for (int u = 0; u < kRows; ++u) {
          values[k][u] = read(reinterpret_cast<const Stored*>(
              advanced(top, settled(rows[u]), input(k).row_stride)));
        }
      }
      TORCHDWT_UNROLL for (int k = 0; k < (kSynthesis ? 4 : 2); ++k) {
        const T weight = kSynthesis ? p_.gain[k] * weights.at[k % 2] : weights.at[k % 2];
        TORCHDWT_UNROLL for (int u = 0; u < kRows; ++u) {
          sums[u].at[kSynthesis ? k / 2 : k] += weight * widen(values[kSynthesis ? k : 0][u]);
        }
      }
    }
  }

  __device__ __forceinline__ void filter_down(const Halves* from, int step, int first_tap,
                                              T (&sums)[kOutputs][kArraysOut]) const {
    const Halves* tap = taps(0) + first_tap;
    const Halves* const end = from + p_.down.terms * kBlock<T>;
    const int tap_step = kSynthesis ? p_.down.tap_step : 1;
#pragma unroll 1
    do {
      const Halves weights = read(tap);
      TORCHDWT_UNROLL for (int v = 0; v < kOutputs; ++v) {
        const Halves x = read(from + v * step);
        TORCHDWT_UNROLL for (int k = 0; k < (kSynthesis ? 2 : 4); ++k) {
          sums[v][kSynthesis ? 0 : k] += weights.at[kSynthesis ? k : k / 2] * x.at[k % 2];
        }
      }
      tap += tap_step;
      from += kBlock<T>;
    } while (from != end);
  }

  __device__ __forceinline__ void store(char* const (&columns)[kArraysOut], uint32_t row,
                                        const T (&sums)[kArraysOut]) const {
    TORCHDWT_UNROLL for (int k = 0; k < kArraysOut; ++k) {
      if (!kSynthesis && p_.missing[k]) continue;
      char* const to = advanced(columns[k], settled(row), output(k).row_stride);
      write_narrowed(reinterpret_cast<Stored*>(to),
                     Vector<T, 1>{kSynthesis ? sums[k] : p_.gain[k] * sums[k]});
    }
  }

  const ColumnParams<T>& p_;
  Halves* strip_;
  uint32_t plane_, column_;
  int row_, count_;  // of its first output, and how many it has
};

template <class Stored, bool kSynthesis>
__global__ void __launch_bounds__(kBlock<Compute<Stored>>, kResidentBlocks)
    columns_kernel(TORCHDWT_PARAMS ColumnParams<Compute<Stored>> p) {
  using Own = Segment<Stored, kSynthesis>;
  const int axis = threadIdx.x / kWarp, k = threadIdx.x % kWarp;
  const int length = axis ? p.across.taps : p.down.taps;
  if (axis < 2 && k < length) {
    typename Own::Halves tap;
    TORCHDWT_UNROLL for (int half = 0; half < 2; ++half) {
      const int at = half * length + k;
      tap.at[half] = p.tensors[axis] ? read(p.tensors[axis] + at) : p.taps[axis][at];
    }
    write(Own::taps(axis) + k, tap);
  }
  __syncthreads();

  const uint32_t thread = blockIdx.x * blockDim.x + threadIdx.x;
  if (thread >= p.threads) return;
  const Own segment(p, thread);
  if (segment.empty()) return;
  segment.fill_strip();
  segment.filter_strip();
}

// Whether an input beyond the ends is zero, or one input that ColumnAxis::source() finds.
bool suits(const Axis& axis, bool synthesis) {
  const Taps& taps = axis.taps;
  if (axis.folds || axis.carry != 0 || axis.coefficient_length % 2 != 0 ||
      taps.length > kLongestFilter || std::min(axis.signal_length, axis.band_length(0)) < 3 ||
      std::max({axis.signal_length, axis.coefficient_length, std::abs(taps.offset),
                kLongestStrip * taps.dilation}) >= 1 << 29) {
    return false;
  }
  const ColumnAxis own(axis, synthesis);
  const auto first = [&](int p) {
    return synthesis ? own.first_input<true>(p) : own.first_input<false>(p);
  };
  const int last = first(own.outputs - 1) + (own.terms - 1) * own.dilation;
  const bool near = -first(0) < own.inputs && last < 2 * own.inputs - 1;
  switch (axis.mode) {
    case Mode::zero: return true;
    case Mode::periodic: return near;
    case Mode::periodization: return near && !synthesis && own.inputs % 2 == 0;
    case Mode::symmetric:
    case Mode::reflect:
    case Mode::constant: return near && !synthesis;
    default: return false;
  }
}

template <class Stored>
class Columns : public Kernel {
 public:
  Columns(const Pass& pass, Gpu gpu)
      : synthesis_(pass.synthesis()),
        present_(std::ranges::find(pass.bands, false, &Array::missing) - pass.bands.begin()) {
    ColumnParams<T>& p = params_;
    p.down = ColumnAxis(pass.axes[0], synthesis_);
    p.across = ColumnAxis(pass.axes[1], synthesis_);
    p.signal = array_of(pass, pass.signal);
    for (int k = 0; k < 4; ++k) {
      p.missing[k] = pass.bands[k].missing();
      p.bands[k] = array_of(pass, pass.bands[p.missing[k] ? present_ : k]);
      p.gain[k] = p.missing[k] ? 0 : static_cast<T>(pass.bands[k].gain);
    }
    for (int k = 0; k < 2; ++k) std::ranges::copy(pass.axes[k].taps.values, p.taps[k]);
    p.lanes = Divisor(lanes_of(pass));
    p.columns = Divisor(p.across.outputs);
    p.phases = Divisor(p.down.dilation);
    choose_segments(pass, gpu);
    p.threads = static_cast<uint32_t>(threads_);
  }

  bool fits() const { return threads_ <= INT32_MAX; }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    ColumnParams<T> p = params_;
    p.signal.data = addresses->signal;
    for (int k = 0; k < 4; ++k) p.bands[k].data = addresses->bands[p.missing[k] ? present_ : k];
    for (int k = 0; k < 2; ++k) p.tensors[k] = reinterpret_cast<const T*>(addresses->taps[k]);
    launch(executor, synthesis_ ? columns_kernel<Stored, true> : columns_kernel<Stored, false>,
           ceil_div(threads_, kBlock<T>), kBlock<T>, shared_bytes_, p);
  }

 private:
  using T = Compute<Stored>;

  static ColumnArray array_of(const Pass& pass, const Array& array) {
    return {nullptr, Entries(pass, array),
            static_cast<uint32_t>(array.axis_stride[0] * sizeof(Stored)),
            static_cast<uint32_t>(array.axis_stride[1] * sizeof(Stored))};
  }

  // One cache line of planes, if that divides them: a block then spans more columns, which share
  // their inputs.
  static int64_t lanes_of(const Pass& pass) {
    if (!planes_are_neighbours(pass.signal)) return 1;
    const int64_t all = pass.batch_size.back(), line = kLineBytes / sizeof(Stored);
    return all % line ? all : line;
  }

  // A long strip has little halo, and pays for finding it. A short one leaves room for more warps.
  void choose_segments(const Pass& pass, Gpu gpu) {
    ColumnParams<T>& p = params_;
    const int terms = p.down.terms;
    const int spread = synthesis_ ? p.down.stride : 1, step = synthesis_ ? 1 : p.down.stride;
    const int64_t outputs = ceil_div(p.down.outputs, p.down.dilation);
    double least = INFINITY;
    for (int rows = kLongestStrip; rows >= 2 * terms; rows -= kRows) {
      const int64_t segments = ceil_div(outputs, spread * ((rows - terms) / step) + (spread == 1));
      const int segment = static_cast<int>(ceil_div(outputs, segments));
      // The last outputs that are made at once may be spare, and read beyond the filled rows.
      const int64_t made = round_up(ceil_div(segment, spread), kOutputs);
      const int64_t strip = std::max<int64_t>(rows, step * (made - 1) + terms + spread - 1);
      const int bytes = static_cast<int>(2 * sizeof(T) * (2 * kLongestFilter + strip * kBlock<T>));
      const int64_t threads = pass.batch_count() * p.across.outputs * p.down.dilation * segments;
      const double time = cycles(gpu, threads, bytes, rows, segment, made * spread);
      if (bytes > kSharedBytes || time >= least) continue;
      least = time;
      p.segments = Divisor(segments);
      p.segment = segment;
      threads_ = threads;
      shared_bytes_ = bytes;
    }
  }

  // From rough counts of a thread's instructions.
  double cycles(Gpu gpu, int64_t threads, int shared_bytes, int rows, int segment,
                int64_t made) const {
    const ColumnParams<T>& p = params_;
    const int in = synthesis_ ? 4 : 1, out = 5 - in, warps = kBlock<T> / kWarp;
    const double thread = 300 + rows * (10 + p.across.terms * (4 + 3 * in)) + segment * 5 * out +
                          made * (5 + p.down.terms * (3 + out));
    const double stored = 1.0 * threads * segment * out * sizeof(Stored);
    const double loaded = 1.0 * threads * rows * sizeof(Stored) *
                          (synthesis_ ? 4.0 / p.across.stride : p.across.stride);
    LaunchWork work{};  // nvcc 12.0 cannot take designated initialisers here
    work.blocks = ceil_div(threads, kBlock<T>);
    work.warps = warps;
    work.most_warps = kResidentBlocks * warps;
    work.shared_bytes = shared_bytes;
    work.block = {warps * thread, thread};
    work.bytes = stored * (p.down.stride == 2 ? 2 : 5.0 / out);
    work.lines = (loaded + stored) / kLineBytes;
    return launch_cycles(gpu, work);
  }

  bool synthesis_;
  int64_t present_;  // a band that is not missing
  ColumnParams<T> params_{};
  int64_t threads_;
  int shared_bytes_;
};

}  // namespace

std::unique_ptr<Kernel> prepare_columns(const Pass& pass, Gpu gpu) {
  const auto near = [&](const Array& array) {
    return std::max(array.axis_stride[0], array.axis_stride[1]) * size_of(pass.dtype) <= UINT32_MAX;
  };
  std::unique_ptr<Kernel> kernel;
  if (!suits(pass.axes[0], pass.synthesis()) || !suits(pass.axes[1], pass.synthesis()) ||
      !near(pass.signal) || !std::ranges::all_of(pass.bands, near) ||
      std::ranges::all_of(pass.bands, &Array::missing)) {
    return kernel;
  }
  visit_floating(pass.dtype, [&](auto stored) {
    auto columns = std::make_unique<Columns<decltype(stored)>>(pass, gpu);
    if (columns->fits()) kernel = std::move(columns);
  });
  return kernel;
}

}  // namespace torchdwt::cuda
