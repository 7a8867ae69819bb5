// One axis, for lines so short that a team has a thread for each slot of a line, halos included.
//
// A thread then moves the same position of many lines, and those lines follow one another in the
// tile. They are a fixed step apart along one batch dim, so addresses still advance by addition.
// A block owns whole lines, with a barrier between its loads and stores, so it may work in place.
#include "cuda/line_layout.cuh"
#include "cuda/sweeps.h"

namespace torchdwt::cuda {
namespace {

// One batch dim is cut into `rounds` slices. A team takes one line from the same place in each.
struct Slices {
  LineLayout layout;                // of the first slice
  int64_t in_step[2], out_step[2];  // from one slice to the next
  int64_t inner;                    // the lines in one entry of that dim
  int64_t size, last_size;          // its entries in a slice, and in the last slice
  int rounds;
};

template <class Stored>
struct ShortLinesParams {
  Slices slices;
  Steps<Stored> steps;
};

template <class Stored>
__global__ void __launch_bounds__(kThreads, 2)
    short_lines_kernel(TORCHDWT_PARAMS ShortLinesParams<Stored> params) {
  const Slices& p = params.slices;
  const Halo& halo = p.layout.halo;
  const TileThread<Stored> me(p.layout.tile);
  const int64_t line = int64_t{blockIdx.x} * me.tile.lines + me.line;
  int64_t entry = line;
  take(entry, p.inner);
  const bool in_last_slice = take(entry, p.size) < p.last_size;
  const int count = line < p.layout.in[0].batch.count ? p.rounds - !in_last_slice : 0;

  // The thread whose output is the carried sample loads that sample too. Its slot is in the last
  // pair, on which no other output depends, and it stores the sample before the steps change it.
  const int output = me.rank - 2 * halo.warm_up;
  const bool carries = params.steps.carry != 0 && output == halo.length;
  const int64_t input = carries ? output : halo.source(me.rank - halo.before);
  const HalfLine<Stored> in(p.layout.in[input & 1], line), out(p.layout.out[output & 1], line);
  const int64_t out_step = p.out_step[output & 1];

  const int loads = input < 0 ? 0 : count;
  me.fill(me.rank, loads, me.load(in.at(input), p.in_step[input & 1], loads));
#pragma unroll 1
  for (int k = loads; k < count; ++k) {
    me.put(me.rank + k * me.tile.team(), Stored{});
  }
  if (params.steps.carry != 0) {
    __syncthreads();  // in place, another thread first had to load what this overwrites
    if (carries) me.store(me.rank, count, out.at(output), out_step, params.steps.carry);
  }
  run_steps(params.steps, me);
  if (output >= 0 && output < halo.length) me.store(me.rank, count, out.at(output), out_step);
}

int64_t team_for(const Pass& pass) {
  const Halo halo(pass);
  return 2 * (halo.warm_up + halo.pairs);
}

class ShortLines : public Kernel {
 public:
  explicit ShortLines(const Pass& pass) : pass_(pass) {
    const int64_t team = team_for(pass), lanes = lanes_that_fit(pass, team);
    Pass slice = pass;
    const int dim = slice_best_dim(slice, lanes);
    p_.layout = LineLayout(slice, kPacked);
    p_.layout.choose_tile(pass, lanes, team, slice.batch_count());
    blocks_ = ceil_div(slice.batch_count(), p_.layout.tile.lines);
    p_.inner = p_.size = p_.last_size = p_.rounds = 1;
    if (dim < 0) return;

    p_.size = slice.batch_size[dim];
    p_.rounds = static_cast<int>(ceil_div(pass.batch_size[dim], p_.size));
    p_.last_size = pass.batch_size[dim] - (p_.rounds - 1) * p_.size;
    for (size_t d = dim + 1; d < pass.batch_size.size(); ++d) p_.inner *= pass.batch_size[d];
    for (int h = 0; h < 2; ++h) {
      const Array& band = pass.in_place() ? pass.signal : pass.bands[h];
      p_.in_step[h] = p_.size * (pass.synthesis() ? band : pass.signal).batch_stride[dim];
      p_.out_step[h] = p_.size * (pass.synthesis() ? pass.signal : band).batch_stride[dim];
    }
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    visit(pass_.dtype, [&]<class Stored>(Stored) {
      ShortLinesParams<Stored> params{p_, Steps<Stored>(pass_.axes[0])};
      params.slices.layout.locate(pass_, kPacked, *addresses);
      launch(executor, short_lines_kernel<Stored>, blocks_, p_.layout.tile.threads(),
             p_.layout.tile.bytes, params);
    });
  }

 private:
  // Cuts the batch dim that leaves the smallest slice, and returns it, or -1 if none can be cut.
  static int slice_best_dim(Pass& pass, int64_t lanes) {
    int best = -1;
    int64_t best_size = 0;
    double most_rounds = 1;
    for (int d = 0; d < std::ssize(pass.batch_size); ++d) {
      const bool has_lanes = pass.signal.batch_stride[d] < pass.signal.axis_stride[0];
      int64_t size = ceil_div(pass.batch_size[d], 2 * pairs_per_thread(pass.dtype));
      if (has_lanes || size >= 256) size = round_up(size, has_lanes ? lanes : 8);  // whole sectors
      const double rounds = static_cast<double>(pass.batch_size[d]) / size;
      if (rounds <= most_rounds) continue;
      best = d;
      best_size = size;
      most_rounds = rounds;
    }
    if (best >= 0) pass.batch_size[best] = best_size;
    return best;
  }

  Pass pass_;
  Slices p_{};
  int64_t blocks_;
};

}  // namespace

bool has_short_lines(const Pass& pass) {
  return team_for(pass) * std::min<int64_t>(lanes_of(pass), 8) <= kThreads;
}

std::unique_ptr<Kernel> prepare_short_lines(const Pass& pass) {
  return std::make_unique<ShortLines>(pass);
}

}  // namespace torchdwt::cuda
