#include "maps/pyramid.h"

#include <algorithm>

namespace torchdwt {
namespace {

constexpr int64_t kMaxLevel = 1000;

enum class Stacking { separate, band_major, channel_major, by_level };
constexpr std::string_view kStackings[] = {"separate", "band_major", "channel_major", "by_level"};

}  // namespace

Pyramid::Pyramid(const Json& fields)
    : bank_(fields), start_level_(fields["start_level"].integer(0, 2 * kMaxLevel)) {
  const auto stacking = static_cast<Stacking>(fields["layout"].choice(kStackings));
  band_major_ = stacking == Stacking::band_major;
  std::vector<std::pair<int64_t, int64_t>> listed;
  for (const Json& band : fields["bands"].items()) {
    const Entry entry{.depth = band["depth"].integer(0, kMaxLevel - 1),
                      .index = band["number"].integer(0, (int64_t{1} << bank_.rank()) - 1),
                      .gain = band["gain"].number()};
    const auto joins = [&](const Entry& last) {
      return stacking == Stacking::by_level ? last.depth == entry.depth && last.index && entry.index
                                            : stacking != Stacking::separate;
    };
    if (groups_.empty() || !joins(groups_.back().back())) groups_.emplace_back();
    groups_.back().push_back(entry);
    listed.emplace_back(entry.depth, entry.index);
    depth_ = std::max(depth_, entry.depth + 1);
  }
  require(!listed.empty(), "a pyramid has no band");
  std::ranges::sort(listed);
  require(std::ranges::adjacent_find(listed) == listed.end(), "a band is repeated");
  for (const auto& [depth, index] : listed) {
    require(index > 0 || depth == depth_ - 1, "only the coarsest level has an approximation");
  }
}

std::vector<Level> Pyramid::levels(Sizes sizes, const Dataflow& flow) const {
  std::vector<Level> levels;
  levels.reserve(depth_);
  for (int64_t depth = 0; depth < depth_; ++depth) {
    Level& level = levels.emplace_back(bank_.level(sizes, start_level_ + depth));
    level.bands.reserve(size_t{1} << std::min(bank_.rank(), kMaxAxes));
    for (int k = 0; bank_.learned && k < bank_.rank(); ++k) {
      level.axes[k].taps.length = bank_.wavelets[k].length;
      level.axes[k].taps.values = {};
      level.axes[k].taps.buffer = flow.input(k - bank_.rank()).buffer;
    }
  }
  return levels;
}

void Pyramid::add_bands(std::vector<Level>& levels, const Dataflow& flow, int first) const {
  for (const std::vector<Entry>& group : groups_) {
    const View tensor = flow.whole(first++);
    const int64_t count = std::ssize(group);
    for (int64_t k = 0; k < count; ++k) {
      View view = tensor;
      if (count > 1) {
        const int64_t channels = tensor.size(channel_dim()) / count;
        require(channels * count == tensor.size(channel_dim()), "the bands differ in channels");
        view = tensor.sliced(
            channel_dim(), band_major_ ? Slice{k * channels, channels} : Slice{k, channels, count});
      }
      levels[group[k].depth].bands.push_back({group[k].index, view, group[k].gain});
    }
  }
}

void Pyramid::expand(Dataflow& flow, std::span<const int64_t> given) const {
  const bool synthesis = bank_.direction.synthesis;
  require(flow.inputs == (synthesis ? band_tensors() : 1) + bank_.learned * bank_.rank(),
          "the call has the wrong number of inputs");
  View signal = flow.input(0);
  const Sizes sizes = synthesis ? signal_sizes(given, bank_.dims) : sizes_along(signal, bank_.dims);
  std::vector<Level> all = levels(sizes, flow);
  if (synthesis) {
    Sizes shape = resized(signal, bank_.dims, sizes);
    if (groups_[0].size() > 1) at(shape, channel_dim()) /= std::ssize(groups_[0]);
    signal = flow.output(shape);
  } else {
    for (const std::vector<Entry>& group : groups_) {
      Sizes shape = band_shape(all[group[0].depth], 0, signal);
      if (group.size() > 1) {
        int64_t& channels = at(shape, channel_dim());
        require(channels <= kMaxSize / std::ssize(group), "a result has too many channels");
        channels *= std::ssize(group);
      }
      flow.output(shape);
    }
  }
  add_bands(all, flow, synthesis ? 0 : flow.inputs);
  add_levels(flow, std::move(all), signal);
}

std::unique_ptr<Map> read_pyramid(const Json& fields) { return std::make_unique<Pyramid>(fields); }

}  // namespace torchdwt
