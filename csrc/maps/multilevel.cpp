#include "maps/multilevel.h"

#include <algorithm>

namespace torchdwt {

std::unique_ptr<Multilevel> read_multilevel(const Json& fields) {
  const bool packed = fields["map"].text() == "packed";
  return std::unique_ptr<Multilevel>(
      static_cast<Multilevel*>((packed ? read_packed : read_pyramid)(fields).release()));
}

Sizes band_shape(const Level& level, int64_t band, const View& signal) {
  Sizes shape = signal.sizes();
  for (int k = 0; k < level.rank(); ++k) {
    at(shape, level.dims[k]) = level.axes[k].band_length(level.half_of(band, k));
  }
  return shape;
}

void add_temporary_bands(std::vector<Level>& levels, Dataflow& flow, const View& signal) {
  for (Level& level : levels) {
    require(level.rank() <= kMaxDims, "a level has too many dims");
    for (int64_t band = &level != &levels.back(); band < int64_t{1} << level.rank(); ++band) {
      level.bands.push_back({band, flow.temporary(band_shape(level, band, signal))});
    }
  }
}

void add_levels(Dataflow& flow, std::vector<Level> levels, View signal) {
  for (Level& level : levels) {
    level.signal = signal;
    if (&level == &levels.back()) break;
    signal = flow.temporary(band_shape(level, 0, signal));
    level.bands.push_back({0, signal});
  }
  if (levels[0].action == Action::synthesis) std::ranges::reverse(levels);
  flow.stages.reserve(flow.stages.size() + levels.size());
  for (Level& level : levels) flow.stages.emplace_back(std::move(level));
}

}  // namespace torchdwt
