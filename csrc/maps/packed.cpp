// The packed transform: every level in one tensor of the signal's shape, which may be the signal.
#include <algorithm>

#include "maps/multilevel.h"

namespace torchdwt {
namespace {

class Packed : public Multilevel {
 public:
  explicit Packed(const Json& fields)
      : direction_(fields["direction"]),
        wavelet_(fields["wavelet"]),
        dims_(read_dims(fields["dims"])),
        levels_(fields["level"].integer(1, 64)),
        mirrors_(fields["mode"].text() == "reflect"),
        carry_(fields["carry"].number()) {}

  void expand(Dataflow& flow, std::span<const int64_t>) const override {
    require(flow.inputs <= 1, "the call has the wrong number of inputs");
    const View packed = flow.output(flow.whole(0).sizes());
    flow.packed = true;
    for (Level& level : levels_for(packed, flow)) {
      level.signal = packed;
      flow.stages.emplace_back(std::move(level));
    }
    if (direction_.synthesis) std::ranges::reverse(flow.stages);
  }

  const SmallVector<int>& dims() const override { return dims_; }

  std::vector<Level> levels(Sizes sizes, const Dataflow&) const override {
    std::vector<Level> levels(levels_, {direction_.action(), dims_, {}, {}, {}});
    for (Level& level : levels) {
      for (int64_t& n : sizes) {
        const bool mirrors = mirrors_ && n > 1;
        Axis axis = wavelet_.axis(mirrors ? Mode::reflect : Mode::periodic, n, n);
        axis.folds = direction_.adjoint;
        axis.carry = mirrors || n % 2 == 0 ? 0 : carry_;
        axis.has_steps &= !(mirrors && axis.folds);  // steps cannot fold a mirror
        level.axes.push_back(axis);
        n = axis.band_length(0);
      }
    }
    return levels;
  }

 private:
  Direction direction_;
  Wavelet wavelet_;
  SmallVector<int> dims_;
  int64_t levels_;
  bool mirrors_;
  double carry_;
};

}  // namespace

std::unique_ptr<Map> read_packed(const Json& fields) { return std::make_unique<Packed>(fields); }

}  // namespace torchdwt
