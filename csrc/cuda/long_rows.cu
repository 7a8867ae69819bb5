// The second sweep of a very large plane in place. As in rows.cu, each row is lifted on its way
// along its cycle, but rows and cycles may have any length.
//
// A block owns one run of a cycle. A first launch saves the head of every run, so each row is
// written where the block has just read, from a row that is still intact: an out-of-place sweep.
// Scratch then limits the blocks to one for about a hundred rows.
#include "cuda/runs.cuh"
#include "cuda/sweep.cuh"
#include "cuda/sweeps.h"

namespace torchdwt::cuda {
namespace {

struct Moves {
  Sweep sweep;
  RunTable runs;
  int64_t length, row_stride;  // rows are dense
  int rows;
  bool synthesis;
  char* heads;  // [plane][run][position]
};

template <class Stored>
struct LongRowsParams {
  Moves moves;
  Steps<Stored, Rows::kMostInstructions> steps;
};

constexpr int kCopied = 8 * kThreads;  // by a block that saves

template <class Stored>
__global__ void __launch_bounds__(kThreads) save_rows_kernel(TORCHDWT_PARAMS Moves p) {
  int64_t head = blockIdx.x;
  const int64_t first = take(head, ceil_div(p.length, kCopied)) * kCopied + threadIdx.x;
  uint32_t plane = head;
  const int row = p.runs.at[take(plane, p.runs.size)].first;
  const Stored* const from = HalfLine<Stored>(p.sweep.in[0], plane).data + row * p.row_stride;
  Stored* const to = reinterpret_cast<Stored*>(p.heads) + head * p.length;
  Stored values[kCopied / kThreads] = {};
  TORCHDWT_UNROLL for (int k = 0; k < kCopied; k += kThreads) {
    if (first + k < p.length) values[k / kThreads] = read(from + first + k);
  }
  TORCHDWT_UNROLL for (int k = 0; k < kCopied; k += kThreads) {
    if (first + k < p.length) write(to + first + k, values[k / kThreads]);
  }
}

template <class Stored>
__global__ void __launch_bounds__(kThreads, 2)
    long_rows_kernel(TORCHDWT_PARAMS LongRowsParams<Stored> params) {
  const Moves& p = params.moves;
  const Sweep& sweep = p.sweep;
  const TileThread<Stored> me(sweep.tile);
  uint32_t plane = blockIdx.x;
  const RunTable::Entry run = p.runs.at[take(plane, p.runs.size)];
  HalfLine<Stored> in(sweep.in[me.rank & 1], plane), out(sweep.out[me.rank & 1], plane);
  Stored* const first_row = in.data;
  Stored* const head = reinterpret_cast<Stored*>(p.heads + (in.half.data - sweep.in[0].data)) +
                       (int64_t{plane} * p.runs.size.value + run.next) * p.length;

  int row = run.first;
  out.data += row * p.row_stride;
  for (int left = run.length; left > 0; --left) {
    const int source = source_of(row, p.rows, p.synthesis);
    in.data = left > 1 ? first_row + source * p.row_stride : head;
    for (int64_t first = 0; first < p.length; first += 2 * sweep.span) {
      lift_tile(sweep, params.steps, me, true, in, out, first,
                [&](int j, int) { return in.get(sweep.halo.source(first + j)); });
    }
    out.data += (source - row) * p.row_stride;
    row = source;
  }
}

class LongRows : public Kernel {
 public:
  explicit LongRows(const Rows& rows) : rows_(rows), sweep_(rows.first, kPacked) {
    const Pass& pass = rows.first;
    // A block has one row at a time, so a long one takes all its threads.
    sweep_.choose_tile(pass, 1, sweep_.takes_whole_lines() ? sweep_.tile.team() : kThreads, 1);
    head_bytes_ = pass.samples() * size_of(pass.dtype);
    const int64_t most = std::clamp<int64_t>(scratch_budget(rows.count * head_bytes_) / head_bytes_,
                                             3, RunTable::kCapacity);

    // The rows that stay where they are must be lifted too.
    Cycles cycles = *cut_cycles(rows.count, pass.synthesis(), most - 2, most - 2);
    cycles.runs.push_back({0, 1, 0});
    if (rows.count % 2 == 0) cycles.runs.push_back({rows.count - 1, 1, 0});

    // Cut runs use one another's heads, so they all go in the first launch.
    const int64_t count = std::ssize(cycles.runs);
    for (int64_t begin = 0, end; begin < count; begin = end) {
      const int64_t launches = ceil_div(count - begin, most);
      end = std::max(begin + ceil_div(count - begin, launches), cycles.cut);
      RunTable& table = tables_.emplace_back(cycles, begin, end);
      for (int k = 0; k < end - begin; ++k) {
        if (table.at[k].next == RunTable::kWhole) table.at[k].next = k;
      }
      most_runs_ = std::max(most_runs_, end - begin);
      moves_ += std::ranges::max(table.at, {}, &RunTable::Entry::length).length;
    }
  }

  bool fills(int processors) const {
    const int64_t blocks = rows_.count / moves_ * rows_.first.batch_count();
    const int64_t row_bytes = sweep_.halo.length * size_of(rows_.first.dtype);
    const int64_t tile_bytes = row_bytes / ceil_div(sweep_.halo.pairs, sweep_.span);
    return blocks * tile_bytes >= kBytesInFlight * processors;
  }

  int64_t workspace() const override { return most_runs_ * head_bytes_; }

  void run(const Addresses* addresses, char* workspace, const Executor& executor) const override {
    const Pass& pass = rows_.first;
    const int64_t length = pass.axes[0].signal_length;
    Moves p{.sweep = sweep_,
            .runs = {},
            .length = length,
            .row_stride = rows_.stride,
            .rows = static_cast<int>(rows_.count),
            .synthesis = pass.synthesis(),
            .heads = workspace};
    p.sweep.locate(pass, kPacked, *addresses);
    for (const RunTable& table : tables_) {
      p.runs = table;
      const int64_t blocks = table.size.value * pass.batch_count();
      visit_floating(pass.dtype, [&]<class Stored>(Stored) {
        launch(executor, save_rows_kernel<Stored>, blocks * ceil_div(length, kCopied), kThreads, 0,
               p);
        launch(executor, long_rows_kernel<Stored>, blocks, sweep_.tile.threads(), sweep_.tile.bytes,
               {p, Steps<Stored, Rows::kMostInstructions>(pass.axes[0])});
      });
    }
  }

 private:
  Rows rows_;
  Sweep sweep_;
  std::vector<RunTable> tables_;
  int64_t head_bytes_;     // of one run, in all the planes
  int64_t most_runs_ = 0;  // in a launch
  int64_t moves_ = 0;      // that must follow one another
};

}  // namespace

std::unique_ptr<Kernel> prepare_long_rows(const Rows& rows, int processors) {
  const bool dense = rows.first.signal.axis_stride[0] == 1;
  if (!dense || Sweep(rows.first, kPacked).tile.team() < 2 * kWarp) return nullptr;
  auto kernel = std::make_unique<LongRows>(rows);
  return kernel->fills(processors) ? std::move(kernel) : nullptr;
}

}  // namespace torchdwt::cuda
