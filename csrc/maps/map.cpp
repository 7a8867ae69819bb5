#include "maps/map.h"

#include <algorithm>

#include "core/check.h"

namespace torchdwt {
namespace {

// A level whose taps are learned is one of a pyramid or of a MODWT.
bool is_modwt(const Json& level) { return level["map"].text() == "modwt"; }

std::unique_ptr<Map> read_learned_level(const Json& fields) {
  const Json& level = fields["pyramid"];
  return is_modwt(level) ? read_modwt(level) : read_pyramid(level);
}

std::unique_ptr<Map> read_tap_gradient(const Json& fields) {
  const Json& level = fields["analysis"];
  return is_modwt(level) ? read_modwt_correlation(level) : read_correlation(fields);
}

}  // namespace

std::unique_ptr<Map> read_map(std::string_view description) {
  using Reader = std::unique_ptr<Map> (*)(const Json&);
  static constexpr std::pair<std::string_view, Reader> kMaps[] = {
      {"pyramid", read_pyramid},
      {"learned_level", read_learned_level},
      {"correlation", read_tap_gradient},
      {"packed", read_packed},
      {"packet_tree", read_packet_tree},
      {"modwt", read_modwt},
      {"atrous", read_atrous},
      {"dual_tree", read_dual_tree},
      {"denoise", read_denoise},
      {"noise_level", read_noise_level},
      {"shrink", read_shrink},
      {"shrink_gradient", read_shrink_gradient},
      {"median", read_median},
      {"distance", read_distance},
      {"split", read_split},
      {"merge", read_merge},
  };
  const Json fields = Json::parse(description);
  for (const auto& [name, read] : kMaps) {
    if (name == fields["map"].text()) return read(fields);
  }
  refuse("this release has no map named " + fields["map"].text());
}

Dataflow dataflow_of(const Map& map, std::span<const Layout> inputs,
                     std::span<const Layout> given_outputs, std::span<const int64_t> sizes) {
  Dataflow flow(inputs, given_outputs);
  map.expand(flow, sizes);
  require(given_outputs.empty() || flow.tensors - flow.inputs == std::ssize(given_outputs),
          "the call has the wrong number of outputs");
  check(flow);
  return flow;
}

Direction::Direction(const Json& name) {
  constexpr std::string_view kNames[] = {"forward", "inverse", "inverse_adjoint",
                                         "forward_adjoint"};
  const int index = name.choice(kNames);
  synthesis = index % 2;
  adjoint = index / 2;
  inverse = synthesis != adjoint;
}

Wavelet::Wavelet(const Json& fields) : length(fields["length"].integer(1, kMaxTaps)) {
  if (const Json* values = fields.find("taps")) {
    taps = values->numbers();
    require(std::ssize(taps) == 2 * length, "each filter needs `length` taps");
  }
  const Json* steps = fields.find("steps");
  if (!steps) return;
  has_steps = true;
  phase = fields["phase"].integer(0, kMaxTaps);
  require(steps->items().size() <= kMaxInstructions, "a program has too many instructions");
  for (const Json& step : steps->items()) {
    instructions.push_back({
        .delay = static_cast<Delay>(step["delay"].integer(0, static_cast<int>(Delay::odd))),
        .op = static_cast<Op>(step["op"].integer(0, static_cast<int>(Op::subtract_odd))),
        .a = step["a"].number(),
        .b = step["b"].number(),
    });
  }
}

Axis Wavelet::axis(Mode mode, int64_t samples, int64_t coefficients) const {
  Axis axis{};
  axis.signal_length = samples;
  axis.coefficient_length = coefficients;
  axis.mode = mode;
  axis.taps.length = taps.empty() ? 0 : length;
  axis.taps.offset = 1 - length / 2;
  axis.taps.values = taps;
  axis.has_steps = has_steps;
  axis.phase = phase;
  axis.instructions = instructions;
  for (const auto& step : instructions) axis.delays += step.delay != Delay::none;
  return axis;
}

Mode read_mode(const Json& name) {
  constexpr std::string_view kNames[kModeCount] = {"zero",    "symmetric",     "constant",
                                                   "smooth",  "periodic",      "periodization",
                                                   "reflect", "antisymmetric", "antireflect"};
  return static_cast<Mode>(name.choice(kNames));
}

Rule read_rule(const Json& name) {
  constexpr std::string_view kNames[] = {"soft", "hard", "garrote", "firm", "greater", "less"};
  return static_cast<Rule>(name.choice(kNames));
}

SmallVector<int> read_dims(const Json& list) {
  SmallVector<int> dims;
  for (const Json& dim : list.items()) dims.push_back(static_cast<int>(dim.integer(-63, -1)));
  require(!dims.empty() && dims.size() < 64, "a level has no dim, or too many");
  return dims;
}

Sizes sizes_along(const View& view, const SmallVector<int>& dims) {
  Sizes sizes;
  for (const int dim : dims) sizes.push_back(view.size(dim));
  return signal_sizes(sizes, dims);
}

Sizes resized(const View& view, const SmallVector<int>& dims, const Sizes& sizes) {
  Sizes result = view.sizes();
  for (size_t k = 0; k < dims.size(); ++k) at(result, dims[k]) = sizes[k];
  return result;
}

Sizes signal_sizes(std::span<const int64_t> sizes, const SmallVector<int>& dims) {
  require(sizes.size() == dims.size(), "a synthesis needs a size for each dim");
  for (const int64_t size : sizes) {
    require(size > 0 && size <= kMaxSize, "a transformed dim is empty or too long");
  }
  return sizes;
}

}  // namespace torchdwt
