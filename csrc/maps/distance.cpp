// The weighted distance between the bands of two signals, and its gradient. By linearity one
// transform serves both signals, and its bands are only ever temporaries.
#include "maps/multilevel.h"

namespace torchdwt {
namespace {

// (a, b) -> each band's sum, side by side along the first transformed dim
// (a, b, the gradient of those sums) -> the gradient for a
class Distance : public Map {
 public:
  explicit Distance(const Json& fields)
      : analysis_(read_multilevel(fields["analysis"])),
        weights_(fields["weights"].numbers()),
        delta_(fields["delta"].number()) {
    constexpr std::string_view kNames[] = {"l1", "l2", "huber"};
    constexpr Function kValues[] = {Function::magnitude, Function::square, Function::huber};
    constexpr Function kGradients[] = {Function::magnitude_gradient, Function::square_gradient,
                                       Function::huber_gradient};
    if (!fields["adjoint"].items().empty())
      adjoint_ = read_multilevel(fields["adjoint"].items()[0]);
    const int distance = fields["distance"].choice(kNames);
    function_ = adjoint_ ? kGradients[distance] : kValues[distance];
  }

  void expand(Dataflow& flow, std::span<const int64_t>) const override {
    const View a = flow.input(0);
    const int dim = analysis_->dims()[0];
    Sizes shape = flow.reduced(a, analysis_->dims());
    at(shape, dim) = std::ssize(weights_);
    const View result = flow.output(adjoint_ ? a.sizes() : shape);
    const View sums = adjoint_ ? flow.input(2) : result, difference = flow.temporary(a.sizes());
    flow.stages.push_back(Pointwise{{difference, {{a}, {flow.input(1), -1}}}});
    std::vector<Level> levels = analysis_->levels_for(a, flow);
    add_temporary_bands(levels, flow, a);
    add_levels(flow, levels, difference);

    Pointwise stage, empty;
    int64_t place = 0;
    for (auto level = levels.rbegin(); level != levels.rend(); ++level) {
      for (const Band& band : level->bands) {
        const View sum = sums.sliced(dim, {place, 1}), spread = flow.broadcast(sum, band.view);
        const double weight = weights_.at(place++);
        Operation operation{.function = function_, .constant = delta_};
        if (adjoint_) {
          stage.push_back({band.view, {{band.view}, {spread, weight}}, operation});
        } else if (band.view.is_empty()) {
          empty.push_back({sum, {}});
        } else {
          operation.reduction = Reduction::sum;
          operation.scale = weight;
          stage.push_back({spread, {{band.view}}, operation});
        }
      }
    }
    require(place == std::ssize(weights_), "each band needs one weight");
    flow.stages.emplace_back(std::move(stage));
    flow.stages.emplace_back(std::move(empty));
    if (!adjoint_) return;
    std::vector<Level> back = adjoint_->levels_for(a, flow);
    require(back.size() == levels.size(), "the two directions differ in their levels");
    for (size_t k = 0; k < back.size(); ++k) back[k].bands = levels[k].bands;
    add_levels(flow, std::move(back), result);
  }

 private:
  std::unique_ptr<Multilevel> analysis_, adjoint_;
  std::vector<double> weights_;
  double delta_;
  Function function_;
};

}  // namespace

std::unique_ptr<Map> read_distance(const Json& fields) {
  return std::make_unique<Distance>(fields);
}

}  // namespace torchdwt
