// Several levels along one axis in one launch: the approximations never leave shared memory.
//
// A block owns one tile of a long line, or several short lines. In shared memory, each is
//
//     | the signal, or an approximation | coarsest details | ... | finest details |
//
// where an approximation extends over the places of the details that it splits into. So a level
// works in place: a thread filters one run into registers, a barrier ends all reading, and a second
// one ends the writing back. In the first tile, the threads edit the ends of the lines before and
// after that, behind one more barrier each time.
#include <numeric>

#include "cuda/filters.h"
#include "cuda/transfer.cuh"
#include "cuda/window.cuh"

namespace torchdwt::cuda {
namespace {

constexpr int kMaxLevels = 8;
constexpr int kEditors = 8;          // the most threads that share a run of edits
constexpr int kMovedByAThread = 24;  // elements of a sequence: enough to pay for finding the first

// The pairs of a thread's longest run. Runs are odd, so that neighbours meet different banks.
template <class T>
constexpr int kRun = sizeof(T) == 4 ? 15 : 7;

// That a processor must have registers for. Loads that pass through registers need more.
template <class T>
constexpr int kResidentBlocks = sizeof(T) == 8 ? 2
                                : kCopiesAsync ? 4
                                               : 3;

// The signal or a band, and its place in a line of shared memory.
struct Sequence {
  char* data;
  Entries lines;
  Span span;
  Divisor team;      // the threads that move a line
  int first_thread;  // of the first team; sequences start at different warps, to share the work
  int stride;
  int length;
  int place;
};

struct Level {
  SmallDivisor runs;  // in a line
  int run, pairs;     // in a run, and in a line
  Slots input, output;
  Ends ends;
};

template <class T>
struct CascadeParams {
  DType dtype;
  Divisor tiles;
  int levels, lines, block_lines;
  // Of a thread's index as an editor, fastest first: (edit, line, run).
  SmallDivisor editors, edited_lines;
  int edited_runs;
  int tables, pitch;                   // the elements before the first line, and in each
  Sequence sequences[kMaxLevels + 2];  // the signal, the last approximation, each level's details
  Level level[kMaxLevels];
  Filter<T> filters[kMaxLevels];
  TapValues<T> taps;
  Edits edits;
};

// Moves the sequences from `begin` to `end`, for all the lines of this block.
template <Direction kDirection, class T>
__device__ __forceinline__ void move_lines(const CascadeParams<T>& p, int begin, int end, int tile,
                                           int first_line, int lines, T* shared) {
#pragma unroll 1
  for (int k = begin; k < end; ++k) {
    const Sequence& s = p.sequences[k];
    const int team = s.team.value;
    uint32_t line = threadIdx.x - s.first_thread;
    if (static_cast<int>(line) < 0) line += blockDim.x;
    if (static_cast<int>(line) >= lines * team) continue;
    const int member = take(line, s.team);
    const int64_t start = s.lines.offset(first_line + line);
    T* const place = shared + line * p.pitch + s.place;
    for_each_stretch(s.span, tile, s.length, member, s.team, [&](int slot, int index, int count) {
      const Strip<T> strip{place + slot,
                           team,
                           s.data,
                           start + int64_t{index} * s.stride,
                           static_cast<uint32_t>(team * s.stride),
                           count};
      move<kDirection, 1>(strip, p.dtype);
    });
  }
}

template <class T, bool kSynthesis>
__global__ void __launch_bounds__(kThreads, kResidentBlocks<T>)
    cascade_kernel(TORCHDWT_PARAMS CascadeParams<T> p) {
  constexpr int R = kRun<T>;
  constexpr int kInputPair = kSynthesis ? 1 : 2, kOutputPair = kSynthesis ? 2 : 1;
  T* const tables = reinterpret_cast<T*>(shared_memory);
  T* const shared = tables + p.tables;
  uint32_t group = blockIdx.x;
  const int tile = settled(take(group, p.tiles));
  const int first_line = group * p.block_lines;
  const int lines = settled(smaller(p.block_lines, p.lines - first_line));
  const int sequences = p.levels + 2;

  move_lines<Direction::in>(p, kSynthesis, kSynthesis ? sequences : 1, tile, first_line, lines,
                            shared);
  p.taps.template make_tables<kSynthesis>(p.filters, p.levels, tables);
  await_tile();

  // An analysis has no registers to spare, so it works these out again at each level.
  const auto kept = [](int value) { return kSynthesis ? settled(value) : value; };
  Editor editor{static_cast<int>(threadIdx.x), p.edited_runs, 0, p.editors.value};
  editor.edit = take(editor.run, p.editors);
  const int edited_line = take(editor.run, p.edited_lines);
  editor.run = kept(edited_line < lines ? editor.run : editor.runs);
  editor.edit = kept(editor.edit);
  T* const edited = shared + kept(edited_line * p.pitch);
  T* const aside = edited + p.pitch - 1;  // for a carried sample
#pragma unroll 1
  for (int k = 0; k < p.levels; ++k) {
    const Level& level = p.level[k];
    const Filter<T>& filter = p.filters[k];
    if (tile < level.ends.tiles_before) {
      if (editor.run < editor.runs) p.edits.extend(level.ends, editor, edited, aside);
      __syncthreads();
    }

    int line = threadIdx.x;
    const int pair = level.run * take(line, level.runs);
    const bool active = line < lines;
    Window<T, R, 2> window;
    if (active) {
      const T* even = shared + line * p.pitch + level.input.origin + pair * kInputPair;
      const T* odd = even + (kSynthesis ? level.input.odd : 1);
      window.filter(even, odd, kInputPair, level.run, filter, tables + filter.table);
    }
    __syncthreads();
    if (active) {
      T* even = shared + line * p.pitch + level.output.origin + pair * kOutputPair;
      T* odd = even + (kSynthesis ? 1 : level.output.odd);
      TORCHDWT_UNROLL for (int i = 0; i < R; ++i) {
        if (i > 1 && i % 2 && i == level.run) break;
        write(even + i * kOutputPair, window.sums[0][i]);
        write(odd + i * kOutputPair, window.sums[1][i]);
      }
    }
    __syncthreads();

    if (tile < level.ends.tiles_after) {
      if (editor.run < editor.runs) p.edits.fold(level.ends, editor, edited, aside, filter.carry);
      __syncthreads();
    }
  }
  move_lines<Direction::out>(p, !kSynthesis, kSynthesis ? 1 : sequences, tile, first_line, lines,
                             shared);
}

// Puts the batch dims in the order of the approximation that links the pass to its neighbour, so
// that every pass of a chain numbers the lines alike.
void order_batch_by(Pass& pass, Sizes strides) {
  std::vector<size_t> order(strides.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater{}, [&](size_t d) { return strides[d]; });
  const auto permute = [&](Sizes& values) {
    const Sizes before = values;
    for (size_t d = 0; d < order.size(); ++d) values[d] = before[order[d]];
  };
  permute(pass.batch_size);
  permute(pass.signal.batch_stride);
  for (Array& band : pass.bands) permute(band.batch_stride);
}

template <class T>
class Cascade : public Kernel {
 public:
  explicit Cascade(const std::vector<Pass>& chain)
      : synthesis_(chain[0].synthesis()), levels_(static_cast<int>(chain.size())) {}

  // Takes the longest tiles that fit, and that still leave each processor some blocks.
  bool choose(const std::vector<Pass>& chain, int processors) {
    std::vector<Axis> axes;
    for (const Pass& pass : chain) axes.push_back(pass.axes[0]);
    const auto whole = tile(axes, synthesis_, 0);
    const int granule = step_granule(levels_);
    const int64_t pairs = axes[at_depth(0)].coefficient_length / 2;
    int halo = 0;  // pairs that a tile adds to its step at the finest level, at most
    for (int d = 1; d < levels_; ++d) halo += static_cast<int>(axes[at_depth(d)].taps.length) << d;
    halo = synthesis_ ? 0 : halo / 2;

    bool found = false;
    for (int threads = kThreads; threads >= 2 * kWarp; threads /= 2) {
      const int step = (threads * kRun<T> - halo) / granule * granule;
      if (whole && lay_out(chain, *whole, threads)) {
        found = true;
      } else if (step >= std::max(3 * halo, granule)) {
        const int64_t padded = pairs + 2 * halo + granule + axes[0].taps.length;
        const int64_t even = round_up(ceil_div(padded, ceil_div(padded, step)), granule);
        const auto tiling = tile(axes, synthesis_, static_cast<int>(std::min<int64_t>(even, step)));
        found |= tiling && lay_out(chain, *tiling, threads);
      }
      if (!found || blocks_ >= 2 * processors) break;
    }
    return found;
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    CascadeParams<T> p = params_;
    p.sequences[0].data = addresses[at_depth(0)].signal;
    p.sequences[1].data = addresses[at_depth(levels_ - 1)].bands[0];
    for (int k = 0; k < levels_; ++k) {
      p.sequences[2 + k].data = addresses[k].bands[1];
      p.filters[k].tensor = reinterpret_cast<const T*>(addresses[k].taps[0]);
    }
    launch(executor, synthesis_ ? cascade_kernel<T, true> : cascade_kernel<T, false>, blocks_,
           threads_, (p.tables + p.block_lines * p.pitch) * sizeof(T), p);
  }

 private:
  // The index in the chain of the level that is `depth` levels coarser than the finest.
  int at_depth(int depth) const { return synthesis_ ? levels_ - 1 - depth : depth; }

  // The positions that a level touches. Its last run is computed whole, beyond the tiling's spans.
  struct Footprint {
    int signal_first, signal_end, band_first, band_end;
  };

  // A coarser level has fewer pairs, so its runs can be shorter: the block waits for the longest.
  static int run_of(const LevelTiling& level, int most_runs) {
    int run = kRun<T>;
    while (run > 3 && (run - 2) * most_runs >= level.pairs) run -= 2;
    return run;
  }

  Footprint footprint(const LevelTiling& level, int most_runs) const {
    const int spare =
        static_cast<int>(round_up(level.pairs, run_of(level, most_runs))) - level.pairs;
    const Span signal = synthesis_ ? level.output : level.input;
    const Span band = (synthesis_ ? level.input : level.output).halved();
    return {signal.first, signal.first + signal.extent + 2 * spare, band.first,
            band.first + band.extent + spare};
  }

  static Sequence sequence(const Pass& pass, const Array& array, int64_t length, const Span& span,
                           int place_of_zero) {
    return {.data = nullptr,
            .lines = Entries(pass, array),
            .span = span,
            .team = {},
            .first_thread = 0,
            .stride = static_cast<int>(array.axis_stride[0]),
            .length = static_cast<int>(length),
            .place = place_of_zero + span.first};
  }

  // Places the levels in a line of shared memory, from the coarsest.
  void place_levels(const std::vector<Pass>& chain, const Tiling& tiling, int most_runs,
                    CascadeParams<T>& p) const {
    const Footprint coarsest = footprint(tiling.levels[at_depth(levels_ - 1)], most_runs);
    int low_zero = -coarsest.band_first;  // the place of position 0 of the approximation
    p.pitch = coarsest.band_end + low_zero;
    for (int depth = levels_ - 1; depth >= 0; --depth) {
      const int k = at_depth(depth);
      const Pass& pass = chain[k];
      const Axis& axis = pass.axes[0];
      const LevelTiling& level = tiling.levels[k];
      const Footprint own = footprint(level, most_runs);
      int first = own.signal_first, end = own.signal_end;
      if (depth > 0) {
        const Footprint finer = footprint(tiling.levels[at_depth(depth - 1)], most_runs);
        first = std::min(first, finer.band_first);
        end = std::max(end, finer.band_end);
      }
      const int high_zero = p.pitch - own.band_first, signal_zero = -first;
      p.pitch = std::max(high_zero + own.band_end, end - first);

      const Slots signal{signal_zero + own.signal_first, 1, 2};
      const Slots bands{low_zero + own.band_first, high_zero - low_zero, 1};
      const Slots &input = synthesis_ ? bands : signal, &output = synthesis_ ? signal : bands;
      const int run = run_of(level, most_runs);
      p.level[k] = {SmallDivisor(ceil_div(level.pairs, run)), run, level.pairs, input, output,
                    p.edits.add(level, input, output)};
      p.filters[k] = p.taps.add(axis, p.tables, pass.bands[0].gain, pass.bands[1].gain);
      p.tables += 2 * p.filters[k].length;

      const Span band_span = (synthesis_ ? level.input : level.owned).halved();
      p.sequences[2 + k] = sequence(pass, pass.bands[1], axis.band_length(1), band_span, high_zero);
      if (depth == levels_ - 1) {
        p.sequences[1] = sequence(pass, pass.bands[0], axis.band_length(0), band_span, low_zero);
      }
      if (depth == 0) {
        const Span span = synthesis_ ? level.owned : level.input;
        p.sequences[0] = sequence(pass, pass.signal, axis.signal_length, span, signal_zero);
      }
      low_zero = signal_zero;
    }
    p.pitch = (p.pitch + 1) | 1;  // with room for a carried sample, and odd for the banks
  }

  // A short sequence gets a small team, and the next one starts at the warps that it left idle.
  void form_teams(CascadeParams<T>& p) const {
    const unsigned most = threads_ / p.block_lines;
    int thread = 0;
    for (Sequence& s : std::span(p.sequences, levels_ + 2)) {
      const unsigned wanted = std::max(s.span.extent / kMovedByAThread,
                                       s.span.extent < kThreads ? kWarp / 4 : kWarp / 2);
      s.team = Divisor(std::bit_floor(std::min(wanted, most)));
      s.first_thread = thread;
      thread = static_cast<int>(round_up(thread + s.team.value * p.block_lines, kWarp) % threads_);
    }
  }

  void choose_editors(const Tiling& tiling, CascadeParams<T>& p) const {
    bool shared = true;  // nvcc 12.0 cannot hand a pointer to a bool member to std::ranges
    for (const LevelTiling& level : tiling.levels) shared &= level.independent;
    const int most = shared ? threads_ / p.block_lines : 1;
    p.editors = SmallDivisor(std::min(most, kEditors));
    p.edited_lines = SmallDivisor(p.block_lines);
    p.edited_runs = most / p.editors.value;
  }

  // Adopts the tiling if a block of at most `threads` can hold it, and otherwise changes nothing.
  bool lay_out(const std::vector<Pass>& chain, const Tiling& tiling, int threads) {
    int runs = 0;
    for (const LevelTiling& level : tiling.levels) {
      runs = std::max(runs, static_cast<int>(ceil_div(level.pairs, kRun<T>)));
    }
    if (runs > threads) return false;
    CascadeParams<T> p{};
    place_levels(chain, tiling, runs, p);
    const int room = static_cast<int>(kSharedBytes / sizeof(T)) - p.tables;
    p.lines = static_cast<int>(chain[0].batch_count());
    p.block_lines = std::min({threads / runs, room / p.pitch, p.lines});
    if (p.block_lines < 1 || !p.edits.fit() || !p.taps.fit()) return false;
    p.dtype = chain[0].dtype;
    p.levels = levels_;
    p.tiles = Divisor(tiling.tiles);
    threads_ = static_cast<int>(round_up(p.block_lines * runs, kWarp));
    form_teams(p);
    choose_editors(tiling, p);
    blocks_ = tiling.tiles * ceil_div(p.lines, p.block_lines);
    params_ = p;
    return true;
  }

  bool synthesis_;
  int levels_;
  CascadeParams<T> params_;
  int64_t blocks_ = 0;
  int threads_ = 0;
};

// Among other things, 32 bits must count the lines, and the elements between the ends of a tile.
bool suits(const Pass& pass) {
  const auto near = [&](const Array& array) {
    return array.axis_stride[0] <= INT32_MAX / (kSharedBytes / 4);
  };
  return pass.rank() == 1 && pass.action != Action::correlation && can_tile(pass.axes[0]) &&
         pass.batch_size.size() <= kMaxBatchDims && pass.batch_count() <= INT32_MAX &&
         near(pass.signal) && std::ranges::all_of(pass.bands, near);
}

template <class T>
std::unique_ptr<Kernel> prepare(const std::vector<Pass>& chain, int processors) {
  auto cascade = std::make_unique<Cascade<T>>(chain);
  return cascade->choose(chain, processors) ? std::move(cascade) : nullptr;
}

}  // namespace

std::unique_ptr<Kernel> prepare_cascade(std::vector<Pass> chain, int processors) {
  if (chain.size() > kMaxLevels || !std::ranges::all_of(chain, suits)) return nullptr;
  const bool synthesis = chain[0].synthesis();
  for (size_t k = 1; k < chain.size(); ++k) {
    Pass &finer = chain[k - !synthesis], &coarser = chain[k - synthesis];
    if (finer.action != coarser.action) return nullptr;
    if (finer.axes[0].band_length(0) != coarser.axes[0].signal_length) return nullptr;
    order_batch_by(finer, finer.bands[0].batch_stride);
  }
  return chain[0].dtype == DType::float64 ? prepare<double>(chain, processors)
                                          : prepare<float>(chain, processors);
}

}  // namespace torchdwt::cuda
