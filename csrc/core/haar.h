// Recognises the one pass that has loops of its own: 2-D Haar out of place, on even sizes.
//
// It is the layer that most networks use, often on planes too small for the general engines.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/pass.h"

namespace torchdwt {

// Whether the axis maps each pair (a, b) to (a + b, a - b) / sqrt(2).
inline bool is_haar(const Axis& axis) {
  if (axis.delays || axis.phase || axis.signal_length % 2) return false;
  if (axis.coefficient_length != axis.signal_length) return false;
  double even[] = {1, 0}, odd[] = {0, 1};
  const auto no_delay = [](double (&)[2]) {};
  const Program<double> program{axis.instructions.data(),
                                static_cast<int>(axis.instructions.size()), 0};
  run<double>(program, even, odd, no_delay);
  const double taps[] = {even[0], even[1], odd[0], -odd[1]};
  return std::all_of(taps, taps + 4,
                     [](double tap) { return std::abs(tap - std::sqrt(0.5)) < 1e-15; });
}

inline bool is_haar_2d(const Pass& pass) {
  return pass.rank() == 2 && !pass.bands.empty() && is_haar(pass.axes[0]) && is_haar(pass.axes[1]);
}

}  // namespace torchdwt
