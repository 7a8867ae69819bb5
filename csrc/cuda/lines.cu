// One axis: lifting, with the paper's chunk generation fused into the store.
//
// A block owns a segment of each line of a strip, and slides along it a tile at a time. A tile is
// loaded whole before any of it is stored, and its outputs replace its own inputs. So in place only
// the halos are at risk. A first launch saves those of every segment, and a block saves the end of
// each tile for the next. A line that fits in one tile needs neither.
#include "cuda/lines.cuh"

namespace torchdwt::cuda {
namespace {

struct Segments {
  Sides sides;
  Halo halo;
  Tile tile;
  int span;             // output pairs of a tile
  int64_t pairs;        // of a segment: whole tiles
  int64_t first_strip;  // of this launch; a strip is the lines of a tile
  Divisor strips;       // in this launch
  char* saved;          // [block][before + after][line], or null if the input stays intact
};

template <class Stored>
struct LinesParams {
  Segments segments;
  Steps<Stored> steps;
};

// The segment that a thread works on. It only touches positions with the parity of its rank.
template <class Stored>
struct Segment {
  __device__ __forceinline__ Segment(const Segments& p, const TileThread<Stored>& me) {
    uint32_t index = blockIdx.x;
    line = (p.first_strip + take(index, p.strips)) * p.tile.lines + me.line;
    exists = line < p.sides.in[0].batch.count;
    begin = 2 * p.pairs * index;
    end = smaller(begin + 2 * p.pairs, p.halo.length);
    saved_ = int64_t{blockIdx.x} * (p.halo.before + p.halo.after) * p.tile.lines + me.line;
  }

  int64_t line;
  bool exists;
  int64_t begin, end;  // positions

  // Position k of the halo before, if k is negative, or else of the halo after.
  __device__ __forceinline__ Stored* saved(const Segments& p, int k) const {
    return reinterpret_cast<Stored*>(p.saved) + saved_ + (p.halo.before + k) * p.tile.lines;
  }

 private:
  int64_t saved_;
};

template <class Stored>
__global__ void __launch_bounds__(kThreads) save_halos_kernel(TORCHDWT_PARAMS Segments p) {
  const TileThread<Stored> me(p.tile);
  const Segment<Stored> segment(p, me);
#pragma unroll 1
  for (int k = me.rank - p.halo.before; segment.exists && k < p.halo.after; k += p.tile.team()) {
    const int64_t j = k + (k < 0 ? segment.begin : segment.end);
    const HalfLine<Stored> in(p.sides.in[j & 1], segment.line);
    write(segment.saved(p, k), in.get(p.halo.source(j)));
  }
}

// Fills this thread's slots on either side of the `body` samples that start at position `first`.
template <class Stored>
__device__ __forceinline__ void fill_halos(const Segments& p, const TileThread<Stored>& me,
                                           const Segment<Stored>& segment,
                                           const HalfLine<Stored>& in, int64_t first, int body) {
  const int team = p.tile.team(), skipped = me.share(body);
  const int stop = body + body % 2 + 2 * p.halo.warm_up - p.halo.before;
#pragma unroll 1
  for (int k = -p.tile.by_team.quotient(p.halo.before + me.rank);; ++k) {
    const int j = me.rank + (k < 0 ? k : k + skipped) * team;
    if (j >= stop) return;
    Stored sample;
    if (p.saved && j < 0) {
      sample = read(segment.saved(p, j));
      if (first + body < segment.end) write(segment.saved(p, j), in.get(first + body + j));
    } else if (p.saved && first + j >= segment.end) {
      sample = read(segment.saved(p, static_cast<int>(first + j - segment.end)));
    } else {
      sample = in.get(p.halo.source(first + j));
    }
    me.put(p.halo.before + j, sample);
  }
}

template <class Stored>
__global__ void __launch_bounds__(kThreads, 2)
    lines_kernel(TORCHDWT_PARAMS LinesParams<Stored> params) {
  const Segments& p = params.segments;
  const TileThread<Stored> me(p.tile);
  const Segment<Stored> segment(p, me);
  const HalfLine<Stored> in(p.sides.in[me.rank & 1], segment.line);
  const HalfLine<Stored> out(p.sides.out[me.rank & 1], segment.line);
  const int team = p.tile.team();

  int64_t first = segment.begin;
  do {
    const int body = static_cast<int>(smaller<int64_t>(2 * p.span, segment.end - first));
    const int count = segment.exists ? me.share(body) : 0;
    const Stored* const from = in.at(first + me.rank);
    typename TileThread<Stored>::Loaded loaded;
    if (p.sides.in[0].shift == 0) {
      loaded = me.load(from, team / 2 * in.half.stride, count);
    } else {  // the low band steps over the high band's chunk
      const int split = me.share(2 * (p.span - in.half.shift));
      loaded = me.load(from, team / 2 * in.half.stride, count, split ? split : count,
                       p.span * in.half.stride);
    }
    const bool carries = params.steps.carry != 0 && segment.exists && me.rank == 0 &&
                         first + 2 * p.span > p.halo.length;
    const Stored carried = in.get(carries ? p.halo.length : -1);

    __syncthreads();  // the previous tile is stored
    if (segment.exists) fill_halos(p, me, segment, in, first, body);
    me.fill(p.halo.before + me.rank, count, loaded);
    run_steps(params.steps, me);

    int done = 0;
#pragma unroll 1
    for (int stop = smaller(me.share(2 * (p.span - out.half.shift)), count); done < count;
         stop = count) {
      const int j = me.rank + done * team;
      me.store(2 * p.halo.warm_up + j, stop - done, out.at(first + j), team / 2 * out.half.stride);
      done = stop;
    }
    if (carries) write(out.at(p.halo.length), params.steps.carried(carried));
    first += 2 * p.span;
  } while (first < segment.begin + 2 * p.pairs && first < 2 * p.halo.pairs);
}

Tile tile_for_long_lines(const Pass& pass) {
  const int64_t warm_up = Halo(pass.axes[0], pass.synthesis()).warm_up;
  const int64_t size = size_of(pass.dtype), pairs = pairs_per_thread(pass.dtype);
  int64_t team = std::bit_floor<uint64_t>(kThreads / std::min<int64_t>(lanes_of(pass), kWarp));
  // A larger team has more room for the warm-up, at the price of narrower accesses.
  while (team < warm_up && kThreads / team * size >= 128) team *= 2;
  while (team * pairs < 4 * warm_up) team *= 2;
  require(team <= kThreads, "a program's phase is too large for a CUDA kernel");
  return Tile(pass.dtype, lanes_that_fit(pass, team), team, pass.batch_count());
}

class Lines : public Kernel {
 public:
  Lines(const Pass& pass, int chunk, int processors) : pass_(pass), chunk_(chunk) {
    p_.sides = Sides(pass, chunk);
    p_.halo = Halo(pass.axes[0], pass.synthesis());
    p_.tile = tile_for_whole_lines(pass);
    const bool whole = p_.tile.lines > 0;
    if (!whole) p_.tile = tile_for_long_lines(pass);
    p_.span = whole ? static_cast<int>(p_.halo.pairs) : tile_span(pass);
    strips_ = ceil_div(pass.batch_count(), p_.tile.lines);

    if (pass.in_place() && !whole) {
      saved_bytes_ = (p_.halo.before + p_.halo.after) * p_.tile.lines * size_of(pass.dtype);
    }
    const int64_t affordable =
        saved_bytes_ ? std::max<int64_t>(scratch_budget(pass) / saved_bytes_, 1) : INT32_MAX;
    const int64_t blocks = std::min<int64_t>(affordable, kBlocksPerProcessor * processors);
    const int64_t tiles = ceil_div(p_.halo.pairs, p_.span);
    p_.pairs = ceil_div(tiles, std::max<int64_t>(blocks / strips_, 1)) * p_.span;
    segments_ = ceil_div(p_.halo.pairs, p_.pairs);
    strips_at_once_ = ceil_div(strips_, ceil_div(strips_, affordable / segments_));
  }

  int64_t workspace() const override { return strips_at_once_ * segments_ * saved_bytes_; }

  void run(const Addresses* addresses, char* workspace, const Executor& executor) const override {
    visit(pass_.dtype, [&](auto stored) {
      using Stored = decltype(stored);
      LinesParams<Stored> params{p_, Steps<Stored>(pass_.axes[0])};
      Segments& p = params.segments;
      p.sides.locate(pass_, chunk_, *addresses);
      p.saved = saved_bytes_ ? workspace : nullptr;
      for (p.first_strip = 0; p.first_strip < strips_; p.first_strip += strips_at_once_) {
        p.strips = Divisor(std::min(strips_at_once_, strips_ - p.first_strip));
        const int64_t blocks = p.strips.value * segments_;
        if (p.saved) launch(executor, save_halos_kernel<Stored>, blocks, p.tile.threads(), 0, p);
        launch(executor, lines_kernel<Stored>, blocks, p.tile.threads(), p.tile.bytes, params);
      }
    });
  }

 private:
  static constexpr int kBlocksPerProcessor = 16;  // enough that the last wave matters little

  Pass pass_;
  int chunk_;
  Segments p_{};
  int64_t strips_, strips_at_once_, segments_;
  int64_t saved_bytes_ = 0;  // for each block
};

}  // namespace

Sides::Sides(const Pass& pass, int chunk) {
  Half* const samples = pass.synthesis() ? out : in;
  Half* const bands = pass.synthesis() ? in : out;
  for (int h = 0; h < 2; ++h) {
    const int64_t stride = pass.signal.axis_stride[0];
    samples[h] = {nullptr, batch_of(pass, pass.signal), 2 * stride};
    bands[h] = samples[h];
    if (pass.in_place() && chunk != 1) {
      bands[h].stride = stride;
      bands[h].mask = -chunk;
    } else if (!pass.in_place() && !pass.bands[h].missing()) {
      bands[h] = {nullptr, batch_of(pass, pass.bands[h]), pass.bands[h].axis_stride[0]};
    }
  }
  if (chunk > 1) bands[0].shift = static_cast<int>(chunk - first_chunk(pass.axes[0], chunk));
}

void Sides::locate(const Pass& pass, int chunk, const Addresses& addresses) {
  Half* const samples = pass.synthesis() ? out : in;
  Half* const bands = pass.synthesis() ? in : out;
  const int64_t step = pass.signal.axis_stride[0] * size_of(pass.dtype);
  for (int h = 0; h < 2; ++h) {
    samples[h].data = addresses.signal + h * step;
    bands[h].data = pass.in_place() ? addresses.signal + h * first_chunk(pass.axes[0], chunk) * step
                                    : addresses.bands[h];
  }
}

Tile tile_for_whole_lines(const Pass& pass) {
  const Halo halo(pass.axes[0], pass.synthesis());
  const int64_t needed = ceil_div(halo.pairs + halo.warm_up, pairs_per_thread(pass.dtype));
  // Along a dense line, a team of 16 moves whole sectors of both bands.
  const int64_t team = round_up(needed, lanes_of(pass) > 1 ? 2 : needed > 8 ? 16 : 8);
  const int64_t fewest_lanes = std::min(lanes_of(pass), 32 / size_of(pass.dtype));
  if (team * fewest_lanes > kThreads) return {};
  return Tile(pass.dtype, lanes_that_fit(pass, team), team, pass.batch_count());
}

int tile_span(const Pass& pass) {
  const int room = pairs_per_thread(pass.dtype) * tile_for_long_lines(pass).team();
  return std::bit_floor<unsigned>(room - Halo(pass.axes[0], pass.synthesis()).warm_up);
}

std::unique_ptr<Kernel> prepare_lines(const Pass& pass, int chunk, int processors) {
  return std::make_unique<Lines>(pass, chunk, processors);
}

}  // namespace torchdwt::cuda
