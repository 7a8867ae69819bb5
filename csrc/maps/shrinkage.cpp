// Thresholding, its gradient, and the median of magnitudes: the maps that filter nothing.
#include "maps/map.h"

namespace torchdwt {
namespace {

// The inputs from number `first` on, repeated to the shape of the first.
void add_broadcast(std::vector<Operand>& operands, const Dataflow& flow, int first) {
  for (int k = first; k < flow.inputs; ++k) {
    operands.push_back({flow.broadcast(flow.input(k), flow.input(0))});
  }
}

// (x, low[, high]) -> y
class Shrink : public Map {
 public:
  explicit Shrink(const Json& fields) : rule_(read_rule(fields["rule"])) {}

  void expand(Dataflow& flow, std::span<const int64_t>) const override {
    Assignment shrink{flow.output(flow.input(0).sizes()), {}, {Function::shrink, rule_}};
    add_broadcast(shrink.operands, flow, 0);
    flow.stages.push_back(Pointwise{shrink});
  }

 private:
  Rule rule_;
};

// (x, the gradient of y, low[, high]) -> the gradients that are wanted. Those of the thresholds
// are summed along the last `sizes[0]` dims.
class ShrinkGradient : public Map {
 public:
  explicit ShrinkGradient(const Json& fields) : rule_(read_rule(fields["rule"])) {
    for (const Json& input : fields["wanted"].items()) wanted_.push_back(input.integer(0, 2));
  }

  void expand(Dataflow& flow, std::span<const int64_t> sizes) const override {
    require(sizes.size() == 1 && sizes[0] >= 0 && sizes[0] < 64, "the summed dims are missing");
    const View x = flow.input(0);
    SmallVector<int> summed;
    for (int dim = -1; dim >= -sizes[0]; --dim) summed.push_back(dim);
    for (const int64_t input : wanted_) {
      constexpr Function kFunctions[] = {Function::shrink_gradient, Function::low_gradient,
                                         Function::high_gradient};
      const View result = flow.output(input ? flow.reduced(x, summed) : x.sizes());
      Assignment gradient{flow.broadcast(result, x), {}, {kFunctions[input], rule_}};
      if (input && !summed.empty()) gradient.operation.reduction = Reduction::sum;
      add_broadcast(gradient.operands, flow, 0);
      flow.stages.push_back(Pointwise{gradient});
    }
  }

 private:
  Rule rule_;
  std::vector<int64_t> wanted_;
};

// (x, floor) -> the median along the dims of the magnitudes that are above the floor
class Median : public Map {
 public:
  explicit Median(const Json& fields) : dims_(read_dims(fields["dims"])) {}

  void expand(Dataflow& flow, std::span<const int64_t>) const override {
    const View x = flow.input(0), result = flow.output(flow.reduced(x, dims_));
    Assignment median{flow.broadcast(result, x),
                      {},
                      {.function = Function::significant, .reduction = Reduction::median}};
    add_broadcast(median.operands, flow, 0);
    flow.stages.push_back(Pointwise{median});
  }

 private:
  SmallVector<int> dims_;
};

}  // namespace

std::unique_ptr<Map> read_shrink(const Json& fields) { return std::make_unique<Shrink>(fields); }
std::unique_ptr<Map> read_shrink_gradient(const Json& fields) {
  return std::make_unique<ShrinkGradient>(fields);
}
std::unique_ptr<Map> read_median(const Json& fields) { return std::make_unique<Median>(fields); }

}  // namespace torchdwt
