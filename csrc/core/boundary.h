// What a finite sequence holds beyond its ends.
#pragma once

#include <cstdint>

#include "core/compiler.h"

namespace torchdwt {

// PyWavelets' modes, with its numbers.
enum class Mode : int {
  zero,
  symmetric,
  constant,
  smooth,
  periodic,
  periodization,
  reflect,
  antisymmetric,
  antireflect,
};
constexpr int kModeCount = 9;

// The sample weight * x[index] + first * x[0] + last * x[n - 1]. Readers skip a term whose weight
// is zero, so that a NaN at one end stays there.
struct Extension {
  int64_t index = 0;
  int64_t weight = 1;
  int64_t first = 0;
  int64_t last = 0;
};

TORCHDWT_INLINE int64_t floor_mod(int64_t a, int64_t b) {
  if (a < 0) a += b;  // one period is nearly always enough, and division is slow
  if (a >= b) a -= b;
  return a >= 0 && a < b ? a : (a % b + b) % b;
}

TORCHDWT_INLINE int64_t ceil_div(int64_t a, int64_t b) { return (a + b - 1) / b; }
TORCHDWT_INLINE int64_t round_up(int64_t a, int64_t b) { return ceil_div(a, b) * b; }

// Sample j, for any j, of a sequence of n samples.
TORCHDWT_INLINE Extension extend(Mode mode, int64_t j, int64_t n) {
  if (j >= 0 && j < n) return {j};
  if (mode == Mode::zero || n == 0) return {0, 0};
  switch (mode) {
    case Mode::periodic: return {floor_mod(j, n)};
    case Mode::periodization: {  // an odd length first repeats its last sample
      const int64_t i = floor_mod(j, n + n % 2);
      return {i < n ? i : n - 1};
    }
    case Mode::symmetric:
    case Mode::antisymmetric: {
      const int64_t i = floor_mod(j, 2 * n);
      if (i < n) return {i};
      return {2 * n - 1 - i, mode == Mode::symmetric ? 1 : -1};
    }
    case Mode::reflect:
    case Mode::antireflect: {
      if (n == 1) return {0};
      const int64_t period = 2 * n - 2, i = floor_mod(j, period);
      if (mode == Mode::reflect) return {i < n ? i : period - i};
      const int64_t rise = (j - i) / (n - 1);  // each period adds 2 * (x[n - 1] - x[0])
      if (i < n) return {i, 1, -rise, rise};
      return {period - i, -1, -rise, rise + 2};
    }
    case Mode::smooth:
      if (n == 1) return {0};
      if (j < 0) return {1, j, 1 - j, 0};
      return {n - 2, n - 1 - j, 0, j - n + 2};
    default: return {j < 0 ? 0 : n - 1};
  }
}

}  // namespace torchdwt
