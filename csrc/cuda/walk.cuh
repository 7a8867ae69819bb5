// Deals the positions of a one-axis pass to threads that read global memory directly.
//
// Finding a position's addresses costs more than filtering there. So a thread *repeats* its work on
// several entries of one dim, a fixed step apart, and together they are its *visit*. That dim is
// cut into chunks, in which neighbouring threads take neighbouring entries. With a spacing of 3:
//
//     entry     0 1 2 3 4 5 6 7 8 | 9 ...
//     thread    0 1 2 0 1 2 0 1 2 | 3 ...
#pragma once

#include "cuda/convert.cuh"

namespace torchdwt::cuda {

constexpr int kSignal = 2;  // among the arrays, after the two bands

#if defined(__CUDACC__)
#define TORCHDWT_OUT_OF_LINE static __device__ __noinline__
#else
#define TORCHDWT_OUT_OF_LINE inline
#endif

// The code of extend() is long and few positions need it, so it is called and not inlined.
TORCHDWT_OUT_OF_LINE Extension extend_far(Mode mode, int64_t j, int64_t n) {
  return extend(mode, j, n);
}

// The axis of a pass, as a kernel parameter.
struct Line {
  int64_t lengths[3], strides[3];  // of the arrays
  int64_t dilation, offset;
  int stride, taps;
  Mode mode;

  Line() = default;
  explicit Line(const Pass& pass) {
    const Axis& axis = pass.axes[0];
    for (int k = 0; k < 3; ++k) {
      lengths[k] = k == kSignal ? axis.signal_length : axis.band_length(k);
      strides[k] = (k == kSignal ? pass.signal : pass.bands[k]).axis_stride[0];
    }
    dilation = axis.taps.dilation;
    offset = axis.taps.offset;
    stride = static_cast<int>(axis.taps.stride);
    taps = static_cast<int>(axis.taps.length);
    mode = axis.mode;
  }
};

// A thread's share: `count` repeats, of which the first has this position in these lines.
struct Visit {
  int64_t position;
  int64_t line[3];  // the offset of the line in each array
  int count;
  bool
      alike;  // the repeats meet the ends in the same way, and their addresses are Walk::step apart
};

// Positions count what the pass writes, or a band's coefficients for a correlation.
class Walk {
 public:
  uint32_t step[3];  // from one repeat to the next, in each array

  Walk() = default;

  // `margin` positions at each end are not inner, whatever their taps meet.
  Walk(const Pass& pass, int repeats, int64_t margin) : repeats_(repeats) {
    find_inner(pass, margin);
    const Line line(pass);
    const Array* arrays[3] = {&pass.bands[0], &pass.bands[1], &pass.signal};
    std::vector<Dim> dims{
        {line.lengths[pass.synthesis() ? kSignal : 0], {}, 1, line.strides[kSignal]}};
    for (size_t d = pass.batch_size.size(); d-- > 0;) {
      Dim& dim = dims.emplace_back(Dim{pass.batch_size[d], {}, 0, pass.signal.batch_stride[d]});
      for (int k = 0; k < 3; ++k) dim.strides[k] = arrays[k]->batch_stride[d];
    }
    std::ranges::stable_sort(dims, {}, &Dim::order);
    split(dims, line, pass.synthesis());
    for (const Dim& dim : dims) {
      threads_ *= dim.size;
      if (dim.size <= 1) continue;
      require(threads_ <= INT32_MAX, "the tensor needs more threads than a launch can count");
      sizes_[rank_] = Divisor(dim.size);
      std::ranges::copy(dim.strides, strides_[rank_]);
      positions_[rank_] = static_cast<uint32_t>(dim.position);
      entries_[rank_] = static_cast<uint32_t>(dim.entry);
      ++rank_;
    }
  }

  TORCHDWT_INLINE uint32_t threads() const { return static_cast<uint32_t>(threads_); }

  // Whether the position's taps all meet the sequence itself.
  __device__ __forceinline__ bool is_inner(int64_t position) const {
    return position >= inner_begin_ && position < inner_end_;
  }

  __device__ __forceinline__ Visit visit(uint32_t thread) const {
    Visit v{};
    int64_t entry = 0;
    TORCHDWT_UNROLL for (int d = 0; d < kMaxDims; ++d) {
      if (d == rank_) break;
      const uint32_t index = take(thread, sizes_[d]);
      TORCHDWT_UNROLL for (int k = 0; k < 3; ++k) v.line[k] += index * strides_[d][k];
      v.position += uint64_t{index} * positions_[d];
      entry += uint64_t{index} * entries_[d];
    }
    const int64_t left = larger<int64_t>(repeated_ - entry, 0);
    const int near = static_cast<int>(smaller<int64_t>(left, repeats_ * spacing_.value));
    v.count = spacing_.quotient(near + spacing_.value - 1);
    v.alike = steps_fit_;
    if (position_step_) {
      v.alike &= is_inner(v.position) && is_inner(v.position + (v.count - 1) * position_step_);
    }
    return v;
  }

  // To the next repeat, for those that go one at a time.
  __device__ __forceinline__ void advance(Visit& v) const {
    v.position += position_step_;
    TORCHDWT_UNROLL for (int k = 0; k < 3; ++k) v.line[k] += line_step_[k];
  }

 private:
  static constexpr int kMaxDims = kMaxBatchDims + 2;

  // A digit of a thread's index, and what one step of it adds.
  struct Dim {
    int64_t size;
    int64_t strides[3];  // to the offset of the line
    int64_t position;    // to the position: 0 for a batch dim
    int64_t order;       // the signal's stride, by which the dims are sorted
    int64_t entry = 0;   // to the entry of the dim that repeats
  };

  void find_inner(const Pass& pass, int64_t margin) {
    const Axis& axis = pass.axes[0];
    const Taps& taps = axis.taps;
    const int64_t reach = taps.offset + taps.dilation * (taps.length - 1);
    const int64_t samples = axis.extended_length(false), pairs = axis.extended_length(true) / 2;
    if (pass.synthesis()) {
      inner_begin_ = std::max<int64_t>(reach, 0);
      inner_end_ = std::min(pairs * taps.stride + taps.offset, samples);
    } else {
      inner_begin_ = ceil_div(std::max<int64_t>(-taps.offset, 0), taps.stride);
      inner_end_ = std::min((samples - reach) / taps.stride, pairs);
    }
    inner_begin_ += margin;
    inner_end_ -= margin;
  }

  // Repeats leave room between them for neighbouring threads, where those are neighbours in memory.
  // Along the axis they are an even number apart, so that they meet the same taps.
  int64_t spacing_for(const Dim& dim, bool innermost) const {
    const int64_t spacing = innermost ? std::clamp<int64_t>(dim.size / repeats_, 1, kThreads) : 1;
    return dim.position ? round_up(spacing, 2) : spacing;
  }

  // Roughly the share of the work that would go one repeat at a time, or to scattered addresses.
  double waste(const Dim& dim, bool innermost) const {
    const int64_t spacing = spacing_for(dim, innermost), chunk = spacing * repeats_;
    const int64_t edges = dim.position ? inner_begin_ + dim.size - inner_end_ : 0;
    const int64_t slow = dim.size % chunk + (edges ? 2 * chunk + edges : 0);
    return 1.0 * slow / std::max<int64_t>(dim.size, 1) + (innermost ? 1.0 / spacing : 0);
  }

  // Chooses the dim that repeats, and replaces it by two: the threads of a chunk, and the chunks.
  void split(std::vector<Dim>& dims, const Line& line, bool synthesis) {
    const auto at = std::ranges::min_element(
        dims, {}, [&](const Dim& dim) { return waste(dim, &dim == &dims[0]); });
    const int64_t spacing = spacing_for(*at, at == dims.begin()), chunk = spacing * repeats_;
    repeated_ = at->size;
    spacing_ = Divisor(spacing);
    position_step_ = static_cast<int>(at->position * spacing);
    const int64_t samples = synthesis ? position_step_ : position_step_ * line.stride;
    Dim chunks{ceil_div(at->size, chunk), {}, at->position * chunk, 0, chunk};
    for (int k = 0; k < 3; ++k) {
      line_step_[k] = at->strides[k] * spacing;
      const int64_t whole =
          line_step_[k] + line.strides[k] * (k == kSignal ? samples : samples / line.stride);
      steps_fit_ &= whole * repeats_ <= UINT32_MAX;
      step[k] = static_cast<uint32_t>(whole);
      chunks.strides[k] = at->strides[k] * chunk;
    }
    at->size = spacing;
    at->entry = 1;
    dims.insert(at + 1, chunks);
  }

  int repeats_, rank_ = 0;
  Divisor sizes_[kMaxDims], spacing_;
  int64_t strides_[kMaxDims][3];
  uint32_t positions_[kMaxDims], entries_[kMaxDims];
  int64_t threads_ = 1, repeated_, inner_begin_, inner_end_;
  int64_t line_step_[3];  // `step`, without what the position adds
  int position_step_;     // 0 unless the axis is what repeats
  bool steps_fit_ = true;
};

}  // namespace torchdwt::cuda
