// What the kernels that lift share: where the lines of a one-axis pass lie, and how they go through
// a tile.
//
// Positions count the samples of a line, or its coefficients as if they were interleaved.
#pragma once

#include "cuda/steps.cuh"

namespace torchdwt::cuda {

// In place, the order in which the coefficients of a line lie is named by a chunk size c:
//
//     c = 1       L H L H L H ...              interleaved, like the samples
//     c = 4       LL HHHH LLLL HHHH LLLL HH    the first chunk has what is left over
//     kPacked     LLLLLLLLLL HHHHHHHHHH
//
// With chunks, every 2c places hold the coefficients of the samples that were there.
constexpr int kPacked = 0;

inline int64_t first_chunk(const Axis& axis, int chunk) {
  return chunk == kPacked ? axis.band_length(0) : (axis.band_length(0) - 1) % chunk + 1;
}

// Where the positions of one parity lie, for all the lines of a pass. Strides count elements.
// Position 2i + h is at index i + ((i + shift) & mask): a band skips the chunks of the other.
struct Half {
  char* data;
  Batch batch;
  int64_t stride;
  int mask = 0, shift = 0;  // the mask is -c, or 0 without chunks
};

// The same for one line.
template <class Stored>
struct HalfLine {
  __device__ __forceinline__ HalfLine(const Half& half, int64_t line)
      : half(half), data(reinterpret_cast<Stored*>(half.data) + half.batch.offset(line)) {}

  const Half& half;
  Stored* data;

  __device__ __forceinline__ Stored* at(int64_t position) const {
    const int64_t i = position >> 1;
    return data + (i + ((i + half.shift) & half.mask)) * half.stride;
  }
  // A negative position stands for a zero.
  __device__ __forceinline__ Stored get(int64_t position) const {
    return position < 0 ? Stored{} : read(at(position));
  }
};

// What a program reads around a tile's own samples, its *body*. In the slots, outputs lag inputs:
//
//     inputs     | before |        body        | after |
//     outputs    |  2 * warm_up   |        body        |
struct Halo {
  Halo() = default;
  explicit Halo(const Pass& pass);

  Mode mode;       // zero, reflect, or an even period
  int64_t length;  // of a line, without a carried sample
  int64_t pairs;   // of a line, with it
  int warm_up, before, after;

  // The position that stands for position j, or -1 for a zero. It has the parity of j.
  __device__ __forceinline__ int64_t source(int64_t j) const {
    if (j >= 0 && j < length) return j;
    if (mode == Mode::zero || length == 0) return -1;
    const int64_t period = mode == Mode::periodic ? length : 2 * length - 2;
#pragma unroll 1
    while (j < 0) j += period;
#pragma unroll 1
    while (j >= period) j -= period;
    return j < length ? j : period - j;
  }
};

// The lines of a pass in memory, and the tile that takes them.
struct LineLayout {
  LineLayout() = default;
  // In place, `chunk` is the order of the coefficients: 1, kPacked or the span.
  LineLayout(const Pass& pass, int chunk, int most_lanes = kWarp);

  Half in[2], out[2];
  Halo halo;
  LineTile tile;
  int span;  // output pairs that a tile takes from each line: all, or a power of two

  bool takes_whole_lines() const { return span >= halo.pairs; }
  // Sets the tile, from the arguments of its constructor, and the span.
  void choose_tile(const Pass& pass, int64_t lanes, int64_t team, int64_t most_lines);
  // Sets the `data` of every half, for one call of the same pass.
  void locate(const Pass& pass, int chunk, const Addresses& addresses);
};

// How many lines of a pass lie side by side: closer in memory than their own samples.
int64_t lanes_of(const Pass& pass);
// How many of those a tile should take, if each line has `team` threads.
int64_t lanes_that_fit(const Pass& pass, int64_t team, int most_lanes = kWarp);

// The whole block lifts the tile whose body starts at position `first`. The barriers of run_steps()
// lie between its reads and its writes, so it may work in place. `beyond(j, body)` gives the input
// at position first + j, which is outside the body.
template <class Stored, int kCapacity, class Beyond>
__device__ __forceinline__ void lift_tile(const LineLayout& layout,
                                          const Steps<Stored, kCapacity>& steps,
                                          const TileThread<Stored>& me, bool has_line,
                                          const HalfLine<Stored>& in, const HalfLine<Stored>& out,
                                          int64_t first, Beyond&& beyond) {
  const Halo& halo = layout.halo;
  const int team = layout.tile.team();
  const int body = static_cast<int>(smaller<int64_t>(2 * layout.span, halo.length - first));
  const int count = has_line ? me.share(body) : 0;
  // How many of a thread's positions come before its band skips a chunk.
  const auto split = [&](const Half& half) { return me.share(2 * (layout.span - half.shift)); };

  const Stored* const from = in.at(first + me.rank);
  const int64_t step = team / 2 * in.half.stride;
  const auto loaded = layout.in[0].shift == 0 ? me.load(from, step, count)
                                              : me.load(from, step, count, split(in.half),
                                                        layout.span * in.half.stride);
  const bool carries = steps.carry != 0 && has_line && me.rank == 0 && body < 2 * layout.span;
  const Stored carried = in.get(carries ? halo.length : -1);

  __syncthreads();  // the previous tile has left shared memory
  // The halos: a thread's slots before the body, for negative k, and then those after it.
  const int stop = body + body % 2 + 2 * halo.warm_up - halo.before;
#pragma unroll 1
  for (int k = -layout.tile.by_team.quotient(halo.before + me.rank); has_line; ++k) {
    const int j = me.rank + (k < 0 ? k : k + count) * team;
    if (j >= stop) break;
    me.put(halo.before + j, beyond(j, body));
  }
  me.fill(halo.before + me.rank, count, loaded);
  run_steps(steps, me);

  // A thread's outputs are one stretch, or two around a chunk of the other band.
#pragma unroll 1
  for (int done = 0, end = smaller(split(out.half), count); done < count; done = end, end = count) {
    const int j = me.rank + done * team;
    me.store(2 * halo.warm_up + j, end - done, out.at(first + j), team / 2 * out.half.stride);
  }
  if (carries) write(out.at(halo.length), steps.carried(carried));
}

}  // namespace torchdwt::cuda
