// The second sweep of a plane in place, for rows that fit in a tile and have short cycles. Rows
// follow the cycles of the rearrangement, and each is lifted on its way from one place to the next.
//
// A block owns one cycle. It loads the row that is in the way before the barriers of the steps, and
// stores over it after them; that row waits in registers for its turn. So nothing is saved, and
// one row's loads overlap another's steps.
#include "core/cycles.h"
#include "cuda/line_layout.cuh"
#include "cuda/sweeps.h"

namespace torchdwt::cuda {
namespace {

constexpr int kMostCycles = 704;  // in one launch

template <class Stored>
struct RowsParams {
  LineLayout layout;
  Steps<Stored, Rows::kMostInstructions> steps;
  int64_t row_stride;
  int rows;
  bool synthesis;
  Divisor cycles;
  int leaders[kMostCycles];  // a row of each
};

template <class Stored>
__global__ void __launch_bounds__(kThreads, 1) rows_kernel(TORCHDWT_PARAMS RowsParams<Stored> p) {
  const Halo& halo = p.layout.halo;
  const TileThread<Stored> me(p.layout.tile);
  uint32_t strip = blockIdx.x;  // the planes that share a tile
  const int leader = p.leaders[take(strip, p.cycles)];
  const int64_t plane = int64_t{strip} * me.tile.lines + me.line;
  const bool exists = plane < p.layout.in[0].batch.count;
  const int length = static_cast<int>(halo.length), team = me.tile.team();
  const int count = exists ? me.share(length) : 0;
  const HalfLine<Stored> in(p.layout.in[me.rank & 1], plane), out(p.layout.out[me.rank & 1], plane);

  // A thread may load one extra sample: the first threads of a team take the halos, and its last
  // even one takes the carried sample.
  const bool in_halo = exists && me.rank < halo.before + halo.after;
  const bool carries = exists && me.rank == team - 2 && p.steps.carry != 0;
  const int halo_slot = me.rank < halo.before ? me.rank : me.rank + length;
  const int64_t j = carries ? length : in_halo ? halo.source(halo_slot - halo.before) : -1;
  const Stored* const extra_source = HalfLine<Stored>(p.layout.in[j & 1], plane).at(j);

  typename TileThread<Stored>::Loaded loaded;
  Stored extra{};
  const auto load = [&](int row) {
    loaded = me.load(in.at(me.rank) + row * p.row_stride, team / 2 * in.half.stride, count);
    if (j >= 0) extra = read(extra_source + row * p.row_stride);
  };

  int row = leader;
  load(row);
  do {
    me.fill(halo.before + me.rank, count, loaded);
    if (in_halo) me.put(halo_slot, extra);
    const Stored carried = p.steps.carried(extra);
    row = source_of(row, p.rows, !p.synthesis);  // its destination
    if (row != leader) load(row);
    run_steps(p.steps, me);
    me.store(2 * halo.warm_up + me.rank, count, out.at(me.rank) + row * p.row_stride,
             team / 2 * out.half.stride);
    if (carries) write(out.at(length) + row * p.row_stride, carried);
    __syncthreads();  // the row has left shared memory
  } while (row != leader);
}

class WholeRows : public Kernel {
 public:
  explicit WholeRows(const Rows& rows)
      : rows_(rows),
        layout_(rows.first, kPacked),
        strips_(ceil_div(rows.first.batch_count(), layout_.tile.lines)) {
    const auto cycles = cycles_of(rows.count, false, rows.count);
    for (const Run& cycle : cycles->runs) {
      leaders_.push_back(static_cast<int>(cycle.first));
      longest_ = std::max(longest_, cycle.length);
    }
    // The rows that stay where they are must be lifted too.
    leaders_.push_back(0);
    if (rows.count % 2 == 0) leaders_.push_back(static_cast<int>(rows.count - 1));
  }

  // Whether the longest cycles, which decide how long a launch takes, keep the memory busy.
  bool fills(int processors) const {
    const int64_t blocks = rows_.count / longest_ / launches() * strips_;
    const int64_t bytes = layout_.tile.lines * layout_.halo.length * size_of(rows_.first.dtype);
    return blocks >= processors && blocks * bytes >= kBytesInFlight * processors;
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    const Pass& pass = rows_.first;
    visit_floating(pass.dtype, [&]<class Stored>(Stored) {
      RowsParams<Stored> p{.layout = layout_,
                           .steps = Steps<Stored, Rows::kMostInstructions>(pass.axes[0]),
                           .row_stride = rows_.stride,
                           .rows = static_cast<int>(rows_.count),
                           .synthesis = pass.synthesis(),
                           .cycles = {},
                           .leaders = {}};
      p.layout.locate(pass, kPacked, *addresses);
      for (int64_t k = 0; k < launches(); ++k) {
        int cycles = 0;
        for (size_t i = k; i < leaders_.size(); i += launches()) p.leaders[cycles++] = leaders_[i];
        p.cycles = Divisor(cycles);
        launch(executor, rows_kernel<Stored>, cycles * strips_, layout_.tile.threads(),
               layout_.tile.bytes, p);
      }
    });
  }

 private:
  int64_t launches() const { return ceil_div(std::ssize(leaders_), kMostCycles); }

  Rows rows_;
  LineLayout layout_;
  int64_t strips_;
  std::vector<int> leaders_;
  int64_t longest_ = 1;  // the rows of the longest cycle
};

}  // namespace

std::unique_ptr<Kernel> prepare_rows(const Rows& rows, int processors) {
  const LineLayout layout(rows.first, kPacked);
  if (!layout.takes_whole_lines() || layout.tile.threads() < 2 * kWarp ||
      layout.tile.team() < layout.halo.before + layout.halo.after + 2) {
    return nullptr;
  }
  auto kernel = std::make_unique<WholeRows>(rows);
  return kernel->fills(processors) ? std::move(kernel) : nullptr;
}

}  // namespace torchdwt::cuda
