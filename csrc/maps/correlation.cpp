// The gradient of one level for the taps of each axis. That axis sees the signal split along the
// axes before it, and the bands merged along those after it.
#include <map>
#include <utility>

#include "maps/pyramid.h"

namespace torchdwt {
namespace {

class Correlation : public Map {
 public:
  explicit Correlation(const Json& fields)
      : analysis_(fields["analysis"]), summed_(fields.find("summed") && fields["summed"].flag()) {
    require(analysis_.bank().learned && !analysis_.bank().direction.synthesis,
            "a correlation is of an analysis whose taps are learned");
  }

  void expand(Dataflow& flow, std::span<const int64_t> sizes) const override {
    const FilterBank& bank = analysis_.bank();
    const int rank = bank.rank();
    require(flow.inputs == 1 + analysis_.band_tensors() + rank,
            "the call has the wrong number of inputs");
    require(sizes.size() == 1 && sizes[0] > 0, "a correlation needs a number of partial sums");
    for (const Wavelet& wavelet : bank.wavelets) {
      require(!summed_ || wavelet.length == bank.wavelets[0].length, "summed taps have one length");
      if (!summed_ || &wavelet == &bank.wavelets[0]) flow.sums_of_taps(sizes[0], wavelet.length);
    }
    std::vector<Level> levels = analysis_.levels_for(flow.input(0), flow);
    require(levels.size() == 1, "a correlation is of one level");
    analysis_.add_bands(levels, flow, 1);
    const Level& level = levels[0];

    std::vector<Sizes> shapes{flow.input(0).sizes()};  // after so many axes
    for (int k = 0; k < rank; ++k) {
      shapes.push_back(shapes.back());
      at(shapes.back(), level.dims[k]) = level.axes[k].band_length(0);
    }
    const auto add = [&](int k, Action action, const View& signal, const std::vector<Band>& bands) {
      Axis axis = level.axes[k];
      if (action == Action::synthesis) axis.folds = !axis.folds;
      if (action == Action::correlation) axis.taps.buffer = flow.inputs + (summed_ ? 0 : k);
      flow.stages.push_back(Level{action, {level.dims[k]}, {axis}, signal, bands});
    };

    // The two halves along each axis, by the bits of the axes before it.
    std::vector<std::map<int64_t, std::vector<Band>>> halves(rank);
    std::vector<Band> bands = level.bands;
    for (int k = rank - 1; k >= 0; --k) {
      for (const Band& band : bands) {
        halves[k][band.index / 2].push_back({band.index % 2, band.view, band.gain});
      }
      bands.clear();
      for (const auto& [part, pair] : halves[k]) {
        if (k == 0) break;
        bands.push_back({part, flow.temporary(shapes[k])});
        add(k, Action::synthesis, bands.back().view, pair);
      }
    }
    std::vector<Band> signals{{0, flow.input(0)}};
    for (int k = 0; k < rank; ++k) {
      for (const Band& signal : std::exchange(signals, {})) {
        std::vector<Band>& pair = halves[k][signal.index];
        add(k, Action::correlation, signal.view, pair);
        if (k + 1 == rank) continue;
        for (Band& half : pair) {
          half = {half.index, flow.temporary(shapes[k + 1])};
          signals.push_back({2 * signal.index + half.index, half.view});
        }
        add(k, Action::analysis, signal.view, pair);
      }
    }
  }

 private:
  Pyramid analysis_;
  bool summed_;
};

}  // namespace

std::unique_ptr<Map> read_correlation(const Json& fields) {
  return std::make_unique<Correlation>(fields);
}

}  // namespace torchdwt
