#include "cuda/tiling.h"

#include <algorithm>
#include <cstdlib>

namespace torchdwt::cuda {
namespace {

constexpr int kLongestFilter = 128;

int floor_half(int n) { return n >> 1; }
int ceil_half(int n) { return (n + 1) >> 1; }

struct Range {
  int begin, end;

  int size() const { return end - begin; }
  bool has(int n) const { return n >= begin && n < end; }
};

// One level, as a map from pairs to pairs.
class PairMap {
 public:
  PairMap(const Axis& axis, bool synthesis)
      : axis(axis),
        halo(static_cast<int>(axis.taps.length) - 2),
        input_shift(synthesis ? -halo : static_cast<int>(axis.taps.offset)),
        output_shift(synthesis ? static_cast<int>(axis.taps.offset) : 0),
        inputs(static_cast<int>(axis.extended_length(synthesis))),
        outputs(static_cast<int>(axis.extended_length(!synthesis))),
        carries(axis.carry != 0),
        pairs(pairs_for({0, outputs + carries})),
        synthesis_(synthesis) {
    if (!axis.folds) return;
    pairs.begin = std::min(pairs.begin, ceil_half(-halo - 1 - input_shift));
    pairs.end = std::max(pairs.end, floor_half(inputs - 1 - input_shift) + 1);
  }

  Range input_of(Range q) const {
    return {2 * q.begin + input_shift, 2 * q.end + input_shift + halo};
  }
  Range output_of(Range q) const { return {2 * q.begin + output_shift, 2 * q.end + output_shift}; }
  Range pairs_for(Range output) const {
    return {floor_half(output.begin - output_shift), ceil_half(output.end - output_shift)};
  }

  bool zero_beyond_ends() const { return axis.folds || axis.mode == Mode::zero; }
  bool reads_bands() const { return synthesis_; }
  bool needs_edits() const {
    return axis.folds || carries || input_of(pairs).begin < 0 || input_of(pairs).end > inputs;
  }

  // The shortest circle, in pairs, on which the two ends keep out of each other's way.
  int shortest_period() const {
    const Range read = input_of(pairs);
    const int begin = std::min(read.begin, 0), end = std::max(read.end, inputs + carries);
    const int length = zero_beyond_ends() ? std::max(end, inputs + carries - begin) : end - begin;
    return std::max(ceil_half(length), pairs.size());
  }

  // The edits before the filter, and those after it, in positions. SlotFinder makes those slots.
  std::vector<Edit> extension() const {
    return terms(zero_beyond_ends() ? Mode::zero : axis.mode, input_of(pairs), inputs, synthesis_);
  }
  std::vector<Edit> folds() const {
    std::vector<Edit> edits;
    if (!axis.folds) return edits;
    for (const Edit& term : terms(axis.mode, output_of(pairs), outputs, !synthesis_)) {
      if (term.weight) edits.push_back({term.from, term.to, term.weight, true});
    }
    return edits;
  }

  const Axis& axis;
  int halo, input_shift, output_shift;
  int inputs, outputs;  // that are filtered
  bool carries;
  Range pairs;  // all that the level must compute

 private:
  // The edits that fill the part of `range` beyond a sequence of n. They are listed by end, by band
  // and by term, so that Edits can store them as a few runs.
  static std::vector<Edit> terms(Mode mode, Range range, int n, bool in_bands) {
    std::vector<Edit> edits, firsts, lasts;
    const int stride = in_bands ? 2 : 1;
    for (const Range side : {Range{range.begin, 0}, Range{n, range.end}}) {
      for (int start = side.begin; start < side.begin + stride; ++start) {
        for (int j = start; j < side.end; j += stride) {
          const Extension e = extend(mode, j, n);
          const int from = e.weight ? static_cast<int>(e.index) : j;
          edits.push_back({j, from, static_cast<int>(e.weight), false});
          if (e.first) firsts.push_back({j, 0, static_cast<int>(e.first), true});
          if (e.last) lasts.push_back({j, n - 1, static_cast<int>(e.last), true});
        }
      }
    }
    edits.insert(edits.end(), firsts.begin(), firsts.end());
    edits.insert(edits.end(), lasts.begin(), lasts.end());
    return edits;
  }

  bool synthesis_;
};

// Finds the slots of a sequence of n in the first tile, and notes if any is out of its reach.
struct SlotFinder {
  Span span;
  int n;
  bool failed = false;

  int source(int position) {
    const bool wrapped = position >= n || position - span.first >= span.extent;
    const int slot = position - span.first - (wrapped && position >= 0 ? span.period : 0);
    failed |= !Range{0, span.extent}.has(slot);
    return slot;
  }

  // Only the first tile makes edits, so a slot that they write must not be in a neighbour's halo.
  int target(int position) {
    const int slot = source(position);
    failed |= span.step && !Range{span.extent - span.step, span.step}.has(slot);
    return slot;
  }

  std::vector<Edit> place(std::vector<Edit> edits) {
    for (Edit& edit : edits) edit = {target(edit.to), source(edit.from), edit.weight, edit.adds};
    return edits;
  }
};

// The two ends may share the zeros between them, which then make one run for each band.
void merge_zeros(std::vector<Edit>& zeros, bool in_bands) {
  std::ranges::sort(zeros, {},
                    [&](const Edit& edit) { return std::pair(edit.to & in_bands, edit.to); });
  zeros.erase(std::ranges::unique(zeros, {}, &Edit::to).begin(), zeros.end());
}

bool are_independent(const std::vector<Edit>& edits) {
  std::vector<int> targets;
  for (const Edit& edit : edits) targets.push_back(edit.to);
  std::ranges::sort(targets);
  return std::ranges::adjacent_find(targets) == targets.end() &&
         std::ranges::none_of(edits, [&](const Edit& edit) {
           return edit.weight && std::ranges::binary_search(targets, edit.from);
         });
}

Span span_of(Range range, int step, int period) {
  const int overlap = range.size() - 2 * step;
  const int end = period ? range.begin + 2 * period + overlap : INT_MAX;
  return {range.begin, 2 * step, range.size(), 2 * period, end};
}

// `q` is what the first tile computes.
std::optional<LevelTiling> tile_level(const PairMap& map, Range q, int step, int period,
                                      bool gapless) {
  const int skipped = step ? (q.size() - step) / 2 : 0;
  const Range owned = step ? Range{q.begin + skipped, q.begin + skipped + step} : q;
  LevelTiling level{q.size(),
                    span_of(map.input_of(q), step, period),
                    span_of(map.output_of(q), step, period),
                    span_of(map.output_of(owned), step, period),
                    {},
                    {}};
  for (const Span& span : {level.input, level.output}) {
    const bool laps = span.extent > span.period || span.first < -span.period;
    if (period && (laps || span.end > span.period)) return {};
  }
  if (gapless) return level;
  SlotFinder input{level.input, map.inputs}, output{level.output, map.outputs};
  level.before = input.place(map.extension());
  if (map.zero_beyond_ends()) merge_zeros(level.before, map.reads_bands());
  level.after = output.place(map.folds());
  if (map.carries) {
    level.carry_from = input.target(map.inputs);
    level.carry_to = output.target(map.outputs);
  }
  if (input.failed || output.failed) return {};
  level.independent = !map.carries && are_independent(level.before) && are_independent(level.after);
  return level;
}

// The last pair, not after q, whose output starts at a multiple of `granule` if any does.
int aligned(const PairMap& map, int q, int granule) {
  return q - static_cast<int>(floor_mod(2 * q + map.output_shift, granule)) / 2;
}

}  // namespace

bool wraps(const Axis& axis) {
  return (axis.mode == Mode::periodic || axis.mode == Mode::periodization) &&
         axis.signal_length == axis.coefficient_length && axis.signal_length % 2 == 0;
}

bool can_tile(const Axis& axis) {
  return axis.taps.stride == 2 && axis.taps.length <= kLongestFilter &&
         std::abs(axis.taps.offset) <= kLongestFilter &&
         std::abs(axis.signal_length - axis.coefficient_length) <= 2 * kLongestFilter &&
         std::min(axis.signal_length, axis.coefficient_length) > 0 && axis.signal_length < 1 << 30;
}

std::optional<Tiling> tile(std::span<const Axis> chain, bool synthesis, int step) {
  std::vector<PairMap> maps;
  for (const Axis& axis : chain) maps.emplace_back(axis, synthesis);
  const int count = static_cast<int>(maps.size());
  const auto depth = [&](int k) { return synthesis ? count - 1 - k : k; };
  const PairMap& last = maps.back();
  const int granule = synthesis ? 4 : 8;  // four samples, or four of each band
  Range q{aligned(last, last.pairs.begin, granule), last.pairs.end};
  Tiling tiling{1, std::vector<LevelTiling>(count)};

  // Tiles need no circle if no level has edits. The analysis of a chain needs one even so: a finer
  // level must store details beyond those whose approximations the coarser one reads.
  const bool gapless = step && std::ranges::all_of(chain, wraps);
  const bool open = (synthesis || count == 1) && std::ranges::none_of(maps, &PairMap::needs_edits);
  int period = 0;
  if (gapless) {
    period = maps[depth(0)].outputs / 2;
  } else if (step && !open) {
    for (int k = 0; k < count; ++k) {
      period = std::max(period, maps[k].shortest_period() << depth(k));
    }
    period = static_cast<int>(round_up(period, std::max(4, 1 << (count - 1))));
  }
  if (step) {
    const int last_step = step >> depth(count - 1);
    const int gap_centre = floor_half(last.outputs) - (period >> depth(count - 1));
    // With no edits to make room for, it may end at the gap, and tiles then keep to cache lines.
    const int before_gap = gapless && count == 1 ? 2 * last_step : last_step;
    const int centred = floor_half(gap_centre - before_gap - last.output_shift);
    tiling.tiles = static_cast<int>(ceil_div(period ? period : q.size(), step));
    // A long tile can be off centre by half a cache line, to start on one.
    const bool roomy = count == 1 && synthesis && step >= 16 + 2 * last.axis.taps.length;
    const int grain = roomy ? 32 : granule;
    if (period)
      q.begin = aligned(last, centred + (gapless ? granule : grain) / 4, gapless ? 16 : grain);
    q.end = q.begin + last_step;
  }

  // From the last level back: each computes what the next one reads.
  for (int k = count - 1; k >= 0; --k) {
    const auto level = tile_level(maps[k], q, step >> depth(k), period >> depth(k), gapless);
    if (!level) return {};
    tiling.levels[k] = *level;
    if (k == 0) break;
    const Range read = maps[k].input_of(q);
    const Range lows = synthesis ? maps[k - 1].pairs_for({read.begin / 2, read.end / 2}) : read;
    q = step ? lows : maps[k - 1].pairs;
  }
  return tiling;
}

}  // namespace torchdwt::cuda
