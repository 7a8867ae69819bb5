// The second sweep of a plane in place: rows follow the cycles of the rearrangement, and each is
// lifted on its way from one place to the next.
//
// A block owns one cycle, and holds a whole row in its tile. Before it stores that row it loads
// the one that is in the way, which waits in registers for its turn. So nothing is saved, and the
// loads of one row overlap the steps of another.
#include "core/cycles.h"
#include "cuda/lines.cuh"

namespace torchdwt::cuda {
namespace {

struct Rows {
  Sides sides;  // of the first row of every plane
  Halo halo;
  Tile tile;
  Divisor strips;  // a strip is the planes that share a tile
  int count;
  int64_t stride;
  bool synthesis;

  __device__ __forceinline__ int destination(int row) const {
    return source_of(row, count, !synthesis);
  }
  // Every row gets a block, but only the first of each cycle works. Most others soon find out.
  __device__ __forceinline__ bool leads_cycle(int row) const {
    int other = destination(row);
    while (other > row) other = destination(other);
    return other == row;
  }
};

template <class Stored>
struct RowsParams {
  Rows rows;
  Steps<Stored> steps;
};

template <class Stored>
__global__ void __launch_bounds__(kThreads, 2)
    rows_kernel(TORCHDWT_PARAMS RowsParams<Stored> params) {
  const Rows& p = params.rows;
  uint32_t index = blockIdx.x;
  const int64_t strip = take(index, p.strips);
  const int leader = index;
  if (!p.leads_cycle(leader)) return;

  const TileThread<Stored> me(p.tile);
  const int64_t plane = strip * p.tile.lines + me.line;
  const bool exists = plane < p.sides.in[0].batch.count;
  const int length = static_cast<int>(p.halo.length), team = p.tile.team();
  const int count = exists ? me.share(length) : 0;
  const HalfLine<Stored> in(p.sides.in[me.rank & 1], plane), out(p.sides.out[me.rank & 1], plane);

  // The first threads of a team also load one sample of the halos, and the last even one the carry.
  const bool in_halo = exists && me.rank < p.halo.before + p.halo.after;
  const bool carries = exists && me.rank == team - 2 && params.steps.carry != 0;
  const int halo_slot = me.rank < p.halo.before ? me.rank : me.rank + length;
  const int64_t j = carries ? length : in_halo ? p.halo.source(halo_slot - p.halo.before) : -1;
  const Stored* const extra_source = HalfLine<Stored>(p.sides.in[j & 1], plane).at(j);
  typename TileThread<Stored>::Loaded loaded;
  Stored extra{};
  const auto load = [&](int row) {
    loaded = me.load(in.at(me.rank) + row * p.stride, team / 2 * in.half.stride, count);
    if (j >= 0) extra = read(extra_source + row * p.stride);
  };

  int row = leader;
  load(row);
  do {
    me.fill(p.halo.before + me.rank, count, loaded);
    const Stored sample = extra;
    if (in_halo) me.put(halo_slot, sample);
    row = p.destination(row);
    if (row != leader) load(row);
    run_steps(params.steps, me);
    me.store(2 * p.halo.warm_up + me.rank, count, out.at(me.rank) + row * p.stride,
             team / 2 * out.half.stride);
    if (carries) write(out.at(length) + row * p.stride, params.steps.carried(sample));
    __syncthreads();  // the tile is free
  } while (row != leader);
}

class RowsOnCycles : public Kernel {
 public:
  RowsOnCycles(const Pass& across, int64_t rows, int64_t row_stride) : across_(across) {
    const Tile tile = tile_for_whole_lines(across);
    p_ = {.sides = Sides(across, kPacked),
          .halo = Halo(across.axes[0], across.synthesis()),
          .tile = tile,
          .strips = Divisor(ceil_div(across.batch_count(), tile.lines)),
          .count = static_cast<int>(rows),
          .stride = row_stride,
          .synthesis = across.synthesis()};
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    visit_floating(across_.dtype, [&](auto stored) {
      using Stored = decltype(stored);
      RowsParams<Stored> params{p_, Steps<Stored>(across_.axes[0])};
      params.rows.sides.locate(across_, kPacked, *addresses);
      launch(executor, rows_kernel<Stored>, int64_t{p_.count} * p_.strips.value, p_.tile.threads(),
             p_.tile.bytes, params);
    });
  }

 private:
  Pass across_;
  Rows p_;
};

}  // namespace

bool rows_fill_device(const Pass& across, int64_t rows, int processors) {
  const Tile tile = tile_for_whole_lines(across);
  const Halo halo(across.axes[0], across.synthesis());
  if (tile.threads() < 2 * kWarp || tile.team() < halo.before + halo.after + 2) return false;
  const int64_t strips = ceil_div(across.batch_count(), tile.lines);
  if (has_short_lines(across) || rows * strips > INT32_MAX) return false;

  int64_t longest = 1;  // no cycle is longer than that of row 1
  for (int64_t row = 1; (row = source_of(row, rows, false)) != 1;) ++longest;
  const int64_t blocks = rows / longest * strips;
  const int64_t block_bytes = tile.lines * halo.length * size_of(across.dtype);
  return blocks >= processors && blocks * block_bytes >= kBytesInFlight * processors;
}

std::unique_ptr<Kernel> prepare_rows(const Pass& across, int64_t rows, int64_t row_stride) {
  return std::make_unique<RowsOnCycles>(across, rows, row_stride);
}

}  // namespace torchdwt::cuda
