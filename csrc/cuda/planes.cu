// A level along two axes, or along one outer axis, a tile at a time. plane_shape.h has the picture.
//
// A block owns one tile of the output. It moves the inputs into shared memory, with a halo that its
// neighbours read too, filters down the columns and then along the rows, and moves the result out.
// Each axis works in place: a thread filters one run of one line into registers, a barrier ends all
// reading, and a second one ends the writing back. In the first tile of an axis, the threads of
// each line edit its ends before and after that, behind one more barrier each time.
#include "core/functions.h"
#include "cuda/filters.h"
#include "cuda/plane_layout.cuh"

namespace torchdwt::cuda {
namespace {

// Each axis has a filter. The axis next to the bands also applies their four gains, so it has a
// second one, number kHighLines, for the lines in the high half of the other axis.
constexpr int kFilters = 3, kHighLines = 2;

template <class T>
struct PlaneEpilogue {
  int bands;  // 0 if there is none
  Rule rule;  // of a shrinkage
  const T* operand;
  T gain;
  Entries planes;
};

template <class T>
struct PlaneParams {
  DType dtype;
  Filter<T> filters[kMaxParts][kFilters];
  PlaneLayout layout;
  TapValues<T> taps;
  PlaneEpilogue<T> epilogue;
};

// Where a block's tile lies. `row` and `column` count tiles.
struct TilePlace {
  int part, first_plane, planes, row, column;
};

// Calls f(width, strip, array, plane) on each strip that this thread moves. `width` is a constant.
template <Direction kDirection, class T, class F>
__device__ __forceinline__ void for_each_strip(const PlaneParams<T>& p, const TilePlace& tile,
                                               T* shared, F f) {
  const Transfer& transfer = kDirection == Direction::in ? p.layout.in : p.layout.out;
  constexpr int kVector = kVectorBytes / sizeof(T);
  const Jobs& jobs = transfer.jobs;
#pragma unroll 1
  for (int job = threadIdx.x; job < jobs.count; job += blockDim.x) {
    int rest = job;
    const int a = take(rest, jobs.digits[0]), b = take(rest, jobs.digits[1]);
    const int c = take(rest, jobs.digits[2]);
    const int slot = (jobs.planes_first ? b : a) * jobs.width;
    const int member = jobs.planes_first ? c : b, plane = jobs.planes_first ? a : c;
    const int team = jobs.team.value;
    const PlaneArray& array = p.layout.arrays[tile.part][transfer.first_array + rest];

    const Span& span = transfer.columns;
    const int position = span.first + tile.column * span.step + slot;
    const unsigned column = position < 0 ? position + span.period : position;
    if (plane >= tile.planes || position >= span.end) continue;
    if (column >= static_cast<unsigned>(array.columns)) continue;

    const int64_t start =
        array.planes.offset(tile.first_plane + plane) + uint64_t{column} * array.column_stride;
    T* const place = shared + array.place + plane * transfer.plane_pitch + slot;
    for_each_stretch(
        transfer.rows, tile.row, array.rows, member, jobs.team,
        [&](int row_slot, int row, int count) {
          const Strip<T> strip{
              place + row_slot * transfer.row_pitch,
              team * transfer.row_pitch,
              array.data,
              start + static_cast<int64_t>(uint64_t{array.row_stride} * static_cast<uint32_t>(row)),
              team * array.row_stride,
              count};
          if (jobs.width > 1) {
            f(std::integral_constant<int, kVector>{}, strip, rest, tile.first_plane + plane);
          } else {
            f(std::integral_constant<int, 1>{}, strip, rest, tile.first_plane + plane);
          }
        });
  }
}

template <Direction kDirection, class T>
__device__ __forceinline__ void move_tile(const PlaneParams<T>& p, const TilePlace& tile,
                                          T* shared) {
  for_each_strip<kDirection>(p, tile, shared, [&](auto width, const Strip<T>& strip, int, int) {
    move<kDirection, decltype(width)::value>(strip, p.dtype);
  });
}

// A thread changes only what it will move out itself, so no barrier follows.
template <class T>
__device__ __forceinline__ void apply_epilogue(const PlaneParams<T>& p, const TilePlace& tile,
                                               T* shared) {
  const PlaneEpilogue<T>& epilogue = p.epilogue;
  const auto apply = [&](auto width, const Strip<T>& strip, int band, int plane) {
    constexpr int kWidth = decltype(width)::value;
    if (!(epilogue.bands >> band & 1)) return;
    const T operand = epilogue.gain * read(epilogue.operand + epilogue.planes.offset(plane));
#pragma unroll 1
    for (int k = 0; k < strip.count; ++k) {
      T* const place = strip.shared + k * strip.shared_step;
      Vector<T, kWidth> values = read_vector<kWidth>(place);
      TORCHDWT_UNROLL for (int v = 0; v < kWidth; ++v) {
        const Number<T> in[kMaxOperands] = {{values.at[v], 0}, {operand, 0}};
        values.at[v] = evaluate<false, T>({Function::shrink, epilogue.rule}, in).re;
      }
      write_vector(place, values);
    }
  };
  for_each_strip<Direction::out>(p, tile, shared, apply);
}

// Writes the first `pairs` of a run whose slots are neighbours, rounded up to whole vectors.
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

template <class T, int R>
__device__ __forceinline__ void write_strided(const Window<T, R>& window, T* even,
                                              const Slots& slots, int pairs) {
  TORCHDWT_UNROLL for (int i = 0; i < R; ++i) {
    if (i > 0 && i % kRunGranule == 0 && i >= pairs) break;
    write(even + i * slots.pair, window.sums[0][i]);
    write(even + i * slots.pair + slots.odd, window.sums[1][i]);
  }
}

template <bool kSynthesis, int kAxis, class T>
__device__ __forceinline__ void filter_axis(const PlaneParams<T>& p, const TilePlace& tile,
                                            T* shared) {
  constexpr int R = plane_run(sizeof(T));
  const AxisLayout& axis = p.layout.along[kAxis];
  const int index = kAxis ? tile.column : tile.row;
  int run = threadIdx.x;
  int line = take(run, axis.lines);
  const int plane = take(run, axis.planes), pair = axis.run * run;
  const int pairs = index == axis.last_tile ? axis.last_pairs : axis.pairs;
  const int wanted = plane < tile.planes ? smaller(pairs - pair, axis.run) : 0;
  const Editor editor{run, axis.editors, 0, 1};
  const bool edits = wanted > 0 && run < axis.editors;
  const bool high = kAxis != kSynthesis && line >= axis.high_lines;
  if (high) line += axis.high_gap;
  T* const input = shared + plane * axis.input_plane + line;
  T* const output = shared + plane * axis.output_plane + line * axis.output_line;
  T* const aside = shared + p.layout.asides + threadIdx.x;

  if (index < axis.ends.tiles_before) {
    if (edits) p.layout.edits.extend(axis.ends, editor, input, aside);
    __syncthreads();
  }

  Window<T, R> window;
  if (wanted > 0) {
    const T* even = input + axis.input.origin + pair * axis.input.pair;
    const Filter<T>& shape = p.filters[0][kAxis];
    const T* table = shared + (high ? p.filters[0][kHighLines].table : shape.table);
    window.filter(even, even + axis.input.odd, axis.input.pair, wanted, shape, table);
  }
  __syncthreads();
  if (wanted > 0) {
    T* const even = output + axis.output.origin + pair * axis.output.pair;
    if (kAxis == 1 || p.layout.axes == 2) {
      write_dense<kSynthesis>(window, even, axis.output.odd, wanted);
    } else {
      write_strided(window, even, axis.output, wanted);
    }
  }
  __syncthreads();

  if (index < axis.ends.tiles_after) {
    const T carry = p.filters[tile.part][high ? kHighLines : kAxis].carry;
    if (edits) p.layout.edits.fold(axis.ends, editor, output, aside, carry);
    __syncthreads();
  }
}

__device__ __forceinline__ TilePlace place_of_block(const PlaneLayout& layout) {
  uint32_t c = blockIdx.x;
  const int a = take(c, layout.digits[0]), b = take(c, layout.digits[1]);
  const int group = layout.groups_first ? a : c;
  TilePlace tile;
  tile.column = layout.groups_first ? b : a;
  tile.row = layout.groups_first ? c : b;
  tile.part = group >= layout.part_groups;
  tile.first_plane = (group - tile.part * layout.part_groups) * layout.tile_planes;
  const int planes = tile.part ? layout.planes[1] : layout.planes[0];
  tile.planes = smaller(layout.tile_planes, planes - tile.first_plane);
  return tile;
}

template <class T, bool kSynthesis>
__global__ void __launch_bounds__(plane_threads(sizeof(T)), 2)
    planes_kernel(TORCHDWT_PARAMS PlaneParams<T> p) {
  T* const shared = reinterpret_cast<T*>(shared_memory);
  const TilePlace tile = place_of_block(p.layout);
  move_tile<Direction::in>(p, tile, shared);
  p.taps.template make_tables<kSynthesis>(p.filters[tile.part], 2 * p.layout.axes - 1, shared);
  await_tile();
  filter_axis<kSynthesis, 0>(p, tile, shared);
  if (p.layout.axes == 2) filter_axis<kSynthesis, 1>(p, tile, shared);
  if (!kSynthesis && p.epilogue.bands) apply_epilogue(p, tile, shared);
  move_tile<Direction::out>(p, tile, shared);
}

template <class T>
class Planes : public Kernel {
 public:
  bool choose(const std::vector<Pass>& parts, Gpu gpu) {
    params_.dtype = parts[0].dtype;
    synthesis_ = parts[0].synthesis();
    parts_ = parts.size();
    int weights = 0;
    for (int k = 0; k < 2 * parts[0].rank() - 1; ++k) {
      weights += 2 * static_cast<int>(parts[0].axes[axis_of(k)].taps.length);
    }
    const auto launch = lay_out_planes(parts, kSharedBytes / sizeof(T) - weights, gpu);
    if (!launch) return false;
    for (size_t part = 0; part < parts_; ++part) {
      add_filters(parts[part], launch->layout.tables, params_.filters[part]);
    }
    if (const auto& epilogue = parts[0].epilogue) {
      params_.epilogue = {epilogue->bands, epilogue->operation.rule, nullptr,
                          static_cast<T>(epilogue->operand.gain),
                          Entries(parts[0], epilogue->operand)};
    }
    params_.layout = launch->layout;
    blocks_ = launch->blocks;
    threads_ = launch->threads;
    shared_bytes_ = (launch->layout.tables + weights) * sizeof(T);
    std::ranges::copy(launch->aligned_jobs, aligned_jobs_);
    return params_.taps.fit();
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    PlaneParams<T> p = params_;
    bind(p.layout, addresses, false);
    bind(p.layout, addresses, true);
    p.epilogue.operand = reinterpret_cast<const T*>(addresses->operands[0]);
    for (size_t part = 0; part < parts_; ++part) {
      for (int k = 0; k < kFilters; ++k) {
        p.filters[part][k].tensor = reinterpret_cast<const T*>(addresses[part].taps[axis_of(k)]);
      }
    }
    launch(executor, synthesis_ ? planes_kernel<T, true> : planes_kernel<T, false>, blocks_,
           threads_, shared_bytes_, p);
  }

 private:
  int axis_of(int filter) const { return filter == kHighLines ? !synthesis_ : filter; }

  void add_filters(const Pass& pass, int table, Filter<T>* filters) {
    for (int k = 0; k < 2 * pass.rank() - 1; ++k) {
      const int axis = axis_of(k);
      const auto gain = [&](int half) {
        if (pass.rank() == 1) return pass.bands[half].gain;
        const int other = k == kHighLines;
        return axis == synthesis_ ? 1 : pass.bands[axis ? 2 * other + half : 2 * half + other].gain;
      };
      filters[k] = params_.taps.add(pass.axes[axis], table, gain(0), gain(1));
      table += 2 * filters[k].length;
    }
  }

  // Sets the addresses of the bands, or else of the signal, and moves vectors if they are aligned.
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
    if (aligned) (out ? layout.out : layout.in).jobs = aligned_jobs_[out];
  }

  PlaneParams<T> params_{};
  Jobs aligned_jobs_[2];
  bool synthesis_;
  size_t parts_;
  int64_t blocks_, shared_bytes_;
  int threads_;
};

template <class T>
std::unique_ptr<Kernel> prepare(const std::vector<Pass>& parts, Gpu gpu) {
  auto planes = std::make_unique<Planes<T>>();
  return planes->choose(parts, gpu) ? std::move(planes) : nullptr;
}

}  // namespace

std::unique_ptr<Kernel> prepare_planes(std::vector<Pass> parts, Gpu gpu) {
  return parts[0].dtype == DType::float64 ? prepare<double>(parts, gpu)
                                          : prepare<float>(parts, gpu);
}

}  // namespace torchdwt::cuda
