// Deals the positions of a one-axis pass to threads that read global memory directly.
//
// Finding a position's addresses costs more than filtering there. So a thread repeats its work on
// several entries of one dim, with the same taps and the same extension, a fixed step apart.
#pragma once

#include "cuda/convert.cuh"

namespace torchdwt::cuda {

constexpr int kRepeats = 16;
constexpr int kSignal = 2;  // among the arrays, after the two bands

// core/boundary.h's extension, kept out of line: it is long, and few positions need it.
#if defined(__CUDACC__)
static __device__ __noinline__
#else
inline
#endif
    Extension extend_far(Mode mode, int64_t j, int64_t n) {
  return extend(mode, j, n);
}

// One axis of a pass, as a kernel parameter.
struct Line {
  int64_t lengths[3], strides[3];  // of the arrays; strides count bytes
  int64_t dilation, offset;
  int stride, taps;
  Mode mode;

  Line() = default;
  explicit Line(const Pass& pass) {
    const Axis& axis = pass.axes[0];
    for (int k = 0; k < 3; ++k) {
      lengths[k] = k == kSignal ? axis.signal_length : axis.band_length(k);
      strides[k] =
          (k == kSignal ? pass.signal : pass.bands[k]).axis_stride[0] * size_of(pass.dtype);
    }
    dilation = axis.taps.dilation;
    offset = axis.taps.offset;
    stride = static_cast<int>(axis.taps.stride);
    taps = static_cast<int>(axis.taps.length);
    mode = axis.mode;
  }
};

// A thread's share: `count` repeats, of which the first has this position and these lines.
struct Visit {
  int64_t position;
  int64_t line[3];  // bytes
  int count;
  bool alike;  // the repeats differ only by Walk::step
};

class Walk {
 public:
  int step[3];            // bytes from one repeat to the next
  int64_t line_step[3];   // the same, without what the position adds
  int64_t position_step;  // 0 unless the axis is what repeats

  Walk() = default;

  // Positions count the signal's samples if `by_signal`, or else a band's. Those from `inner_begin`
  // to `inner_end` have nothing to do with the ends.
  Walk(const Pass& pass, bool by_signal, int64_t inner_begin, int64_t inner_end)
      : inner_begin_(inner_begin), inner_end_(inner_end) {
    const Line line(pass);
    const Array* arrays[3] = {&pass.bands[0], &pass.bands[1], &pass.signal};
    std::vector<Dim> dims{{line.lengths[by_signal ? kSignal : 0], {}, 1, line.strides[kSignal]}};
    for (size_t d = pass.batch_size.size(); d-- > 0;) {
      Dim& dim = dims.emplace_back(Dim{pass.batch_size[d], {}, 0, 0});
      for (int k = 0; k < 3; ++k) dim.bytes[k] = arrays[k]->batch_stride[d] * size_of(pass.dtype);
      dim.order = dim.bytes[kSignal];
    }
    std::ranges::stable_sort(dims, {}, &Dim::order);
    split(dims, line, by_signal);
    for (const Dim& dim : dims) {
      threads_ *= dim.size;
      if (dim.size == 1) continue;
      sizes_[rank_] = Divisor(std::clamp<int64_t>(dim.size, 1, INT32_MAX));
      std::ranges::copy(dim.bytes, bytes_[rank_]);
      positions_[rank_] = dim.position;
      entries_[rank_++] = dim.entry;
    }
    require(threads_ <= INT32_MAX, "the tensor needs more threads than a launch can count");
  }

  TORCHDWT_INLINE int64_t threads() const { return threads_; }

  __device__ __forceinline__ bool is_inner(int64_t position) const {
    return position >= inner_begin_ && position < inner_end_;
  }

  // To the next repeat, for those that go one at a time.
  __device__ __forceinline__ void advance(Visit& v) const {
    v.position += position_step;
    TORCHDWT_UNROLL for (int k = 0; k < 3; ++k) v.line[k] += line_step[k];
  }

  __device__ __forceinline__ Visit visit(uint32_t thread) const {
    Visit v{};
    int64_t entry = 0;
    TORCHDWT_UNROLL for (int d = 0; d < kMaxDims; ++d) {
      if (d == rank_) break;
      const uint32_t index = take(thread, sizes_[d]);
      TORCHDWT_UNROLL for (int k = 0; k < 3; ++k) v.line[k] += index * bytes_[d][k];
      v.position += index * positions_[d];
      entry += index * entries_[d];
    }
    const int64_t left = larger<int64_t>(repeated_ - entry, 0);
    const int near = static_cast<int>(smaller<int64_t>(left, kRepeats * spacing_.value));
    v.count = spacing_.quotient(near + spacing_.value - 1);
    const int64_t last = v.position + (v.count - 1) * position_step;
    v.alike = steps_fit_ && (!position_step || (is_inner(v.position) && is_inner(last)));
    return v;
  }

 private:
  static constexpr int kMaxDims = kMaxBatchDims + 2;

  struct Dim {
    int64_t size, bytes[3], position, order;
    int64_t entry = 0;  // how far it moves along the dim that repeats
  };

  // Repeats leave room between them for neighbouring threads, where those are neighbours in memory.
  // They are an even number apart, so that they meet the same taps.
  static int64_t spacing_for(const Dim& dim, bool innermost) {
    const int64_t spacing = innermost ? std::clamp<int64_t>(dim.size / kRepeats, 1, kThreads) : 1;
    return dim.position ? round_up(spacing, 2) : spacing;
  }

  // Roughly the share of the work that would go one repeat at a time, or to scattered addresses.
  double waste(const Dim& dim, bool innermost) const {
    const int64_t spacing = spacing_for(dim, innermost), chunk = spacing * kRepeats;
    const int64_t edges = dim.position ? inner_begin_ + dim.size - inner_end_ : 0;
    const int64_t slow =
        dim.size % chunk + std::min(edges * kRepeats, edges ? 2 * chunk + edges : 0);
    return 1.0 * slow / std::max<int64_t>(dim.size, 1) + (innermost ? 1.0 / spacing : 0);
  }

  // Chooses the dim that repeats, and makes it (chunk, repeat, neighbour).
  void split(std::vector<Dim>& dims, const Line& line, bool by_signal) {
    const auto at = std::ranges::min_element(
        dims, {}, [&](const Dim& dim) { return waste(dim, &dim == &dims[0]); });
    const int64_t spacing = spacing_for(*at, at == dims.begin()), chunk = spacing * kRepeats;
    repeated_ = at->size;
    spacing_ = Divisor(spacing);
    position_step = at->position * spacing;
    Dim chunks{ceil_div(at->size, chunk), {}, at->position * chunk, 0, chunk};
    for (int k = 0; k < 3; ++k) {
      const int64_t samples = by_signal ? position_step : position_step * line.stride;
      line_step[k] = at->bytes[k] * spacing;
      const int64_t bytes =
          line_step[k] + line.strides[k] * samples / (k == kSignal ? 1 : line.stride);
      steps_fit_ &= bytes <= INT32_MAX;
      step[k] = static_cast<int>(bytes);
      chunks.bytes[k] = at->bytes[k] * chunk;
    }
    at->size = spacing;
    at->entry = 1;
    dims.insert(at + 1, chunks);
  }

  int rank_ = 0;
  Divisor sizes_[kMaxDims], spacing_;
  int64_t bytes_[kMaxDims][3], positions_[kMaxDims], entries_[kMaxDims];
  int64_t threads_ = 1, repeated_, inner_begin_, inner_end_;
  bool steps_fit_ = true;
};

// For an analysis. A position is inner if its taps fall inside the signal, with `margin` to spare.
inline Walk walk_bands(const Pass& pass, int64_t margin) {
  const Axis& axis = pass.axes[0];
  const Taps& taps = axis.taps;
  const int64_t room =
      axis.extended_length(false) - taps.offset - taps.dilation * (taps.length - 1);
  const int64_t begin = ceil_div(std::max<int64_t>(-taps.offset, 0), taps.stride);
  const int64_t end = std::min(room / taps.stride, axis.extended_length(true) / 2);
  return Walk(pass, false, begin + margin, end - margin);
}

// The same for a synthesis.
inline Walk walk_signal(const Pass& pass, int64_t margin) {
  const Axis& axis = pass.axes[0];
  const Taps& taps = axis.taps;
  const int64_t begin = std::max<int64_t>(taps.offset + taps.dilation * (taps.length - 1), 0);
  const int64_t end = axis.extended_length(true) / 2 * taps.stride + taps.offset;
  return Walk(pass, true, begin + margin, std::min(end, axis.extended_length(false)) - margin);
}

}  // namespace torchdwt::cuda
