// An axis's filter bank in polyphase form, which is the same for analysis and synthesis.
//
// The input is one or two phases: the two bands, or the signal's even and odd samples, or all of
// them at stride 1. Step t of the filter makes one or two outputs:
//
//     output[outputs * t + e - lag] = sum over the terms of tap[e] * phase[t + shift]
//
// where element i of phase p is position `phases * i + p` of the input sequence.
#pragma once

#include <algorithm>
#include <vector>

#include "core/pass.h"

namespace torchdwt::cpu {

struct Polyphase {
  struct Term {
    int phase;
    int64_t shift;
    int tap[2];  // indices into the [2][length] taps, for each output
  };

  Polyphase(const Axis& axis, bool synthesis)
      : mode(axis.mode),
        folds(axis.folds),
        carry(axis.carry),
        input_length(axis.extended_length(synthesis)),
        output_length(axis.extended_length(!synthesis)) {
    terms.reserve(2 * axis.taps.length);
    synthesis ? add_synthesis_terms(axis.taps) : add_analysis_terms(axis.taps);
    const auto [lowest, highest] = std::ranges::minmax(terms, {}, &Term::shift);
    min_shift = lowest.shift;
    max_shift = highest.shift;
    find_interior();
  }

  int64_t output_position(int64_t step, int e) const { return outputs * step + e - lag; }
  int64_t step_of(int64_t output) const { return (output + lag) >> (outputs - 1); }
  int64_t phase_length(int phase) const { return (input_length + phases - 1 - phase) / phases; }
  // The steps that make the outputs, the carried one included.
  int64_t steps() const { return step_of(output_length + (carry != 0) - 1) + 1; }

  // Calls f(index, weight) for the terms of a position of a sequence of n, which `mode` extends.
  template <class F>
  static void for_each_source(Mode mode, int64_t position, int64_t n, F&& f) {
    const Extension from = extend(mode, position, n);
    if (from.weight) f(from.index, from.weight);
    if (from.first) f(0, from.first);
    if (from.last) f(n - 1, from.last);
  }
  Mode input_mode() const { return folds ? Mode::zero : mode; }

  Mode mode;
  bool folds;
  double carry;
  int64_t input_length, output_length;  // without a carried sample
  int phases, outputs;
  int lag = 0;
  std::vector<Term> terms;
  int64_t min_shift, max_shift;
  int64_t first, last;  // the steps to run; with folds, those beyond the ends too
  // These steps read and write only inside the sequences, and nothing is folded onto them.
  int64_t interior_first, interior_last;

 private:
  void add_analysis_terms(const Taps& taps) {
    const auto length = static_cast<int>(taps.length);
    phases = static_cast<int>(taps.stride);
    outputs = 2;
    for (int k = 0; k < length; ++k) {
      const int64_t position = taps.dilation * k + taps.offset;
      terms.push_back(
          {static_cast<int>(position & (phases - 1)), position >> (phases - 1), {k, length + k}});
    }
  }

  // At stride 2, taps 2q and 2q + 1 send one coefficient to two neighbouring samples.
  void add_synthesis_terms(const Taps& taps) {
    const auto length = static_cast<int>(taps.length);
    phases = 2;
    outputs = static_cast<int>(taps.stride);
    lag = static_cast<int>(taps.offset & (outputs - 1));
    for (int half = 0; half < 2; ++half) {
      for (int k = 0; k < length; k += outputs) {
        const int64_t shift = -((taps.dilation * k + taps.offset + lag) / outputs);
        terms.push_back({half, shift, {half * length + k, half * length + k + outputs - 1}});
      }
    }
  }

  void find_interior() {
    first = 0;
    last = output_length ? step_of(output_length - 1) + 1 : 0;
    int64_t margin = 0;  // outputs at either end onto which others may be folded
    if (folds && output_length) {
      first = std::min(first, -max_shift);
      last = std::max(last, phase_length(0) - min_shift);
      margin = std::max(-output_position(first, 0), output_position(last, 0) - output_length) + 2;
    }
    interior_first = std::max(-min_shift, step_of(margin + outputs - 1));
    interior_last = std::min(phase_length(phases - 1) - max_shift, step_of(output_length - margin));
    if (interior_first >= interior_last) interior_first = interior_last = std::max(last, steps());
  }
};

}  // namespace torchdwt::cpu
