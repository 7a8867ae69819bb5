// The functions of an elementwise pass, for both back ends. V is a number or a vector of them, so
// nothing here branches on a value. torchdwt/engine/reference/shrinkage.py is the twin.
#pragma once

#include <cmath>

#include "core/pointwise.h"

namespace torchdwt {

// Real data leaves `im` at 0.
template <class V>
struct Number {
  V re, im;
};

// An engine that has vectors says what their square root is.
template <class V>
struct Root {
  static TORCHDWT_INLINE V of(V x) { return std::sqrt(x); }
};

// A number as its magnitude times its phase, which is 0 for 0.
template <bool complex, class V>
struct Polar {
  TORCHDWT_INLINE explicit Polar(const Number<V>& x) {
    const V zero{}, one = zero + 1, a = x.re < zero ? -x.re : x.re;
    if constexpr (complex) {  // by the ratio of the parts, since their squares may overflow
      const V b = x.im < zero ? -x.im : x.im, larger = a < b ? b : a;
      const V ratio = a == b ? one : (a < b ? a : b) / larger;
      magnitude = larger * Root<V>::of(one + ratio * ratio);
      const V divisor = magnitude == zero ? one : magnitude;
      phase = {x.re / divisor, x.im / divisor};
    } else {
      magnitude = a;
      phase = {x.re < zero ? -one : x.re > zero ? one : zero, zero};
    }
  }

  V magnitude;
  Number<V> phase;
};

// What a rule makes of x: `kept * x + shift * phase`, or the substitute. The rest are derivatives
// of the result's magnitude.
template <class V>
struct Response {
  V kept, replaced;  // 1 or 0
  V shift = {}, slope = kept, by_low = {}, by_high = {};
};

template <class V>
TORCHDWT_INLINE Response<V> respond(Rule rule, V x, V magnitude, V low, V high) {
  const V zero{}, one = zero + 1;
  const V below = magnitude < low ? one : zero, above = magnitude <= low ? zero : one;
  switch (rule) {
    case Rule::soft: return {above, below, above > zero ? -low : zero, above, -above};
    case Rule::hard: return {one - below, below};
    case Rule::garrote: {
      const V ratio = above > zero ? low / magnitude : zero;
      return {above, below, above > zero ? -low * ratio : zero, above + ratio * ratio, -2 * ratio};
    }
    case Rule::firm: {
      const V sloped = magnitude <= high ? above : zero;
      const V rise = sloped > zero ? magnitude - low : zero, start = sloped > zero ? low : zero;
      const V width = sloped > zero ? high - low : one, part = rise / width, gain = start / width;
      return {
          above - sloped, zero, rise + start * part, above + gain, (part - sloped) * (one + gain),
          -part * gain};
    }
    default: {
      const V replaced =
          (rule == Rule::greater ? x : low) < (rule == Rule::greater ? low : x) ? one : zero;
      return {one - replaced, replaced};
    }
  }
}

// The operands are in the order that Function gives. Those that a pass lacks are 0.
template <bool complex, class T, class V>
TORCHDWT_INLINE Number<V> evaluate(const Operation& operation,
                                   const Number<V> (&in)[kMaxOperands]) {
  const V zero{}, one = zero + 1, constant = zero + static_cast<T>(operation.constant);
  const Number<V>&x = in[0], &gradient = in[1];
  const Function function = operation.function;
  switch (function) {
    case Function::sum: return {x.re + in[1].re + in[2].re + in[3].re, zero};
    case Function::square: return {x.re * x.re + x.im * x.im, zero};
    case Function::square_gradient: return {2 * x.re * gradient.re, 2 * x.im * gradient.re};
    case Function::gate: return {(in[1].re > zero ? x.re : zero) + zero * in[2].re, zero};
    case Function::bayes: {
      const V noise = x.re * x.re, signal = in[1].re - noise;
      const V least = constant * noise + static_cast<T>(1e-37);  // or no noise would give 0/0
      return {noise / Root<V>::of(signal < least ? least : signal), zero};
    }
    default: break;
  }
  const Polar<complex, V> polar(x);
  const V magnitude = polar.magnitude;
  const Number<V>& phase = polar.phase;
  switch (function) {
    case Function::magnitude: return {magnitude, zero};
    case Function::significant: return {magnitude > in[1].re ? magnitude : zero, zero};
    case Function::huber: {
      const V inner = magnitude > constant ? constant : magnitude;
      return {inner * (magnitude - inner / 2), zero};
    }
    case Function::magnitude_gradient: return {phase.re * gradient.re, phase.im * gradient.re};
    case Function::huber_gradient: {
      const V size = (magnitude > constant ? constant : magnitude) * gradient.re;
      return {phase.re * size, phase.im * size};
    }
    case Function::shrink: {
      const Response<V> r = respond<V>(operation.rule, x.re, magnitude, in[1].re, in[2].re);
      const V dropped = r.replaced > zero ? in[2].re : zero;
      return {(r.kept > zero ? x.re : dropped) + r.shift * phase.re,
              (r.kept > zero ? x.im : zero) + r.shift * phase.im};
    }
    default: break;
  }
  const Response<V> r = respond<V>(operation.rule, x.re, magnitude, in[2].re, in[3].re);
  const auto times = [&](V factor, V value) { return factor == zero ? zero : factor * value; };
  const V along = phase.re * gradient.re + phase.im * gradient.im;
  if (function == Function::low_gradient) return {times(r.by_low, along), zero};
  if (function == Function::high_gradient) return {times(r.by_high, along), zero};
  if constexpr (!complex) return {times(r.slope, gradient.re), zero};
  // Across the phase, a rule only scales.
  const V scale = r.kept + r.shift / (magnitude == zero ? one : magnitude);
  const V extra = times(r.slope - scale, along);
  return {times(scale, gradient.re) + extra * phase.re,
          times(scale, gradient.im) + extra * phase.im};
}

}  // namespace torchdwt
