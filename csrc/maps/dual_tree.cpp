// The dual-tree transform along the last one or two dims.
//
// Along a dim, the tensors of a call have two trees interleaved. Beyond an end each tree continues
// as the other, and its filters are the other's reversed. So if the trees are *unfolded*,
//
//     a0 b0 a1 b1 a2 b2   ->   a0 a1 a2 b2 b1 b0
//
// a q-shift level is one ordinary periodic level, and its bands are unfolded too.
#include <algorithm>
#include <cmath>

#include "maps/map.h"

namespace torchdwt {
namespace {

// Two filters that share their centre. Zeros make their lengths equal and even.
struct Pair {
  explicit Pair(const Json& filters) {
    require(filters.items().size() == 2, "a pair has two filters");
    const std::vector<double> low = filters.items()[0].numbers(),
                              high = filters.items()[1].numbers();
    width = std::max(std::ssize(low), std::ssize(high));
    require(width > 0 && width <= kMaxTaps, "the number of taps is out of range");
    taps.resize(2 * round_up(width, 2));
    std::ranges::copy(low, taps.begin() + (width - std::ssize(low)) / 2);
    std::ranges::copy(high, taps.begin() + round_up(width, 2) + (width - std::ssize(high)) / 2);
  }

  Axis axis(Mode mode, int64_t samples, int64_t stride) const {
    Axis axis{};
    axis.signal_length = samples;
    axis.coefficient_length = 2 * samples / stride;
    axis.mode = mode;
    axis.taps.length = round_up(width, 2);
    axis.taps.stride = stride;
    axis.taps.offset = stride - 1 - width / 2;
    axis.taps.values = taps;
    return axis;
  }

  int64_t width;
  std::vector<double> taps;
};

struct DualTree : Map {
  explicit DualTree(const Json& fields)
      : direction(fields["direction"]),
        dims(read_dims(fields["dims"])),
        biort(fields["biort"]),
        qshift(fields["qshift"]),
        mode(read_mode(fields["mode"])),
        levels(fields["levels"].integer(1, 60)) {
    require(dims == SmallVector<int>{-1} || dims == SmallVector<int>{-2, -1},
            "the dual tree takes the last one or two dims");
    for (const Json& band : fields["bands"].items()) {
      bands.push_back(band.integer(0, levels));
      require(std::ranges::count(bands, bands.back()) == 1, "a band is repeated");
    }
    require(!bands.empty(), "a dual tree has no band");
  }

  void expand(Dataflow& flow, std::span<const int64_t> sizes) const override;

  Direction direction;
  SmallVector<int> dims;
  Pair biort, qshift;
  Mode mode;
  int64_t levels;
  std::vector<int64_t> bands;
};

// Where the two trees lie along one dim, with `count` samples each.
struct Trees {
  static Trees interleaved(int64_t count) { return {{{0, count, 2}, {1, count, 2}}}; }
  static Trees unfolded(int64_t count) { return {{{0, count, 1}, {2 * count - 1, count, -1}}}; }

  Slice of[2];
};

Slice part(const Slice& slice, int64_t start, int64_t size) {
  return {slice.start + start * slice.step, size, slice.step};
}

// Samples that move along one dim. Padding repeats a sample that another run has moved too.
struct Run {
  Slice from, to;
  bool pads = false;
};
using Runs = std::vector<Run>;

// If the trees of `to` are longer, a sample is added at each end, which swaps their turns.
Runs runs_between(const Trees& from, const Trees& to) {
  const int64_t n = from.of[0].size;
  if (to.of[0].size == n) return {{from.of[0], to.of[0]}, {from.of[1], to.of[1]}};
  return {{from.of[1], part(to.of[0], 1, n)},
          {from.of[0], part(to.of[1], 0, n)},
          {part(from.of[0], 0, 1), part(to.of[0], 0, 1), true},
          {part(from.of[1], n - 1, 1), part(to.of[1], n, 1), true}};
}

// Lists the stages from the signal to the bands, each as the direction needs it. A synthesis is the
// transpose, so it runs them backwards. That holds for the inverse too: the q-shift filters are
// orthonormal, and a symmetric filter with a symmetric extension is its own transpose.
class Writer {
 public:
  Writer(const DualTree& tree, Dataflow& flow, const Sizes& sizes)
      : tree_(tree), flow_(flow), sizes_(sizes), signal_(flow.input(0)) {
    const bool synthesis = tree.direction.synthesis;
    if (synthesis) signal_ = flow.output(shape(sizes, 1), true);
    views_.resize(tree.levels + 1, View{kNoBuffer, {}});
    for (int k = 0; k < std::ssize(tree.bands); ++k) {
      const Sizes expected = band_shape(tree.bands[k]);
      const View& view = views_[tree.bands[k]] =
          synthesis ? flow.input(k) : flow.output(expected, true);
      require(view.sizes() == expected, "a band's shape does not fit the signal's");
    }
  }

  void write() {
    const int64_t depths = std::min(std::ranges::max(tree_.bands) + 1, tree_.levels);
    const View& lowpass = views_[tree_.levels];
    View x = evened(signal_);
    for (int64_t depth = 0; depth < depths; ++depth) {
      const bool last = depth + 1 == depths;
      View low = lowpass;
      if (!last || (depth > 0 && exists(lowpass))) low = temporary(depth, 2);
      add_level(depth, x, low);
      x = low;
      if (last && depth > 0 && exists(lowpass)) {
        move(low, lowpass, runs(depth, depth, Trees::interleaved));
      } else if (!last && (depth == 0 || lengths(depth, 2) != lengths(depth + 1, 4))) {
        x = temporary(depth + 1, 4);
        move(low, x, runs(depth, depth + 1, Trees::unfolded));
      }
    }
    if (tree_.direction.synthesis) std::ranges::reverse(flow_.stages);
  }

 private:
  static bool exists(const View& view) { return view.buffer != kNoBuffer; }
  int rank() const { return static_cast<int>(sizes_.size()); }

  // So many times the complex length of a detail, along each dim.
  Sizes lengths(int64_t depth, int64_t times) const {
    Sizes result = sizes_;
    for (int64_t& n : result) n = times * ceil_div(n, int64_t{2} << depth);
    return result;
  }
  Sizes shape(const Sizes& sizes, int64_t orientations) const {
    Sizes result = resized(signal_, tree_.dims, sizes);
    if (rank() == 2) at(result, -3) = orientations;
    return result;
  }
  Sizes band_shape(int64_t band) const {
    if (band == tree_.levels) return shape(lengths(band - 1, 2), 1);
    Sizes result = shape(lengths(band, 1), 6);
    result.back() *= 2;
    return result;
  }
  View temporary(int64_t depth, int64_t times) {
    return flow_.temporary(shape(lengths(depth, times), 1));
  }

  // The trees in a band that the level at `depth` makes.
  Trees trees(int64_t depth, int k) const {
    return (depth ? Trees::unfolded : Trees::interleaved)(lengths(depth, 1)[k]);
  }

  // From a band of `depth` to the input of the level `next`, or to a result if that is the same.
  std::vector<Runs> runs(int64_t depth, int64_t next, Trees (*arranged)(int64_t)) const {
    std::vector<Runs> result;
    for (int k = 0; k < rank(); ++k) {
      const int64_t count = lengths(next, next == depth ? 1 : 2)[k];
      result.push_back(runs_between(trees(depth, k), arranged(count)));
    }
    return result;
  }

  // An odd size repeats its last sample.
  View evened(const View& signal) {
    if (lengths(0, 2) == sizes_) return signal;
    std::vector<Runs> runs;
    for (const int64_t n : sizes_) {
      runs.push_back({{{0, n}, {0, n}}});
      if (n % 2) runs.back().push_back({{n - 1, 1}, {n, 1}, true});
    }
    const View even = temporary(0, 2);
    move(signal, even, runs);
    return even;
  }

  // The inverse crops what the transform padded, so its transpose pads with zeros. The transform's
  // own transpose adds the padding back, a dim at a time, as two dims meet in the corners.
  void move(const View& source, const View& target, const std::vector<Runs>& runs) {
    const Direction direction = tree_.direction;
    Pointwise stages[4];  // by the dims along which an assignment pads
    for (const Run& row : rank() == 2 ? runs[0] : Runs(1)) {
      for (const Run& column : runs.back()) {
        View from = source.sliced(-1, column.from), to = target.sliced(-1, column.to);
        if (rank() == 2) from = from.sliced(-2, row.from), to = to.sliced(-2, row.to);
        const int pads = 2 * row.pads + column.pads;
        if (!direction.synthesis) {
          stages[0].push_back({to, {{from}}});
          if (pads && direction.inverse) stages[0].back().operands.clear();
        } else if (!pads) {
          stages[0].push_back({from, {{to}}});
        } else if (!direction.inverse) {
          stages[pads].push_back({from, {{from}, {to}}});
        }
      }
    }
    for (int pads = 3; pads >= 0; --pads) flow_.stages.emplace_back(std::move(stages[pads]));
  }

  void add_level(int64_t depth, const View& x, const View& low) {
    Level level{tree_.direction.action(), tree_.dims, {}, x, {}};
    for (const int dim : tree_.dims) {
      level.axes.push_back(depth ? tree_.qshift.axis(Mode::periodic, x.size(dim), 2)
                                 : tree_.biort.axis(tree_.mode, x.size(dim), 1));
      level.axes.back().folds = tree_.direction.synthesis;
    }
    if (exists(low)) level.bands.push_back({0, low});
    const View& detail = views_[depth];
    const bool direct = rank() == 1 && depth == 0;
    std::vector<Band> highs;
    for (int64_t band = 1; exists(detail) && band < 1 << rank(); ++band) {
      highs.push_back({band, direct ? detail : temporary(depth, 2)});
      level.bands.push_back(highs.back());
    }
    flow_.stages.emplace_back(std::move(level));
    if (highs.empty() || direct) return;
    if (rank() == 2) return orient(depth, highs, detail);
    Trees swapped = trees(depth, 0);  // a high-pass q-shift filter changes which tree leads
    std::swap(swapped.of[0], swapped.of[1]);
    move(highs[0].view, detail, {runs_between(swapped, Trees::interleaved(swapped.of[0].size))});
  }

  // Two orientations from the four trees of each band: ((a + ib) ± (-d + ic)) / √2.
  void orient(int64_t depth, const std::vector<Band>& highs, const View& detail) {
    constexpr int64_t kFirstOrientation[] = {-1, 2, 0, 1};  // by band
    const Trees rows = trees(depth, 0), columns = trees(depth, 1);
    const Trees parts = Trees::interleaved(columns.of[0].size);
    Pointwise stage;
    // sum, difference = (p + q, p - q) / √2, which is its own transpose.
    const auto butterfly = [&](View p, View q, View sum, View difference) {
      if (tree_.direction.synthesis) std::swap(p, sum), std::swap(q, difference);
      const double gain = std::sqrt(0.5);
      stage.push_back({sum, {{p, gain}, {q, gain}}});
      stage.push_back({difference, {{p, gain}, {q, -gain}}});
    };
    for (const Band& high : highs) {
      const auto tree = [&](int64_t corner) {
        if (depth) corner ^= high.index;
        return high.view.sliced(-2, rows.of[corner / 2]).sliced(-1, columns.of[corner % 2]);
      };
      const auto result = [&](int64_t orientation, int part) {
        return detail.sliced(-3, {orientation, 1}).sliced(-1, parts.of[part]);
      };
      const int64_t first = kFirstOrientation[high.index], second = 5 - first;
      butterfly(tree(0), tree(3), result(second, 0), result(first, 0));
      butterfly(tree(1), tree(2), result(first, 1), result(second, 1));
    }
    flow_.stages.emplace_back(std::move(stage));
  }

  const DualTree& tree_;
  Dataflow& flow_;
  const Sizes sizes_;
  View signal_;
  std::vector<View> views_;  // by band
};

void DualTree::expand(Dataflow& flow, std::span<const int64_t> given) const {
  require(flow.inputs == (direction.synthesis ? std::ssize(bands) : 1),
          "the call has the wrong number of inputs");
  Writer(*this, flow,
         direction.synthesis ? signal_sizes(given, dims) : sizes_along(flow.input(0), dims))
      .write();
}

}  // namespace

std::unique_ptr<Map> read_dual_tree(const Json& fields) {
  return std::make_unique<DualTree>(fields);
}

}  // namespace torchdwt
