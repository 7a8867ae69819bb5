// The paper's chunk rearrangement, in place, on bits of any type.
//
// A thread owns one element of every chunk in its run, so following a cycle needs no barrier. A run
// that is only part of a cycle ends with the next run's first chunk, saved by an earlier launch.
#include "cuda/launchers.cuh"
#include "cuda/runs.cuh"

namespace torchdwt::cuda {
namespace {

template <class F>
void visit_bits(DType dtype, F&& f) {
  switch (size_of(dtype)) {
    case 1: return f(uint8_t{});
    case 2: return f(uint16_t{});
    case 4: return f(uint32_t{});
    default: return f(uint64_t{});
  }
}

// The lines of a one-axis pass.
struct Rows {
  void* data;
  Batch batch;
  int64_t stride, lane_stride, lanes;

  explicit Rows(const Pass& pass) : data(pass.signal.data), stride(pass.signal.axis_stride[0]) {
    const LineLayout layout(pass);
    batch = batch_of(pass, pass.signal, layout.has_lanes);
    lane_stride = layout.lane_stride(pass.signal), lanes = layout.lanes;
  }

  // Element `index` of a batch entry, counting lanes first.
  template <class Bits>
  __device__ __forceinline__ Bits* at(int64_t offset, int64_t index) const {
    const int64_t lane = take(index, lanes);
    return static_cast<Bits*>(data) + offset + index * stride + lane * lane_stride;
  }
};

struct CycleParams {
  RunTable runs;
  Rows rows;
  int64_t chunk, count, columns;  // a column is one element of a chunk, in any batch entry
  bool inverse;
  void* heads;  // [run][column]
};

template <class Bits, bool kSave>
__global__ void __launch_bounds__(kThreads) cycles_kernel(TORCHDWT_PARAMS CycleParams p) {
  const int k = blockIdx.x % p.runs.size;
  const int64_t column = int64_t{blockIdx.x / p.runs.size} * kThreads + threadIdx.x;
  if (column >= p.columns) return;
  int64_t entry = column;
  const int64_t element = take(entry, p.chunk * p.rows.lanes), stride = p.chunk * p.rows.stride;
  Bits* data = p.rows.template at<Bits>(p.rows.batch.offset(entry), element);
  Bits* heads = static_cast<Bits*>(p.heads);
  const RunTable::Entry run = p.runs.entries[k];
  int64_t slot = run.first;
  if constexpr (kSave) {
    write(heads + k * p.columns + column, read(data + slot * stride));
  } else {
    const Bits head =
        read(run.next < 0 ? data + slot * stride : heads + run.next * p.columns + column);
    for (int step = 1; step < run.length; ++step) {
      const int64_t source = source_of(slot, p.count, p.inverse);
      write(data + slot * stride, read(data + source * stride));
      slot = source;
    }
    write(data + slot * stride, head);
  }
}

// A rotation of `length + shift` elements by `shift`. The first `length` are cut into pieces that
// one block each slides, starting from the far end; the last `shift` are one more piece. A piece's
// first `shift` elements are overwritten by its neighbour, so an earlier launch saves them.
struct RotateParams {
  Rows rows;
  int64_t begin, length, shift;  // in elements of a batch entry
  int64_t piece, pieces;         // the size of one, and their number with the last
  int64_t first_entry;
  bool inverse;  // the same, counted from the other end
  void* saved;   // [block][shift]
};

template <class Bits, bool kSave>
__global__ void __launch_bounds__(kThreads) rotate_kernel(TORCHDWT_PARAMS RotateParams p) {
  int64_t entry = blockIdx.x;
  const int64_t k = take(entry, p.pieces), total = p.length + p.shift;
  const int64_t offset = p.rows.batch.offset(p.first_entry + entry);
  const int64_t begin = k + 1 < p.pieces ? k * p.piece : p.length;
  const int64_t end = k + 1 < p.pieces ? smaller(begin + p.piece, p.length) : total;
  const auto at = [&](int64_t i) {
    return p.rows.template at<Bits>(offset, p.begin + (p.inverse ? total - 1 - i : i));
  };
  Bits* saved = static_cast<Bits*>(p.saved) + blockIdx.x * p.shift;
  if constexpr (kSave) {
    for (int64_t i = threadIdx.x; i < p.shift; i += kThreads) write(saved + i, read(at(begin + i)));
  } else {
    for (int64_t stop = end; stop > begin; stop -= kThreads) {
      const int64_t i = stop - kThreads + threadIdx.x;
      const Bits value =
          i < begin ? Bits{} : read(i - begin < p.shift ? saved + (i - begin) : at(i));
      __syncthreads();
      if (i >= begin) write(at(i < p.length ? i + p.shift : i - p.length), value);
    }
  }
}

CycleParams cycle_params(const Pass& pass, int64_t chunk) {
  const Rows rows(pass);
  const int64_t n = pass.axes[0].signal_length;
  return {{},
          rows,
          chunk,
          chunk == 1 ? n : n / (2 * chunk) * 2,
          rows.batch.count * chunk * rows.lanes,
          pass.synthesis,
          nullptr};
}

void follow_cycles(const Pass& pass, int64_t chunk, const Device& device) {
  CycleParams p = cycle_params(pass, chunk);
  const int64_t blocks = ceil_div(p.columns, kThreads);
  const auto cycles = cut_cycles(p.count, p.inverse, ceil_div(4 * kEnoughBlocks, blocks),
                                 scratch_budget(pass) / (p.columns * size_of(pass.dtype)));
  const auto heads = save_heads(pass, chunk, *cycles, device);
  p.heads = heads.get();
  visit_bits(pass.dtype, [&](auto bits) {
    for_each_table(
        *cycles, cycles->runs.size(), INT32_MAX / blocks, [&](const RunTable& table, int64_t) {
          p.runs = table;
          launch(device, cycles_kernel<decltype(bits), false>, blocks * table.size, kThreads, 0, p);
        });
  });
}

// Exchanges the `count` chunks from row `first` with the `extra` rows after them, or undoes that.
void rotate(const Pass& pass, int64_t first, int64_t chunk, int64_t count, int64_t extra,
            const Device& device) {
  const Rows rows(pass);
  RotateParams p{rows,
                 first * rows.lanes,
                 count * chunk * rows.lanes,
                 extra * rows.lanes,
                 0,
                 0,
                 0,
                 pass.synthesis,
                 nullptr};
  const int64_t block_bytes = p.shift * size_of(pass.dtype), entries = rows.batch.count;
  const int64_t blocks = std::max<int64_t>(scratch_budget(pass) / block_bytes, 2);  // in one launch
  const int64_t wanted =
      std::clamp<int64_t>(blocks / entries - 1, 1, ceil_div(4 * kEnoughBlocks, entries));
  p.piece = ceil_div(count, wanted) * chunk * rows.lanes;
  p.pieces = ceil_div(p.length, p.piece) + 1;
  const int64_t entries_at_once = std::min(entries, blocks / p.pieces);
  const auto saved = device.allocate(entries_at_once * p.pieces * block_bytes);
  p.saved = saved.get();
  visit_bits(pass.dtype, [&](auto bits) {
    for (; p.first_entry < entries; p.first_entry += entries_at_once) {
      const int64_t grid = std::min(entries_at_once, entries - p.first_entry) * p.pieces;
      launch(device, rotate_kernel<decltype(bits), true>, grid, kThreads, 0, p);
      launch(device, rotate_kernel<decltype(bits), false>, grid, kThreads, 0, p);
    }
  });
}

}  // namespace

std::shared_ptr<void> save_heads(const Pass& pass, int64_t chunk, const Cycles& cycles,
                                 const Device& device) {
  if (cycles.cut == 0) return nullptr;
  CycleParams p = cycle_params(pass, chunk);
  const int64_t blocks = ceil_div(p.columns, kThreads),
                head_bytes = p.columns * size_of(pass.dtype);
  const auto heads = device.allocate(cycles.cut * head_bytes);
  visit_bits(pass.dtype, [&](auto bits) {
    for_each_table(
        cycles, cycles.cut, INT32_MAX / blocks, [&](const RunTable& table, int64_t first) {
          p.runs = table;
          p.heads = static_cast<char*>(heads.get()) + first * head_bytes;
          launch(device, cycles_kernel<decltype(bits), true>, blocks * table.size, kThreads, 0, p);
        });
  });
  return heads;
}

void rearrange(const Pass& pass, int64_t chunk, const Device& device) {
  const int64_t n = pass.axes[0].signal_length, pairs = n / (2 * chunk);
  if (pairs == 0) return;
  // The even rows of the last, short pair of chunks belong before all the odd chunks.
  const int64_t extra = chunk == 1 ? 0 : (n - 2 * pairs * chunk + 1) / 2;
  if (extra && pass.synthesis) rotate(pass, pairs * chunk, chunk, pairs, extra, device);
  follow_cycles(pass, chunk, device);
  if (extra && !pass.synthesis) rotate(pass, pairs * chunk, chunk, pairs, extra, device);
}

}  // namespace torchdwt::cuda
