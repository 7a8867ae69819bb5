// A pass is one level of a transform along up to three axes: checked, and free of torch.
//
// Along each axis it maps between the signal and the coefficients. The coefficients count as one
// sequence, whose even positions are stored in the low band and whose odd ones in the high band.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "core/boundary.h"
#include "core/numbers.h"
#include "core/operation.h"
#include "core/program.h"
#include "core/require.h"
#include "core/small_vector.h"

namespace torchdwt {

constexpr int kMaxAxes = 3;
constexpr int kMaxBands = 1 << kMaxAxes;
constexpr int kMaxOperands = 4;
constexpr int kNoBuffer = -1;

using Sizes = SmallVector<int64_t>;

inline int64_t product(const Sizes& sizes) {
  int64_t count = 1;
  for (const int64_t size : sizes) count *= size;
  return count;
}

// The value for a dim that counts from the end.
template <class Values>
auto& at(Values& values, int dim) {
  require(dim < 0 && -dim <= std::ssize(values), "a dim is out of range");
  return values.end()[dim];
}

// A pair of filters. Analysis is
//
//     band[h][i] = sum over k of tap(h, k) * signal[stride * i + dilation * k + offset]
//
// and synthesis is its transpose: it adds tap(h, k) * band[h][i] to that same sample.
struct Taps {
  int64_t length = 0;              // 0 if there are none; even if the stride is 2
  int64_t stride = 2;              // 1 or 2
  int64_t dilation = 1;            // 1 if the stride is 2
  int64_t offset = 0;              // of the first tap
  std::span<const double> values;  // [2][length], in the map; empty if a tensor holds them
  int buffer = kNoBuffer;          // that tensor: dense, [2][length], of the type computed in
};

// An axis has taps, steps or both, and they mean the same map. Integers, and every pass in place,
// have steps. Floats out of place have taps, unless they are only moved along one axis.
struct Axis {
  int64_t signal_length;
  int64_t coefficient_length;  // of both bands together

  // Without `folds`, the mode extends the sequence that is read. With it, the pass is the transpose
  // of such a one: what is read is zero beyond its ends, and each output beyond the ends is added
  // to those that the mode would have made it from. On the side of the coefficients the mode is
  // zero, reflect, or periodic with an even length, which all keep the two bands apart.
  Mode mode;
  bool folds;  // never with steps, and never where extending would do the same

  // If not 0, both sequences have one odd length. The last sample is then carried: it skips the
  // filters and the mode, and is multiplied by this instead.
  double carry;

  Taps taps;

  // The steps, as program.h describes them.
  bool has_steps;
  int64_t phase;
  int delays;
  std::span<const Instruction<double>> instructions;  // in the map

  int64_t input_length(bool synthesis) const {
    return synthesis ? coefficient_length : signal_length;
  }
  int64_t output_length(bool synthesis) const { return input_length(!synthesis); }
  // How many input samples are filtered.
  int64_t extended_length(bool synthesis) const { return input_length(synthesis) - (carry != 0); }
  int64_t band_length(int half) const { return (coefficient_length + 1 - half) / 2; }
  bool only_moves() const {
    return has_steps && instructions.empty() && phase == 0 && (carry == 0 || carry == 1);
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

// Where the signal or a band lies. A missing band is zero when read and dropped when written.
struct Array {
  int buffer = kNoBuffer;  // a tensor of the call, or a temporary of the plan
  int64_t offset = 0;      // this and the strides count elements
  double gain = 1;         // multiplies a band, whether it is read or written
  std::array<int64_t, kMaxAxes> axis_stride{};
  Sizes batch_stride;

  bool missing() const { return buffer == kNoBuffer; }
};

enum class Action {
  analysis,
  synthesis,
  // The gradient of an analysis with respect to its taps. It has one axis, which neither folds nor
  // carries. It reads the signal and the bands, and adds to the tensor of the taps:
  //
  //     tap(h, k) += sum over i and the batch of band[h][i] * signal[stride * i + ...]
  correlation,
};

// What an analysis does to some of its bands as it writes them: band = operation(band, operand).
// The operand has one value for each entry of the batch.
template <class Where>
struct Epilogue {
  Operation operation;
  Where operand;
  int bands;  // a bit for each
};

struct Pass {
  DType dtype;
  Action action;
  std::vector<Axis> axes;  // outermost in the signal's memory first
  Sizes batch_size;        // likewise; merged where possible, and never of size 1
  Array signal;
  std::vector<Array> bands;  // the first axis is the highest bit of the index; none in place
  std::optional<Epilogue<Array>> epilogue = {};

  int rank() const { return static_cast<int>(axes.size()); }
  bool synthesis() const { return action == Action::synthesis; }
  bool in_place() const { return bands.empty(); }  // between the signal and its packed bands
  int half_of(int band, int axis) const { return band >> (rank() - 1 - axis) & 1; }

  int64_t batch_count() const { return product(batch_size); }
  int64_t samples() const {
    int64_t count = batch_count();
    for (const Axis& axis : axes) count *= axis.signal_length;
    return count;
  }
};

// The first elements of a pass's arrays in one call; null for what is missing.
struct Addresses {
  char* signal;
  char* bands[kMaxBands];
  char* taps[kMaxAxes];
  char* target;                  // of an elementwise pass
  char* operands[kMaxOperands];  // likewise, or the one of an epilogue
};

template <class Stored>
constexpr int kSpareBits =
    std::is_integral_v<Stored> ? 8 * (sizeof(Compute<Stored>) - sizeof(Stored)) : 0;

}  // namespace torchdwt
