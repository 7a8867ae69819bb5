// The kernels that lifting.cu puts together, and what they share on the host.
#pragma once

#include <memory>

#include "cuda/steps.cuh"

namespace torchdwt::cuda {

// What an axis needs around a run of output pairs. A tile holds their inputs from `before` samples
// earlier, and each output then takes the place of the input `2 * warm_up` slots from the start:
//
//     slots    | before |        body         | after |
//     outputs  |   2 * warm_up  |        body         |
struct Halo {
  Halo() = default;
  Halo(const Axis& axis, bool synthesis)
      : mode(axis.mode),
        length(axis.extended_length(synthesis)),
        pairs(ceil_div(axis.signal_length, 2)),
        warm_up(static_cast<int>(std::max<int64_t>(axis.delays, ceil_div(axis.phase, 2)))),
        before(static_cast<int>(2 * warm_up - axis.phase)),
        after(static_cast<int>(axis.phase + length % 2)) {}

  Mode mode;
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

// To keep its memory busy, a device needs about this many bytes of loads in flight on each
// processor.
constexpr int64_t kBytesInFlight = 16 << 10;

// The scratch that a pass in place allows itself: under 1% of any large tensor.
inline int64_t scratch_budget(const Pass& pass) {
  return std::max<int64_t>(pass.samples() * size_of(pass.dtype) / 104, 128 << 10);
}

// How many lines of a one-axis pass lie side by side: closer in memory than their own samples.
inline int64_t lanes_of(const Pass& pass) {
  int64_t lanes = 1;
  for (size_t d = 0; d < pass.batch_size.size(); ++d) {
    if (pass.signal.batch_stride[d] < pass.signal.axis_stride[0]) lanes *= pass.batch_size[d];
  }
  return lanes;
}

// A warp takes up to 32 lanes, in whole sectors unless it has them all.
inline int64_t lanes_that_fit(const Pass& pass, int64_t team) {
  const int64_t most = std::min<int64_t>(kThreads / team, kWarp);
  return lanes_of(pass) <= most ? lanes_of(pass) : std::bit_floor<uint64_t>(most);
}

// In place, the order in which the coefficients of a line lie is named by a chunk size c:
//
//     c = 1           L H L H L H ...              interleaved, like the samples
//     c = 4           LL HHHH LLLL HHHH LLLL HH    the first chunk has what is left over
//     kPacked         LLLLLLLLLL HHHHHHHHHH
//
// Every 2c positions then hold the coefficients of the samples that were there.
constexpr int kPacked = 0;

inline int64_t first_chunk(const Axis& axis, int chunk) {
  return chunk == kPacked ? axis.band_length(0) : (axis.band_length(0) - 1) % chunk + 1;
}

// What a one-axis pass reads and writes, by parity.
struct Sides {
  Sides() = default;
  Sides(const Pass& pass, int chunk);

  Half in[2], out[2];

  // Sets the `data` of every half, for one call of the same pass.
  void locate(const Pass& pass, int chunk, const Addresses& addresses);
};

// lines.cu. One axis, with the coefficients in the bands or in chunks.
//
// Returns a tile for whole lines, or one with no lines if they are too long.
Tile tile_for_whole_lines(const Pass& pass);
// Pairs that a tile takes from a line that is too long: the chunk size that the kernel can make.
int tile_span(const Pass& pass);
std::unique_ptr<Kernel> prepare_lines(const Pass& pass, int chunk, int processors);

// short_lines.cu. One axis, packed, for lines so short that each slot can have a thread.
bool has_short_lines(const Pass& pass);
std::unique_ptr<Kernel> prepare_short_lines(const Pass& pass);

// rearrange.cu. In place, between chunks and the packed order.
std::unique_ptr<Kernel> prepare_rearrangement(const Pass& pass, int chunk, int processors);

// rows.cu. In place: `across` on each of `rows` rows, which also move between the interleaved and
// the packed order. Its batch dims are those of the planes.
bool rows_fill_device(const Pass& across, int64_t rows, int processors);
std::unique_ptr<Kernel> prepare_rows(const Pass& across, int64_t rows, int64_t row_stride);

}  // namespace torchdwt::cuda
