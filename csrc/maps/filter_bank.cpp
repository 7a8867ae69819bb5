#include "maps/filter_bank.h"

namespace torchdwt {

FilterBank::FilterBank(const Json& fields)
    : direction(fields["direction"]), dims(read_dims(fields["dims"])) {
  for (const Json& wavelet : fields["wavelets"].items()) wavelets.emplace_back(wavelet);
  for (const Json& name : fields["modes"].items()) {
    if (name.text() == "stationary") {
      boundaries_.push_back({Kind::stationary, Mode::periodic});
    } else if (name.text() == "truncated") {
      boundaries_.push_back({Kind::truncated, Mode::zero});
    } else if (const Mode mode = read_mode(name); mode == Mode::periodization) {
      boundaries_.push_back({Kind::periodization, direction.inverse ? Mode::periodic : mode});
    } else {  // every padded mode has the same inverse
      boundaries_.push_back({Kind::padded, direction.inverse ? Mode::zero : mode});
    }
  }
  require(rank() <= kMaxDims && wavelets.size() == dims.size() && boundaries_.size() == dims.size(),
          "each of at most 16 dims needs a wavelet and a mode");
  learned = wavelets[0].taps.empty();
}

Axis FilterBank::axis(int k, int64_t samples, int64_t depth) const {
  const auto [kind, mode] = boundaries_[k];
  const int64_t length = wavelets[k].length;
  Axis axis = wavelets[k].axis(mode, samples, round_up(samples, 2));
  axis.folds = direction.adjoint;
  if (kind == Kind::padded) {
    axis.coefficient_length = (samples + length - 1) / 2 * 2;
    axis.taps.offset = 2 - length;
  } else if (kind == Kind::stationary) {
    axis.coefficient_length = 2 * samples;
    axis.taps.stride = 1;
    for (int64_t& dilation = axis.taps.dilation; depth > 0; --depth) {
      dilation = (2 * dilation - 1) % samples + 1;  // whole periods change nothing
    }
    axis.taps.offset *= axis.taps.dilation;
  }
  return axis;
}

Level FilterBank::level(Sizes& sizes, int64_t depth) const {
  Level level{direction.action(), dims, {}, {}, {}};
  for (int k = 0; k < rank(); ++k) {
    level.axes.push_back(axis(k, sizes[k], depth));
    sizes[k] = level.axes[k].band_length(0);
    require(sizes[k] > 0, "a band is empty");
  }
  return level;
}

}  // namespace torchdwt
