// The taps of a wavelet that is being learned, and their derivatives, from its parameters.
//
// Two rows of taps go through the wavelet's steps, wrapping around at their ends. The recipe runs
// once for the taps themselves, and once for the derivative by each parameter.
#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>
#include <span>

#include "core/boundary.h"
#include "core/require.h"

namespace torchdwt {

// A number and its derivative.
struct alignas(16) Dual {
  double value, slope;
};

TORCHDWT_INLINE Dual operator+(Dual a, Dual b) { return {a.value + b.value, a.slope + b.slope}; }
TORCHDWT_INLINE Dual operator-(Dual a, Dual b) { return {a.value - b.value, a.slope - b.slope}; }
TORCHDWT_INLINE Dual operator*(Dual a, Dual b) {
  return {a.value * b.value, a.slope * b.value + a.value * b.slope};
}

struct Factor {
  Dual across;  // multiplies the other row
  Dual cosine;  // of a rotation
};

// It joins tap i of the row `target` with tap i - shift of the other row.
struct TapStep {
  enum Kind : int16_t { add, subtract, rotate };  // the last by the parameter as an angle

  Kind kind;
  int16_t target, shift, parameter;

  // For result 0, the taps, or for result k + 1, their derivative by parameter k.
  TORCHDWT_INLINE Factor factor(double value, int result) const {
    const double slope = result == parameter + 1;
    if (kind == add) return {{value, slope}, {}};
    if (kind == subtract) return {{-value, -slope}, {}};
    double sine, cosine;
#if defined(__CUDA_ARCH__)
    sincospi(value * std::numbers::inv_pi, &sine, &cosine);  // sincos() would need a stack
#else
    sine = std::sin(value), cosine = std::cos(value);
#endif
    return {{sine, cosine * slope}, {cosine, -sine * slope}};
  }

  TORCHDWT_INLINE void apply(const Factor& factor, Dual& own, Dual& other) const {
    const Dual before = own;
    own = (kind == rotate ? factor.cosine * own : own) + factor.across * other;
    if (kind == rotate) other = factor.cosine * other - factor.across * before;
  }
};

// Small enough to be a kernel's parameter.
struct TapsRecipe {
  static constexpr int kCapacity = 128;  // of steps, and of taps in a row

  // `program` has the four fields of each step. `numbers` has the scales, and then the rows.
  TapsRecipe(std::span<const int64_t> program, std::span<const double> numbers, int64_t parameters)
      : length(static_cast<int>(std::ssize(numbers) / 2 - 1)),
        count(static_cast<int>(program.size() / 4)),
        parameters(static_cast<int>(parameters)) {
    require(numbers.size() % 2 == 0 && length > 0 && program.size() % 4 == 0,
            "a recipe for taps is cut short");
    require(length <= kCapacity && count <= kCapacity && parameters <= kCapacity,
            "a recipe for taps is too long");
    for (int h = 0; h < 2; ++h) {
      scales[h] = numbers[h];
      for (int i = 0; i < length; ++i) rows[h][i] = numbers[2 + h * length + i];
    }
    for (int k = 0; k < count; ++k) {
      const int64_t* fields = &program[4 * k];
      require(fields[0] >= 0 && fields[0] <= TapStep::rotate &&
                  (fields[1] == 0 || fields[1] == 1) && fields[3] >= 0 && fields[3] < parameters,
              "a recipe for taps has a bad step");
      steps[k] = {static_cast<TapStep::Kind>(fields[0]), static_cast<int16_t>(fields[1]),
                  static_cast<int16_t>(floor_mod(fields[2], length)),
                  static_cast<int16_t>(fields[3])};
    }
  }

  int length, count, parameters;
  double scales[2];  // of each row, at the end
  double rows[2][kCapacity] = {};
  TapStep steps[kCapacity] = {};

  TORCHDWT_INLINE int partner(const TapStep& step, int i) const {
    return i - step.shift + (i < step.shift ? length : 0);
  }
};

// Its tensors are dense, and both float64 or both float32.
struct TapsCall {
  TapsRecipe recipe;
  bool doubles;
  const char* parameters;
  char* results;  // [1 + parameters][2][length]: the taps, and then their derivatives

  int64_t parameter_bytes() const { return recipe.parameters * (doubles ? 8 : 4); }
  int64_t result_bytes() const {
    return (1 + recipe.parameters) * 2 * recipe.length * (doubles ? 8 : 4);
  }
};

}  // namespace torchdwt
