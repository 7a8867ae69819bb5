// The unit of work of every 1-D kernel: a segment of 288 pairs of a line, in shared memory.
//
// A block has one warp for each segment that it holds. For the steps, warp w owns segment w. For
// loads and stores the threads regroup, so that neighbours in the warp are neighbours in global
// memory: `width` lanes side by side, then positions. The callers put a barrier between the phases.
// A segment keeps its even and odd slots apart, 16 banks out of step, which is the paper's chunk
// generation without bank conflicts.
#pragma once

#include "cuda/steps.cuh"

namespace torchdwt::cuda {

constexpr int kPairsPerThread = 9;
constexpr int kSegmentPairs = kWarp * kPairsPerThread;
constexpr int kOddSlots = kSegmentPairs + 16;

// The output pairs of a segment of a long line: a power of two, with room for the warm-up.
inline int span_for(int delays) { return delays <= kSegmentPairs - 256 ? 256 : 128; }
static_assert(kMaxInstructions <= 128);

TORCHDWT_INLINE constexpr int segment_pitch(int width) { return 2 * kOddSlots + 16 / width; }

// The positions of one parity of one line. No data means zeros, which are not stored.
template <class Stored>
struct Half {
  using T = Compute<Stored>;
  Stored* data;
  int64_t stride;  // between consecutive positions of this parity, or between rows if chunked
  T gain;
  int chunk = 0;  // if not 0, the line has `chunk` even rows, then `chunk` odd ones, and so on
  int64_t rows = 0;

  __device__ __forceinline__ Stored* at(int64_t position) const {
    const int64_t index = position >> 1, within = index & (chunk - 1), start = 2 * (index - within);
    if (chunk == 0) return data + index * stride;
    return data +
           (start + (position & 1) * smaller<int64_t>(chunk, (rows - start + 1) / 2) + within) *
               stride;
  }
  __device__ __forceinline__ T get(int64_t position) const {
    return data ? gain * widen(read(at(position))) : T{0};
  }
};

// Both parities of a line.
template <class Stored>
struct Line {
  Half<Stored> even, odd;

  __device__ __forceinline__ Half<Stored> half(int64_t position) const {
    return position & 1 ? odd : even;
  }

  static __device__ __forceinline__ Line interleaved(Stored* data, int64_t stride) {
    return {{data, 2 * stride, 1}, {data + stride, 2 * stride, 1}};
  }
  static __device__ __forceinline__ Line packed(Stored* data, int64_t stride, int64_t length) {
    return {{data, stride, 1}, {data + (length + 1) / 2 * stride, stride, 1}};
  }
  static __device__ __forceinline__ Line chunked(Stored* data, int64_t stride, int chunk,
                                                 int64_t length) {
    if (chunk == 1) return interleaved(data, stride);
    return {{data, stride, 1, chunk, length}, {data, stride, 1, chunk, length}};
  }

  __device__ __forceinline__ Compute<Stored> get(const Extension& from, int64_t n) const {
    return evaluate<Compute<Stored>>(from, n, [&](int64_t j) { return half(j).get(j); });
  }
};

// What a segment holds: `lines` pieces of `pitch` pairs, each starting with its warm-up. The first
// output of every piece is pair `first`. Only whole lines share a segment.
struct Pieces {
  int lines, pitch;
  int64_t first;

  // The piece that pair q of the segment belongs to, and its index there.
  __device__ __forceinline__ int piece(int q) const { return lines > 1 ? q / pitch : q >= pitch; }
  __device__ __forceinline__ int index(int q) const { return q - piece(q) * pitch; }
};

template <class Stored, int kCapacity>
class Segment {
 public:
  using T = Compute<Stored>;

  __device__ __forceinline__ Segment(const Steps<T, kCapacity>& steps, int width)
      : steps_(steps), width_(width), slot_(threadIdx.x / width % kWarp) {}

  // The lane that this thread loads and stores, and its group of `width` segments in the block.
  __device__ __forceinline__ int lane() const { return threadIdx.x % width_; }
  __device__ __forceinline__ int group() const { return threadIdx.x / width_ / kWarp; }

  // Positions [begin, end) are read from line(piece), several at a time so that the loads overlap.
  // other(piece, pair, half) gives the rest.
  template <class LineOf, class Other>
  __device__ __forceinline__ void load(const Pieces& pieces, int64_t begin, int64_t end,
                                       LineOf&& line, Other&& other) const {
    constexpr int kInFlight = 6;
    const int half = slot_ & 1;
    unsigned missing = 0;
#pragma unroll 1
    for (int round = 0; round < 2 * kPairsPerThread; round += kInFlight) {
      Stored values[kInFlight] = {};  // as stored: arithmetic here would wait for each in turn
      T gain = 0;
      TORCHDWT_UNROLL for (int k = 0; k < kInFlight; ++k) {
        const int q = pair_of(round + k);
        const int64_t pair = output_pair(pieces, q), j = 2 * pair + steps_.phase + half;
        const bool wanted = pieces.piece(q) < pieces.lines && pair < steps_.pairs;
        const bool plain = j >= begin && j < end && !steps_.is_carry(pair);
        if (wanted && plain) {
          const Half<Stored> from = line(pieces.piece(q)).half(j);
          if (from.data) values[k] = read(from.at(j)), gain = from.gain;
        }
        missing |= unsigned{wanted && !plain} << (round + k);
      }
      TORCHDWT_UNROLL for (int k = 0; k < kInFlight; ++k) {
        write(slot(pair_of(round + k)), gain * widen(values[k]));
      }
    }
#pragma unroll 1
    for (int k = 0; missing >> k; ++k) {
      const int q = pair_of(k);
      if (missing >> k & 1) write(slot(q), other(pieces.piece(q), output_pair(pieces, q), half));
    }
  }

  // The same, for lines that the mode extends.
  template <class LineOf>
  __device__ __forceinline__ void load(const Pieces& pieces, LineOf&& line) const {
    load(pieces, 0, steps_.extended, line, [&](int piece, int64_t pair, int half) {
      return line(piece).get(steps_.source(pair, half), steps_.extended);
    });
  }

  __device__ __forceinline__ void transform(const Pieces& pieces) const {
    const int first = threadIdx.x % kWarp * kPairsPerThread;
    unsigned carries = 0;
    for (int r = 0; r < kPairsPerThread && steps_.carry != 0; ++r) {
      carries |= unsigned{steps_.is_carry(output_pair(pieces, first + r))} << r;
    }
    T* even = slots(threadIdx.x / kWarp) + first;
    run_steps<kPairsPerThread>(steps_, even, even + kOddSlots, 1, carries);
  }

  template <class LineOf>
  __device__ __forceinline__ void store(const Pieces& pieces, LineOf&& line) const {
    // Starting after the warm-up aligns a warp's stores with the sectors of global memory.
#pragma unroll 2
    for (int q = steps_.delays + slot_ / 2; q < pieces.lines * pieces.pitch; q += kWarp / 2) {
      const int64_t j = 2 * output_pair(pieces, q) + (slot_ & 1);
      if (pieces.index(q) < steps_.delays || j >= steps_.length) continue;
      const Half<Stored> to = line(pieces.piece(q)).half(j);
      if (to.data) write(to.at(j), narrow<Stored>(to.gain * read(slot(q))));
    }
  }

 private:
  __device__ __forceinline__ int pair_of(int k) const { return k * (kWarp / 2) + slot_ / 2; }
  __device__ __forceinline__ int64_t output_pair(const Pieces& pieces, int q) const {
    return pieces.first + pieces.index(q) - steps_.delays;
  }
  __device__ __forceinline__ T* slots(int segment) const {
    return reinterpret_cast<T*>(shared_memory) + segment * segment_pitch(width_);
  }
  __device__ __forceinline__ T* slot(int q) const {
    return slots(group() * width_ + lane()) + (slot_ & 1) * kOddSlots + q;
  }

  const Steps<T, kCapacity>& steps_;
  const int width_;
  const int slot_;  // the first of this thread's slots, which are a warp apart
};

}  // namespace torchdwt::cuda
