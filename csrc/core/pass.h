// One level of a transform, as every back end receives it: checked, and free of torch.
//
// Along each axis a pass turns one sequence into another. The signal stores its sequence as it is;
// the coefficients are split, even positions in the low band and odd ones in the high band.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "core/boundary.h"
#include "core/numbers.h"
#include "core/program.h"

namespace torchdwt {

constexpr int kMaxAxes = 3;

struct Axis {
  int64_t signal_length;
  int64_t coefficient_length;  // of both bands together
  Mode mode;                   // extends whichever side is read
  double carry;  // if not 0, the last sample skips the steps and is multiplied by this instead
  int64_t phase;
  int delays;
  std::vector<Instruction<double>> instructions;

  int64_t input_length(bool synthesis) const {
    return synthesis ? coefficient_length : signal_length;
  }
  int64_t output_length(bool synthesis) const { return input_length(!synthesis); }
  // How many input samples the mode extends.
  int64_t extended_length(bool synthesis) const { return input_length(synthesis) - (carry != 0); }
  int64_t band_length(int half) const { return (coefficient_length + 1 - half) / 2; }
  bool only_moves() const {
    return instructions.empty() && phase == 0 && (carry == 0 || carry == 1);
  }

  template <class T>
  std::vector<Instruction<T>> instructions_as() const {
    std::vector<Instruction<T>> result;
    result.reserve(instructions.size());
    for (const auto& step : instructions) {
      result.push_back({step.delay, step.op, factor<T>(step.a), factor<T>(step.b)});
    }
    return result;
  }
};

// Strides count elements. A band with no data is zero when read and dropped when written.
struct Array {
  char* data = nullptr;
  double gain = 1;
  std::array<int64_t, kMaxAxes> axis_stride{};
  std::vector<int64_t> batch_stride;
};

struct Pass {
  DType dtype;
  bool synthesis;
  std::vector<Axis> axes;           // outermost in the signal's memory first
  std::vector<int64_t> batch_size;  // likewise; merged where possible, and never of size 1
  Array signal;
  std::vector<Array> bands;  // the first axis is the highest bit of the index; none in place

  int rank() const { return static_cast<int>(axes.size()); }
  int half_of(int band, int axis) const { return band >> (rank() - 1 - axis) & 1; }
};

// The adjoint of an extension: the signal's one axis holds `before` extra samples, then `length`
// real ones, then more extra ones. Each extra sample is added to those that it was made from.
struct Fold {
  Pass lines;
  int64_t before, length;
};

template <class Stored>
constexpr int kSpareBits =
    std::is_integral_v<Stored> ? 8 * (sizeof(Compute<Stored>) - sizeof(Stored)) : 0;

// Folds one line, whose first real sample is at `line`.
template <class Stored>
TORCHDWT_INLINE void fold_line(Stored* line, int64_t stride, Mode mode, int64_t before,
                               int64_t length, int64_t after) {
  using T = Compute<Stored>;
  for (int64_t k = 0; k < before + after; ++k) {
    const int64_t j = k < before ? k - before : k - before + length;
    const Extension from = extend(mode, j, length);
    const int64_t index[] = {from.index, 0, length - 1};
    const int64_t weight[] = {from.weight, from.first, from.last};
    const T value = widen(line[j * stride]);
    TORCHDWT_UNROLL for (int term = 0; term < 3; ++term) {
      if (weight[term] == 0) continue;
      Stored& target = line[index[term] * stride];
      target = narrow<Stored>(widen(target) + static_cast<T>(weight[term]) * value);
    }
  }
}

}  // namespace torchdwt
