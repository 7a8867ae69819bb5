// The second sweep of a very large plane in place. As in rows.cu, each row is lifted on its way
// along its cycle, but rows and cycles may have any length.
//
// A block owns one run of a cycle. A first launch saves the head of every run, so each row is
// written where the block has just read, from a row that is still intact: an out-of-place sweep.
// The barriers of lift_tile() lie between reading a row and overwriting it. Each block needs a
// saved row, so the scratch allows one block for about a hundred rows.
#include "cuda/line_layout.cuh"
#include "cuda/runs.cuh"
#include "cuda/sweeps.h"

namespace torchdwt::cuda {
namespace {

struct Moves {
  LineLayout layout;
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
  const Stored* const from = HalfLine<Stored>(p.layout.in[0], plane).data + row * p.row_stride;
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
  const LineLayout& layout = p.layout;
  const TileThread<Stored> me(layout.tile);
  uint32_t plane = blockIdx.x;
  const RunTable::Entry run = p.runs.at[take(plane, p.runs.size)];
  HalfLine<Stored> in(layout.in[me.rank & 1], plane), out(layout.out[me.rank & 1], plane);
  Stored* const first_row = in.data;
  Stored* const head = reinterpret_cast<Stored*>(p.heads + (in.half.data - layout.in[0].data)) +
                       (int64_t{plane} * p.runs.size.value + run.next) * p.length;

  int row = run.first;
  out.data += row * p.row_stride;
  for (int left = run.length; left > 0; --left) {
    const int source = source_of(row, p.rows, p.synthesis);
    in.data = left > 1 ? first_row + source * p.row_stride : head;
    for (int64_t first = 0; first < p.length; first += 2 * layout.span) {
      lift_tile(layout, params.steps, me, true, in, out, first,
                [&](int j, int) { return in.get(layout.halo.source(first + j)); });
    }
    out.data += (source - row) * p.row_stride;
    row = source;
  }
}

// Where each launch's runs end, if it takes at most `most`; nothing if a cycle has more. The runs
// of one cycle use one another's heads, so they share a launch.
std::vector<int64_t> launch_ends(const Cycles& cycles, int64_t most) {
  const auto ends_cycle = [&](int64_t k) { return k >= cycles.cut || cycles.runs[k].next <= k; };
  std::vector<int64_t> ends;
  for (int64_t begin = 0; begin < std::ssize(cycles.runs); begin = ends.back()) {
    int64_t end = std::min<int64_t>(begin + most, std::ssize(cycles.runs));
    while (end > begin && !ends_cycle(end - 1)) --end;
    if (end == begin) return {};
    ends.push_back(end);
  }
  return ends;
}

// The launches that move all the rows, with at most `most` runs in each.
struct Schedule {
  Schedule(Cycles cycles, int64_t rows, int64_t most) {
    cycles.runs.push_back({0, 1, 0});  // the rows that stay where they are must be lifted too
    if (rows % 2 == 0) cycles.runs.push_back({rows - 1, 1, 0});
    const size_t launches = launch_ends(cycles, most).size();
    while (launch_ends(cycles, most - 1).size() == launches) --most;  // evens them out
    int64_t begin = 0;
    for (const int64_t end : launch_ends(cycles, most)) {
      RunTable& table = tables.emplace_back(cycles, begin, end);
      for (int k = 0; k < end - begin; ++k) {
        int& next = table.at[k].next;
        next = next == RunTable::kWhole ? k : static_cast<int>(next - begin);
      }
      most_runs = std::max(most_runs, end - begin);
      moves += std::ranges::max(table.at, {}, &RunTable::Entry::length).length;
      begin = end;
    }
  }

  std::vector<RunTable> tables;
  int64_t most_runs = 0;  // in a launch
  int64_t moves = 0;      // the longest runs of all launches together: rows that move in sequence

  // Saving the heads and launching count as a move each.
  int64_t cost() const { return moves + 2 * std::ssize(tables); }
};

// Cuts the cycles so that one of the longest fills a launch, then so that two do, and so on, and
// keeps the cheapest.
Schedule best_schedule(int64_t rows, bool inverse, int64_t most) {
  const auto whole = cycles_of(rows, inverse, rows);
  const int64_t longest = std::ranges::max(whole->runs, {}, &Run::length).length;
  Schedule best(*whole, rows, most);
  for (int64_t together = 1; most / together > 1; together = most / (most / together) + 1) {
    const int64_t length = ceil_div(longest, most / together);
    if (length < kShortestRun) continue;
    const Schedule other(*cycles_of(rows, inverse, length), rows, most);
    if (other.cost() < best.cost()) best = other;
  }
  return best;
}

class LongRows : public Kernel {
 public:
  LongRows(const Rows& rows, const LineLayout& layout, Schedule schedule)
      : rows_(rows), layout_(layout), schedule_(std::move(schedule)) {}

  int64_t workspace() const override {
    return schedule_.most_runs * rows_.first.samples() * size_of(rows_.first.dtype);
  }

  void run(const Addresses* addresses, char* workspace, const Executor& executor) const override {
    const Pass& pass = rows_.first;
    const int64_t length = pass.axes[0].signal_length;
    Moves p{.layout = layout_,
            .runs = {},
            .length = length,
            .row_stride = rows_.stride,
            .rows = static_cast<int>(rows_.count),
            .synthesis = pass.synthesis(),
            .heads = workspace};
    p.layout.locate(pass, kPacked, *addresses);
    for (const RunTable& table : schedule_.tables) {
      p.runs = table;
      const int64_t blocks = table.size.value * pass.batch_count();
      visit_floating(pass.dtype, [&]<class Stored>(Stored) {
        launch(executor, save_rows_kernel<Stored>, blocks * ceil_div(length, kCopied), kThreads, 0,
               p);
        launch(executor, long_rows_kernel<Stored>, blocks, layout_.tile.threads(),
               layout_.tile.bytes, {p, Steps<Stored, Rows::kMostInstructions>(pass.axes[0])});
      });
    }
  }

 private:
  Rows rows_;
  LineLayout layout_;
  Schedule schedule_;
};

}  // namespace

std::unique_ptr<Kernel> prepare_long_rows(const Rows& rows, int processors) {
  const Pass& pass = rows.first;
  LineLayout layout(pass, kPacked);
  if (pass.signal.axis_stride[0] != 1 || layout.tile.team() < 2 * kWarp) return nullptr;
  // A block has one row at a time, so a long one takes all its threads.
  layout.choose_tile(pass, 1, layout.takes_whole_lines() ? layout.tile.team() : kThreads, 1);

  const int64_t head_bytes = pass.samples() * size_of(pass.dtype);  // of a run, in all the planes
  const int64_t most =
      std::min<int64_t>(scratch_budget(rows.count * head_bytes) / head_bytes, RunTable::kCapacity);
  const int64_t in_flight = head_bytes / ceil_div(layout.halo.pairs, layout.span);
  const int64_t needed = ceil_div(kBytesInFlight * processors, in_flight);  // runs at once
  if (most < needed) return nullptr;
  Schedule schedule = best_schedule(rows.count, pass.synthesis(), most);
  if (rows.count / schedule.moves < needed) return nullptr;
  return std::make_unique<LongRows>(rows, layout, std::move(schedule));
}

}  // namespace torchdwt::cuda
