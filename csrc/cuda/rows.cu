// The second sweep of a 2-D level in place: whole rows follow their cycles, and each is transformed
// on its way from one slot to the next, which makes that transform an out-of-place one.
//
// A block owns the rows of one run. It keeps the first row of a whole cycle in shared memory, or in
// scratch if the row is too long. The barriers of one move also keep the next from overwriting its
// source too early.
#include "cuda/launchers.cuh"
#include "cuda/runs.cuh"
#include "cuda/segment.cuh"

namespace torchdwt::cuda {
namespace {

template <class Stored>
struct RowsParams {
  RunTable runs;
  Steps<Compute<Stored>, kMaxFusedInstructions> steps;
  Stored* data;
  Batch batch;
  int64_t rows, row_stride, stride, first_entry;
  bool synthesis;
  int span;
  Stored* heads;   // of cut runs: [run][batch][column]
  Stored* spares;  // [block][column], or null for shared memory
};

template <class Stored>
__global__ void __launch_bounds__(kThreads, 2) rows_kernel(TORCHDWT_PARAMS RowsParams<Stored> p) {
  using Row = Line<Stored>;
  const Segment<Stored, kMaxFusedInstructions> segment(p.steps, 1);
  const RunTable::Entry run = p.runs.entries[blockIdx.x % p.runs.size];
  const int64_t entry = p.first_entry + blockIdx.x / p.runs.size, n = p.steps.length;
  const int warps = blockDim.x / kWarp;
  Stored* plane = p.data + p.batch.offset(entry);

  Stored* head;
  if (run.next >= 0) {
    head = p.heads + (run.next * p.batch.count + entry) * n;
  } else {
    auto* after_segments =
        reinterpret_cast<Compute<Stored>*>(shared_memory) + warps * segment_pitch(1);
    head = p.spares ? p.spares + blockIdx.x * n : reinterpret_cast<Stored*>(after_segments);
#pragma unroll 4
    for (int64_t i = threadIdx.x; i < n; i += blockDim.x)
      write(head + i, read(plane + run.first * p.row_stride + i * p.stride));
    __syncthreads();
  }

  int64_t slot = run.first;
  for (int step = 1; step <= run.length; ++step) {
    const int64_t source = source_of(slot, p.rows, p.synthesis);
    Stored* from = step < run.length ? plane + source * p.row_stride : head;
    Stored* to = plane + slot * p.row_stride;
    const int64_t stride = step < run.length ? p.stride : 1;
    const Row in = p.synthesis ? Row::packed(from, stride, n) : Row::interleaved(from, stride);
    const Row out = p.synthesis ? Row::interleaved(to, p.stride) : Row::packed(to, p.stride, n);
    for (int64_t first = 0; first < p.steps.pairs; first += warps * p.span) {
      const int64_t own = first + segment.group() * p.span;
      const Pieces pieces{own < p.steps.pairs, p.span + p.steps.delays, own};
      segment.load(pieces, [&](int) { return in; });
      __syncthreads();
      segment.transform(pieces);
      __syncthreads();
      segment.store(pieces, [&](int) { return out; });
      __syncthreads();
    }
    slot = source;
  }
}

// The rows that stay where they are must be transformed too.
Cycles with_fixed_points(Cycles cycles, int64_t rows) {
  cycles.runs.push_back({0, 1, 0});
  if (rows % 2 == 0) cycles.runs.push_back({rows - 1, 1, 0});
  return cycles;
}

// What the shared memory and the scratch allow.
struct RowsPlan {
  explicit RowsPlan(const Pass& pass) {
    constexpr int64_t kFewestWarps = 4;
    const int64_t rows = pass.axes[0].signal_length, n = pass.axes[1].signal_length;
    const int64_t segment_bytes = segment_pitch(1) * std::max<int64_t>(size_of(pass.dtype), 4);
    row_bytes = n * size_of(pass.dtype), entries = batch_of(pass, pass.signal).count;
    in_shared = row_bytes + kFewestWarps * segment_bytes <= kSharedBytes;
    const int64_t room = (kSharedBytes - (in_shared ? row_bytes : 0)) / segment_bytes;
    warps =
        std::min({int64_t{kThreads / kWarp}, room, ceil_div(n, 2 * span_for(pass.axes[1].delays))});
    shared_bytes = warps * segment_bytes + (in_shared ? row_bytes : 0);

    // Scratch rows go to the heads of cut runs, or to both those and the spares.
    const int64_t affordable = std::max<int64_t>(scratch_budget(pass) / row_bytes, 1);
    cycles = with_fixed_points(*cut_cycles(rows, pass.synthesis, ceil_div(kEnoughBlocks, entries),
                                           affordable / (in_shared ? 1 : 2) / entries),
                               rows);
    blocks = in_shared ? INT32_MAX : affordable - cycles.cut * entries;
  }

  bool in_shared;  // the first row of a whole cycle
  int64_t row_bytes, entries, warps, shared_bytes;
  int64_t blocks;  // the most in one launch
  Cycles cycles;
};

template <class Stored>
void launch_rows(const Pass& pass, const Device& device) {
  const RowsPlan plan(pass);
  const auto heads = save_heads(along(pass, 0), 1, plan.cycles, device);
  const auto spares = plan.in_shared ? nullptr : device.allocate(plan.blocks * plan.row_bytes);
  RowsParams<Stored> p{};
  p.steps = steps_of<Stored, kMaxFusedInstructions>(pass.axes[1], pass.synthesis);
  p.data = reinterpret_cast<Stored*>(pass.signal.data), p.batch = batch_of(pass, pass.signal);
  p.rows = pass.axes[0].signal_length;
  p.row_stride = pass.signal.axis_stride[0], p.stride = pass.signal.axis_stride[1];
  p.synthesis = pass.synthesis, p.span = span_for(p.steps.delays);
  p.heads = static_cast<Stored*>(heads.get()), p.spares = static_cast<Stored*>(spares.get());
  for_each_table(
      plan.cycles, plan.cycles.runs.size(), plan.blocks, [&](const RunTable& table, int64_t) {
        p.runs = table;
        const int64_t entries_at_once = plan.blocks / table.size;
        for (p.first_entry = 0; p.first_entry < plan.entries; p.first_entry += entries_at_once) {
          launch(device, rows_kernel<Stored>,
                 std::min(entries_at_once, plan.entries - p.first_entry) * table.size,
                 static_cast<int>(plan.warps * kWarp), plan.shared_bytes, p);
        }
      });
}

}  // namespace

int64_t rows_in_flight(const Pass& pass) {
  const RowsPlan plan(pass);
  return std::min<int64_t>(plan.blocks, plan.cycles.runs.size() * plan.entries);
}

void move_and_transform_rows(const Pass& pass, const Device& device) {
  visit_floating(pass.dtype, [&](auto stored) { launch_rows<decltype(stored)>(pass, device); });
}

}  // namespace torchdwt::cuda
