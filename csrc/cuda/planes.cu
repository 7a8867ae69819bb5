// A level along two axes, or along one outer axis, a tile at a time. plane_layout.cuh has the
// picture.
//
// A block moves its tile into shared memory, sweeps down the columns and then along the rows, and
// moves it out. A sweep works in place: every thread filters one run of one line into registers,
// and writes it back after a barrier.
#include "cuda/filters.h"
#include "cuda/plane_layout.cuh"

namespace torchdwt::cuda {
namespace {

// One sweep applies the gains. It has a second filter, for the lines of the other axis' high half.
constexpr int kFilters = 3, kHighLines = 2;

template <class T>
struct PlaneParams {
  DType dtype;
  int tables;  // the elements before the tile
  Filter<T> filters[kMaxParts][kFilters];
  PlaneLayout layout;
  TapValues<T> taps;
};

struct Tile {
  int part, first_plane, planes, row, column;
};

template <Direction kDirection, class T>
__device__ __forceinline__ void move_tile(const PlaneParams<T>& p, const Tile& tile, T* shared) {
  const Transfer& transfer = kDirection == Direction::in ? p.layout.in : p.layout.out;
  constexpr int kVector = kVectorBytes / sizeof(T);
  const Jobs& jobs = transfer.jobs;
#pragma unroll 1
  for (int job = threadIdx.x; job < jobs.count; job += blockDim.x) {
    uint32_t rest = job;
    int plane = jobs.planes_first ? take(rest, jobs.planes) : 0;
    const int slot = take(rest, jobs.columns) * (jobs.vectors ? kVector : 1);
    const int member = take(rest, jobs.team), team = jobs.team.value;
    if (!jobs.planes_first) plane = take(rest, jobs.planes);
    const PlaneArray& array = p.layout.arrays[tile.part][transfer.first_array + rest];

    const Span& span = transfer.columns;
    const int position = span.first + tile.column * span.step + slot;
    const unsigned column = position < 0 ? position + span.period : position;
    if (plane >= tile.planes || position >= span.end) continue;
    if (column >= static_cast<unsigned>(array.columns)) continue;

    char* const global = advanced(array.data, column, array.column_stride) +
                         array.planes.offset(tile.first_plane + plane);
    T* const place = shared + array.place + plane * transfer.plane_pitch + slot;
    for_each_stretch(transfer.rows, tile.row, array.rows, member, jobs.team,
                     [&](int row_slot, int row, int count) {
                       const Strip<T> strip{
                           place + row_slot * transfer.row_pitch, team * transfer.row_pitch,
                           advanced(global, row, array.row_stride), team * array.row_stride, count};
                       if (jobs.vectors) {
                         move<kDirection, kVector>(strip, p.dtype, !array.data);
                       } else {
                         move<kDirection, 1>(strip, p.dtype, !array.data);
                       }
                     });
  }
}

// Writes the first `pairs` of a run whose slots are neighbours, a little more to end on a vector.
template <bool kSynthesis, class T, int R>
__device__ __forceinline__ void write_dense(const Window<T, R>& window, T* even, int odd,
                                            int pairs) {
  constexpr int kVector = kVectorBytes / sizeof(T);
  constexpr int kPairs = kSynthesis ? kVector / 2 : kVector;  // in a vector
  TORCHDWT_UNROLL for (int i = 0; i < R; i += kPairs) {
    if (i > 0 && i >= pairs) break;
    Vector<T, kVector> first, second;
    TORCHDWT_UNROLL for (int v = 0; v < kVector; ++v) {
      first.at[v] = kSynthesis ? window.sums[v % 2][i + v / 2] : window.sums[0][i + v];
      if constexpr (!kSynthesis) second.at[v] = window.sums[1][i + v];
    }
    write_vector(even + (kSynthesis ? 2 * i : i), first);
    if constexpr (!kSynthesis) write_vector(even + odd + i, second);
  }
}

template <bool kSynthesis, class T>
__device__ __forceinline__ void sweep_tile(const PlaneParams<T>& p, int axis, const Tile& tile,
                                           T* tables) {
  constexpr int R = 64 / sizeof(T);
  constexpr int kCommonPair = kSynthesis ? kCommonPitch : 2 * kCommonPitch;
  const Sweep& sweep = p.layout.sweeps[axis];
  const uint32_t index = axis ? tile.column : tile.row;
  uint32_t run = threadIdx.x;
  const int line = take(run, sweep.lines), plane = take(run, sweep.planes), pair = R * run;
  const int pairs = index + 1 == p.layout.tiles[axis].value ? sweep.last_pairs : sweep.pairs;
  const bool active = pair < pairs && plane < tile.planes;
  const Filter<T>& filter = p.filters[tile.part][line < sweep.high_lines ? axis : kHighLines];
  T* const input = tables + p.tables + plane * sweep.input_plane + line;
  T* const output = tables + p.tables + plane * sweep.output_plane + line * sweep.output_line;

  T carried = 0;
  if (index == 0 && sweep.ends.act_before()) {
    if (active && run == 0) carried = p.layout.edits.extend(sweep.ends, input);
    __syncthreads();
  }

  Window<T, R> window;
  if (active) {
    const T* even = input + sweep.input.origin + pair * sweep.input.pair;
    const T* table = tables + filter.table;
    const int length = p.filters[0][axis].length;
    if (sizeof(T) == 4 && sweep.input.pair == kCommonPair) {
      const int odd = kSynthesis ? sweep.input.odd : kCommonPitch;
      window.filter(even, even + odd, kCommonPair, table, length);
    } else {
      window.filter(even, even + sweep.input.odd, sweep.input.pair, table, length);
    }
  }
  __syncthreads();
  if (active) {
    T* const even = output + pair * sweep.output.pair;
    if (p.layout.axes == 2) {
      write_dense<kSynthesis>(window, even, sweep.output.odd, pairs - pair);
    } else {
      TORCHDWT_UNROLL for (int i = 0; i < R; ++i) {
        write(even + i * sweep.output.pair, window.sums[0][i]);
        write(even + i * sweep.output.pair + sweep.output.odd, window.sums[1][i]);
      }
    }
  }
  __syncthreads();

  if (index == 0 && sweep.ends.act_after()) {
    if (active && run == 0) p.layout.edits.fold(sweep.ends, output, filter.carry * carried);
    __syncthreads();
  }
}

template <class T, bool kSynthesis>
__global__ void __launch_bounds__(kPlaneThreads, 2)
    planes_kernel(TORCHDWT_PARAMS PlaneParams<T> p) {
  const PlaneLayout& layout = p.layout;
  T* const tables = reinterpret_cast<T*>(shared_memory);
  Tile tile;
  uint32_t rest = blockIdx.x;
  int group = layout.groups_first ? take(rest, layout.plane_groups) : 0;
  tile.column = take(rest, layout.tiles[1]);
  tile.row = take(rest, layout.tiles[0]);
  if (!layout.groups_first) group = take(rest, layout.plane_groups);
  tile.part = rest;
  tile.first_plane = group * layout.tile_planes;
  tile.planes = smaller(layout.tile_planes, layout.planes[tile.part] - tile.first_plane);

  move_tile<Direction::in>(p, tile, tables + p.tables);
  p.taps.template make_tables<kSynthesis>(p.filters[tile.part], 2 * layout.axes - 1, tables);
  await_tile();
#pragma unroll 1
  for (int axis = 0; axis < layout.axes; ++axis) sweep_tile<kSynthesis>(p, axis, tile, tables);
  move_tile<Direction::out>(p, tile, tables + p.tables);
}

template <class T>
class Planes : public Kernel {
 public:
  bool choose(const std::vector<Pass>& parts, int processors) {
    params_.dtype = parts[0].dtype;
    synthesis_ = parts[0].synthesis();
    parts_ = parts.size();
    for (size_t part = 0; part < parts_; ++part) add_filters(parts[part], params_.filters[part]);
    const int room = static_cast<int>(kSharedBytes / sizeof(T)) - params_.tables;
    const auto launch = lay_out_planes(parts, room, processors);
    if (!launch || !params_.taps.fit()) return false;
    params_.layout = launch->layout;
    blocks_ = launch->blocks;
    threads_ = launch->threads;
    shared_bytes_ = (params_.tables + launch->elements) * sizeof(T);
    std::ranges::copy(launch->vector_jobs, vector_jobs_);
    return true;
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    PlaneParams<T> p = params_;
    bind(p.layout, addresses, false);
    bind(p.layout, addresses, true);
    for (size_t part = 0; part < parts_; ++part) {
      for (int k = 0; k < kFilters; ++k) {
        p.filters[part][k].tensor = reinterpret_cast<const T*>(addresses[part].taps[axis_of(k)]);
      }
    }
    launch(executor, synthesis_ ? planes_kernel<T, true> : planes_kernel<T, false>, blocks_,
           threads_, shared_bytes_, p);
  }

 private:
  // Gains go in at the sweep next to the bands.
  int axis_of(int filter) const { return filter == kHighLines ? !synthesis_ : filter; }

  void add_filters(const Pass& pass, Filter<T>* filters) {
    params_.tables = 0;
    for (int k = 0; k < 2 * pass.rank() - 1; ++k) {
      const int axis = axis_of(k);
      const auto gain = [&](int half) {
        if (pass.rank() == 1) return pass.bands[half].gain;
        const int other = k == kHighLines;
        return axis == synthesis_ ? 1 : pass.bands[axis ? 2 * other + half : 2 * half + other].gain;
      };
      filters[k] = params_.taps.add(pass.axes[axis], params_.tables, gain(0), gain(1));
      params_.tables += 2 * filters[k].length;
    }
  }

  void bind(PlaneLayout& layout, const Addresses* addresses, bool bands) const {
    bool aligned = true;
    for (size_t part = 0; part < parts_; ++part) {
      for (int k = 0; k < (bands ? 1 << params_.layout.axes : 1); ++k) {
        char* const data = bands ? addresses[part].bands[k] : addresses[part].signal;
        layout.arrays[part][bands + k].data = data;
        aligned &= is_aligned(data, plane_vector(sizeof(T)) * size_of(params_.dtype));
      }
    }
    const bool out = bands != synthesis_;
    if (aligned && vector_jobs_[out].count) (out ? layout.out : layout.in).jobs = vector_jobs_[out];
  }

  PlaneParams<T> params_{};
  Jobs vector_jobs_[2];
  bool synthesis_;
  size_t parts_;
  int64_t blocks_, shared_bytes_;
  int threads_;
};

template <class T>
std::unique_ptr<Kernel> prepare(const std::vector<Pass>& parts, int processors) {
  auto planes = std::make_unique<Planes<T>>();
  return planes->choose(parts, processors) ? std::move(planes) : nullptr;
}

}  // namespace

std::unique_ptr<Kernel> prepare_planes(std::vector<Pass> parts, int processors) {
  return parts[0].dtype == DType::float64 ? prepare<double>(parts, processors)
                                          : prepare<float>(parts, processors);
}

}  // namespace torchdwt::cuda
