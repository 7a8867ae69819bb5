// The packed transform: every level in one tensor of the signal's shape, which may be the signal.
#include <algorithm>

#include "maps/map.h"

namespace torchdwt {
namespace {

class Packed : public Map {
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
    const View signal = flow.whole(0), packed = flow.output(signal.sizes());
    Sizes sizes = sizes_along(signal, dims_);
    flow.packed = true;
    for (int64_t depth = 0; depth < levels_; ++depth) {
      Level level{direction_.action(), dims_, {}, packed, {}};
      for (int64_t& n : sizes) {
        const bool mirrors = mirrors_ && n > 1;
        Axis axis = wavelet_.axis(mirrors ? Mode::reflect : Mode::periodic, n, n);
        axis.folds = direction_.adjoint;
        axis.carry = mirrors || n % 2 == 0 ? 0 : carry_;
        axis.has_steps &= !(mirrors && axis.folds);  // steps cannot fold a mirror
        level.axes.push_back(axis);
        n = axis.band_length(0);
      }
      flow.stages.emplace_back(std::move(level));
    }
    if (direction_.synthesis) std::ranges::reverse(flow.stages);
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
