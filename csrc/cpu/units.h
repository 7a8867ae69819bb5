// Cuts a pass's batch into units: independent pieces of work, each with every axis whole.
#pragma once

#include "cpu/box.h"

namespace torchdwt::cpu {

class Units {
 public:
  // The innermost batch dim is cut into strips. It supplies the lanes of the vectors if it is
  // innermost in memory, or if the planes are too small to fill vectors themselves. Otherwise a
  // strip is a group of lines, or one plane.
  Units(const Pass& pass, int64_t vector_lanes) : pass_(pass), element_(size_of(pass.dtype)) {
    constexpr int64_t kWidestRow = 2048, kShortLine = 32, kSmallPlane = 1024, kUnitSize = 16384;
    for (const Axis& axis : pass.axes) volume_ *= axis.signal_length;
    if (pass.batch_size.empty()) return;
    inner_ = pass.batch_size.back();
    const int64_t row = volume_ / pass.axes[0].signal_length;
    if (pass.signal.batch_stride.back() < pass.signal.axis_stride[pass.rank() - 1]) {
      lanes_ = true;
      strip_ =
          round_up(ceil_div(pass.rank() == 1 ? kWidestRow : 4 * kWidestRow, row), vector_lanes);
    } else if (pass.axes.back().signal_length < kShortLine && volume_ <= kSmallPlane &&
               inner_ >= vector_lanes) {
      lanes_ = true;
      strip_ = round_up(ceil_div(kUnitSize, volume_), vector_lanes);
    } else if (pass.rank() == 1) {
      strip_ = std::max<int64_t>(kUnitSize / volume_, 1);
    }
    strip_ = std::min(strip_, inner_);
    count_ = ceil_div(inner_, strip_);
    for (size_t d = 0; d + 1 < pass.batch_size.size(); ++d) count_ *= pass.batch_size[d];
  }

  int64_t count() const { return count_; }
  int64_t size() const { return volume_ * strip_; }  // samples in a whole unit

  // The boxes are [group, axes..., lanes].
  Box signal(int64_t unit) const { return box_of(pass_.signal, unit); }

  // In place, these are the bands packed into the signal.
  Parts bands(int64_t unit) const {
    Parts parts;
    for (int band = 0; band < 1 << pass_.rank(); ++band) {
      const bool packed = pass_.bands.empty();
      Box box = box_of(packed ? pass_.signal : pass_.bands[band], unit);
      for (int k = 0; k < pass_.rank(); ++k) {
        const int half = pass_.half_of(band, k);
        box.size[k + 1] = pass_.axes[k].band_length(half);
        if (packed && half) box.data += pass_.axes[k].band_length(0) * box.stride[k + 1];
      }
      parts.add(box);
    }
    return parts;
  }

 private:
  Box box_of(const Array& array, int64_t unit) const {
    const int last = pass_.rank() + 1;
    Box box{array.data, true, array.gain, last + 1, {1}, {}};
    box.size[last] = 1;
    for (int k = 0; k < pass_.rank(); ++k) {
      box.size[k + 1] = pass_.axes[k].signal_length;
      box.stride[k + 1] = array.axis_stride[k] * element_;
    }
    if (pass_.batch_size.empty()) return box;
    const int64_t strips = ceil_div(inner_, strip_), first = unit % strips * strip_;
    box.size[lanes_ ? last : 0] = std::min(strip_, inner_ - first);
    box.stride[lanes_ ? last : 0] = array.batch_stride.back() * element_;
    int64_t offset = first * array.batch_stride.back();
    unit /= strips;
    for (size_t d = pass_.batch_size.size() - 1; d-- > 0; unit /= pass_.batch_size[d]) {
      offset += unit % pass_.batch_size[d] * array.batch_stride[d];
    }
    if (box.data) box.data += offset * element_;
    return box;
  }

  const Pass& pass_;
  const int64_t element_;
  int64_t volume_ = 1, inner_ = 1, strip_ = 1, count_ = 1;
  bool lanes_ = false;
};

}  // namespace torchdwt::cpu
