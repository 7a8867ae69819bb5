// Cuts a pass's batch into units: independent pieces of work, each with every axis whole.
#pragma once

#include <numeric>

#include "cpu/strided.h"

namespace torchdwt::cpu {

// Whether the innermost batch dim lies closer in memory than any axis, as with channels last.
inline bool has_inner_batch(const Pass& pass) {
  return !pass.batch_size.empty() &&
         pass.signal.batch_stride.back() < pass.signal.axis_stride[pass.rank() - 1];
}

class Units {
 public:
  // A unit has `strip` entries of the innermost batch dim: in the lanes of its vectors if
  // `in_lanes`, and otherwise one after the other.
  Units(const Pass& pass, bool in_lanes, int64_t strip)
      : pass_(pass),
        in_lanes_(in_lanes),
        inner_(pass.batch_size.empty() ? 1 : pass.batch_size.back()),
        strip_(std::clamp<int64_t>(strip, 1, inner_)),
        count_(pass.batch_count() / inner_ * ceil_div(inner_, strip_)),
        size_(pass.samples() / pass.batch_count() * strip_),
        element_(size_of(pass.dtype)) {}

  int64_t count() const { return count_; }
  int64_t size() const { return size_; }  // samples in a whole unit
  int64_t lanes() const { return in_lanes_ ? strip_ : 1; }

  // Into how many segments to cut each unit's outermost axis, to keep `threads` equally busy.
  int64_t segments(int64_t threads) const {
    return count_ >= 8 * threads ? 1 : threads / std::gcd(threads, count_);
  }

  // The views are [group, axes..., lanes].
  Strided signal(int64_t unit, const Addresses& addresses) const {
    return view_of(pass_.signal, addresses.signal, unit);
  }

  // In place, these are the bands packed into the signal.
  Parts bands(int64_t unit, const Addresses& addresses) const {
    Parts parts;
    for (int band = 0; band < 1 << pass_.rank(); ++band) {
      Strided view = pass_.in_place() ? signal(unit, addresses)
                                      : view_of(pass_.bands[band], addresses.bands[band], unit);
      for (int k = 0; k < pass_.rank(); ++k) {
        const int half = pass_.half_of(band, k);
        view.size[k + 1] = pass_.axes[k].band_length(half);
        if (pass_.in_place() && half && view.data)
          view.data += pass_.axes[k].band_length(0) * view.stride[k + 1];
      }
      parts.add(view);
    }
    return parts;
  }

 private:
  Strided view_of(const Array& array, char* data, int64_t unit) const {
    const int last = pass_.rank() + 1;
    Strided view{data, true, array.gain, last + 1, {1}, {}};
    view.size[last] = 1;
    for (int k = 0; k < pass_.rank(); ++k) {
      view.size[k + 1] = pass_.axes[k].signal_length;
      view.stride[k + 1] = array.axis_stride[k] * element_;
    }
    if (pass_.batch_size.empty()) return view;
    const int64_t strips = ceil_div(inner_, strip_), first = unit % strips * strip_;
    view.size[in_lanes_ ? last : 0] = std::min(strip_, inner_ - first);
    view.stride[in_lanes_ ? last : 0] = array.batch_stride.back() * element_;
    int64_t offset = first * array.batch_stride.back();
    unit /= strips;
    for (size_t d = pass_.batch_size.size() - 1; d-- > 0; unit /= pass_.batch_size[d]) {
      offset += unit % pass_.batch_size[d] * array.batch_stride[d];
    }
    if (view.data) view.data += offset * element_;
    return view;
  }

  const Pass& pass_;
  const bool in_lanes_;
  const int64_t inner_, strip_, count_, size_, element_;
};

}  // namespace torchdwt::cpu
