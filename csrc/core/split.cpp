#include "core/split.h"

#include <algorithm>
#include <optional>

#include "core/layout.h"

namespace torchdwt {
namespace {

// Takes one axis out of a level, and returns it as a level of its own. Neither has bands after.
Level take_axis(Level& level, int axis) {
  Level single{level.action, {level.dims[axis]}, {level.axes[axis]}, level.signal, {}};
  level.dims.erase(level.dims.begin() + axis);
  level.axes.erase(level.axes.begin() + axis);
  level.bands.clear();
  return single;
}

// The part of `view` that the level transforms.
View corner(View view, const Level& level) {
  for (int k = 0; k < level.rank(); ++k)
    at(view.slices, level.dims[k]).size = level.axes[k].signal_length;
  return view;
}

// The bands that lie side by side in `packed`.
std::vector<Band> packed_bands(const View& packed, const Level& level) {
  std::vector<Band> bands;
  for (int64_t index = 0; index < int64_t{1} << level.rank(); ++index) {
    View view = packed;
    for (int k = 0; k < level.rank(); ++k) {
      const int half = level.half_of(index, k);
      at(view.slices, level.dims[k]) = {half * level.axes[k].band_length(0),
                                        level.axes[k].band_length(half), 1};
    }
    bands.push_back({index, view});
  }
  return bands;
}

class Splitter {
 public:
  Splitter(Dataflow flow, const Backend& backend)
      : flow_(std::move(flow)),
        backend_(backend),
        limits_(backend.limits()),
        memory_(flow_, limits_.row_alignment) {}

  Dataflow run() && {
    for (Buffer& buffer : std::span(flow_.buffers).subspan(flow_.tensors)) memory_.lay_out(buffer);
    passes_.reserve(flow_.stages.size());
    if (!flow_.packed) {
      for (Stage& stage : flow_.stages) {
        std::visit([&](auto& one) { add(std::move(one)); }, stage);
      }
    } else if (!flow_.stages.empty() && !source().is_empty()) {
      std::vector<Level> levels;
      for (const Stage& stage : flow_.stages) levels.push_back(std::get<Level>(stage));
      levels[0].action == Action::analysis ? add_packed_analysis(levels)
                                           : add_packed_synthesis(levels);
    }
    flow_.stages = std::move(passes_);
    flow_.packed = false;
    return std::move(flow_);
  }

 private:
  View source() const { return flow_.whole(0); }
  View target() const { return flow_.whole(flow_.tensors - 1); }

  View temporary(const Sizes& sizes) {
    const View view = flow_.temporary(sizes);
    memory_.lay_out(flow_.buffers.back());
    return view;
  }

  bool fuses(const Level& level) const {
    if (level.rank() == 1) return true;
    if (is_integer(flow_.dtype)) {
      const bool outer_first = level.rank() == 2 && axis_order(level, flow_)[0] == 0;
      if (!limits_.fuses_integers || !outer_first) return false;
    }
    return level.rank() <= kMaxAxes && backend_.fuses(make_pass(level, flow_));
  }

  // The axis to split off. Integer steps round, so their axes keep the order given.
  int first_axis(const Level& level) const {
    if (is_integer(flow_.dtype)) return 0;
    return axis_order(level, flow_)[0];
  }

  void add(Pointwise assignments) {
    std::erase_if(assignments, [](const Assignment& one) { return one.target.is_empty(); });
    while (assignments.size() > kMaxChain) {
      passes_.push_back(Pointwise(assignments.end() - kMaxChain, assignments.end()));
      assignments.resize(assignments.size() - kMaxChain);
    }
    if (!assignments.empty()) passes_.push_back(std::move(assignments));
  }

  // Out of place. An axis that does not fuse goes through a temporary for each of its halves.
  void add(Level level) {
    if (level.signal.is_empty()) return;
    if (fuses(level)) return passes_.push_back(std::move(level));
    const int axis = first_axis(level);
    const int64_t bit = int64_t{1} << (level.rank() - 1 - axis);
    Level rest = level;
    Level single = take_axis(rest, axis);
    std::vector<Level> inner;
    for (int half = 0; half < 2; ++half) {
      rest.bands.clear();
      for (const Band& band : level.bands) {
        const int64_t index = band.index / (2 * bit) * bit + band.index % bit;
        if (level.half_of(band.index, axis) == half)
          rest.bands.push_back({index, band.view, band.gain});
      }
      if (rest.bands.empty()) continue;
      Sizes sizes = level.signal.sizes();
      at(sizes, single.dims[0]) = single.axes[0].band_length(half);
      rest.signal = temporary(sizes);
      single.bands.push_back({half, rest.signal});
      inner.push_back(rest);
    }
    if (level.action == Action::analysis) add(single);
    for (const Level& part : inner) add(part);
    if (level.action == Action::synthesis) add(single);
  }

  // The level's axes as in-place passes on `view`, in the order of an analysis.
  std::vector<Level> lifts(Level level, const View& view) const {
    level.signal = view;
    level.bands.clear();
    std::vector<Level> result;
    while (!fuses(level)) result.push_back(take_axis(level, first_axis(level)));
    result.push_back(level);
    return result;
  }

  static bool can_lift(const Level& level) {
    return std::ranges::all_of(level.axes, &Axis::has_steps);
  }

  // Out of place between a signal and `packed`, with its bands only if they are few enough to list.
  static Level between(Level level, const View& signal, const View& packed) {
    level.signal = signal;
    if (level.rank() <= kMaxAxes || !can_lift(level)) level.bands = packed_bands(packed, level);
    return level;
  }

  bool is_small(const View& view) const {
    Sizes sizes = view.sizes();
    for (const int dim : memory_.outer_batch_dims(flow_)) sizes[dim] = 1;
    return product(sizes) * size_of(flow_.dtype) <= limits_.largest_temporary;
  }

  // An approximation that has reached its place in the target stays there, and is lifted in place.
  void add_packed_analysis(const std::vector<Level>& levels) {
    View signal = source();
    for (const Level& given : levels) {
      const View packed = corner(target(), given);
      signal = corner(signal, given);
      if (signal == packed && can_lift(given)) {
        for (const Level& lift : lifts(given, packed)) passes_.push_back(lift);
        continue;
      }
      Level level = between(given, signal, packed);
      if (!can_lift(level) || fuses(level)) {
        const bool last = &given == &levels.back();
        View& approximation = level.bands[0].view;
        if (!last && (is_small(approximation) || !can_lift((&given)[1]))) {
          approximation = temporary(approximation.sizes());
        }
        signal = approximation;
        add(level);
        continue;
      }
      const Level first = take_axis(level, first_axis(level));
      add(between(first, signal, packed));
      for (const Level& lift : lifts(level, packed)) passes_.push_back(lift);
      signal = packed;
    }
  }

  void add_packed_synthesis(const std::vector<Level>& levels) {
    std::optional<View> approximation;  // unless it is still in the source
    for (const Level& given : levels) {
      const View packed = corner(source(), given);
      if (flow_.tensors == 1) {
        add_reversed(lifts(given, packed));
        continue;
      }
      const View signal = &given == &levels.back() ? target() : temporary(packed.sizes());
      Level level = between(given, signal, packed);
      if (!can_lift(level) || fuses(level)) {
        if (approximation) level.bands[0].view = *approximation;
        add(level);
      } else {
        const int axis = is_integer(flow_.dtype) ? level.rank() - 1 : first_axis(level);
        const Level first = take_axis(level, axis);
        add_first_synthesis(first, level, packed, approximation);
        add_reversed(lifts(level, signal));
      }
      approximation = signal;
    }
  }

  // The one axis of `first`, out of place, while the `others` stay packed. An approximation that
  // lies elsewhere needs a pass of its own, so the high halves of the others are cut off in turn.
  void add_first_synthesis(const Level& first, const Level& others, View packed,
                           const std::optional<View>& approximation) {
    View signal = first.signal;
    for (int k = 0; approximation && k < others.rank(); ++k) {
      const Axis& axis = others.axes[k];
      const int dim = others.dims[k];
      at(signal.slices, dim) =
          at(packed.slices, dim) = {axis.band_length(0), axis.band_length(1), 1};
      add(between(first, signal, packed));
      at(signal.slices, dim) = at(packed.slices, dim) = {0, axis.band_length(0), 1};
    }
    Level low = between(first, signal, packed);
    if (approximation) low.bands[0].view = *approximation;
    add(low);
  }

  void add_reversed(const std::vector<Level>& lifts) {
    passes_.insert(passes_.end(), lifts.rbegin(), lifts.rend());
  }

  Dataflow flow_;
  const Backend& backend_;
  const Limits limits_;
  const MemoryOrder memory_;
  std::vector<Stage> passes_;
};

}  // namespace

Dataflow split_into_passes(Dataflow flow, const Backend& backend) {
  return Splitter(std::move(flow), backend).run();
}

}  // namespace torchdwt
