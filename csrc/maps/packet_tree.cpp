// The full tree of wavelet packets. Each transformed dim has a dim of nodes just before it.
#include <algorithm>

#include "maps/filter_bank.h"

namespace torchdwt {
namespace {

class PacketTree : public Map {
 public:
  explicit PacketTree(const Json& fields)
      : bank_(fields),
        levels_(fields["level"].integer(1, 53)),
        by_frequency_(fields["by_frequency"].flag()) {}

  void expand(Dataflow& flow, std::span<const int64_t> given) const override {
    require(flow.inputs == 1, "the call has the wrong number of inputs");
    const bool synthesis = bank_.direction.synthesis;
    const View input = flow.input(0);
    Sizes sizes = synthesis ? signal_sizes(given, bank_.dims) : sizes_along(input, bank_.dims);
    std::vector<Level> levels;
    std::vector<Sizes> shapes;  // at each depth, from the signal's
    for (int64_t depth = 0; depth <= levels_; ++depth) {
      Sizes& shape = shapes.emplace_back(resized(input, bank_.dims, sizes));
      for (const int dim : bank_.dims) at(shape, dim - 1) = int64_t{1} << depth;
      if (depth < levels_) levels.push_back(bank_.level(sizes, depth));
    }
    require(input.sizes() == shapes[synthesis ? levels_ : 0], "the nodes' shape does not fit");
    const View output = flow.output(shapes[synthesis ? 0 : levels_]);
    View parents = synthesis ? output : input;
    for (int64_t depth = 0; depth < levels_; ++depth) {
      const View children = depth + 1 < levels_ ? flow.temporary(shapes[depth + 1])
                            : synthesis         ? input
                                                : output;
      add_level(flow, levels[depth], parents, children, by_frequency_ && depth > 0);
      parents = children;
    }
    if (synthesis) std::ranges::reverse(flow.stages);
  }

 private:
  // Decimation mirrors a high band's spectrum, so by frequency an odd node's children swap places.
  // The even and the odd nodes along each dim are then levels of their own.
  static void add_level(Dataflow& flow, const Level& axes, const View& parents,
                        const View& children, bool swaps) {
    const int64_t corners = int64_t{1} << axes.rank(), step = swaps ? 2 : 1;
    for (int64_t parities = 0; parities < (swaps ? corners : 1); ++parities) {
      Level level = axes;
      level.signal = parents;
      for (int64_t band = 0; band < corners; ++band) level.bands.push_back({band, children});
      for (int k = 0; k < level.rank(); ++k) {
        const int nodes = level.dims[k] - 1, odd = level.half_of(parities, k);
        const int64_t count = parents.size(nodes) / step;
        level.signal = level.signal.sliced(nodes, {odd, count, step});
        for (Band& band : level.bands) {
          const int64_t first = 2 * odd + (level.half_of(band.index, k) ^ odd);
          band.view = band.view.sliced(nodes, {first, count, 2 * step});
        }
      }
      flow.stages.emplace_back(std::move(level));
    }
  }

  FilterBank bank_;
  int64_t levels_;
  bool by_frequency_;
};

}  // namespace

std::unique_ptr<Map> read_packet_tree(const Json& fields) {
  return std::make_unique<PacketTree>(fields);
}

}  // namespace torchdwt
