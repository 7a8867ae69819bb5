#include "core/arguments.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <string>

namespace torchdwt {
namespace {

constexpr double kMaxPhase = 1024;
constexpr double kMaxIntegerTap = 1 << 30;
constexpr int64_t kMaxLength = int64_t{1} << 56;

bool is_whole(double value, double low, double high) {
  return value >= low && value <= high && value == std::floor(value);
}

Instruction<double> read_instruction(const double* fields, bool integer) {
  require(is_whole(fields[0], 0, static_cast<int>(Delay::odd)), "unknown delay in a program");
  require(is_whole(fields[1], 0, static_cast<int>(Op::subtract_odd)), "unknown op in a program");
  const Instruction<double> step{static_cast<Delay>(static_cast<int>(fields[0])),
                                 static_cast<Op>(static_cast<int>(fields[1])), fields[2],
                                 fields[3]};
  if (integer) {
    require(step.op != Op::rung && step.op != Op::scale, "integers take lifting steps only");
    require(is_whole(step.a, -kMaxIntegerTap, kMaxIntegerTap) && is_whole(step.b, 0, 31),
            "an integer step needs a whole tap and a shift from 0 to 31");
  } else {
    require(step.op <= Op::scale, "rounding steps need an integer tensor");
  }
  return step;
}

// Reads the program that starts at `cursor`, and moves past it.
void read_program(const std::vector<double>& programs, size_t& cursor, bool integer, Axis& axis) {
  require(programs.size() - cursor >= 2, "programs is too short");
  const double phase = programs[cursor++], count = programs[cursor++];
  require(is_whole(phase, -kMaxPhase, kMaxPhase), "a program's phase is out of range");
  require(is_whole(count, 0, kMaxInstructions), "a program has too many instructions");
  require(programs.size() - cursor >= 4 * static_cast<size_t>(count), "programs is too short");
  axis.phase = static_cast<int64_t>(phase);
  axis.instructions.reserve(static_cast<size_t>(count));
  for (int k = 0; k < count; ++k, cursor += 4) {
    axis.instructions.push_back(read_instruction(&programs[cursor], integer));
    axis.delays += axis.instructions.back().delay != Delay::none;
  }
}

std::vector<Axis> read_axes(const AxisArguments& arguments, const Operand& signal, bool in_place) {
  const auto& [dims, lengths, modes, carries, programs] = arguments;
  const bool integer = is_integer(signal.dtype);
  const size_t rank = dims.size();
  require(rank >= 1 && rank <= kMaxAxes, "a pass takes 1 to 3 dims");
  require(rank == 1 || !integer, "an integer pass takes 1 dim, because their order matters");
  require(lengths.size() == rank && modes.size() == rank && carries.size() == rank,
          "lengths, modes and carries need one entry for each dim");
  std::vector<Axis> axes(rank);
  size_t cursor = 0;
  for (size_t k = 0; k < rank; ++k) {
    require(dims[k] >= 0 && dims[k] < static_cast<int64_t>(signal.sizes.size()),
            "a dim is out of range");
    require(std::count(dims.begin(), dims.end(), dims[k]) == 1, "a dim is repeated");
    require(modes[k] >= 0 && modes[k] < kModeCount, "unknown mode");
    const int64_t n = signal.sizes[dims[k]];
    require(n >= 1 && n <= kMaxLength && lengths[k] >= 1 && lengths[k] <= kMaxLength,
            "a transformed dim is empty or too long");
    require(carries[k] == 0 || (n % 2 == 1 && lengths[k] == n),
            "only an odd length with as many coefficients has a carry");
    require(!integer || carries[k] == 0 || carries[k] == 1, "an integer carry is 0 or 1");
    axes[k] = {n, lengths[k], static_cast<Mode>(modes[k]), carries[k], 0, 0, {}};
    read_program(programs, cursor, integer, axes[k]);
    require(!in_place || (lengths[k] == n && axes[k].phase >= 0),
            "in place, there are as many coefficients as samples and the phase is not negative");
  }
  require(cursor == programs.size(), "programs is too long");
  return axes;
}

// Otherwise the extension of one band would read the other.
bool keeps_parity(const Axis& axis) {
  const int64_t n = axis.extended_length(true);
  return axis.mode == Mode::zero || (axis.mode == Mode::periodic && n % 2 == 0) ||
         (axis.mode == Mode::reflect && n > 1);
}

void check_band(const Operand& band, int64_t slot, const Operand& signal,
                const std::vector<int64_t>& dims, const std::vector<Axis>& axes) {
  require(band.dtype == signal.dtype, "a band's dtype differs from the signal's");
  std::vector<int64_t> expected = signal.sizes;
  for (size_t k = 0; k < dims.size(); ++k) {
    expected[dims[k]] = axes[k].band_length(slot >> (dims.size() - 1 - k) & 1);
  }
  require(band.sizes == expected, "a band's shape does not fit the signal and lengths");
}

// Appends a batch dim to the pass, merged into the last one if every array allows that.
void add_batch_dim(Pass& pass, const std::vector<Array*>& arrays,
                   const std::vector<const Operand*>& operands, size_t dim) {
  const int64_t size = operands[0]->sizes[dim];
  bool merge = !pass.batch_size.empty();
  for (size_t k = 0; merge && k < arrays.size(); ++k) {
    merge = arrays[k]->batch_stride.back() == operands[k]->strides[dim] * size;
  }
  if (!merge) pass.batch_size.push_back(1);
  pass.batch_size.back() *= size;
  for (size_t k = 0; k < arrays.size(); ++k) {
    if (!merge) arrays[k]->batch_stride.emplace_back();
    arrays[k]->batch_stride.back() = operands[k]->strides[dim];
  }
}

}  // namespace

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(std::string("torchdwt: ") + message);
}

Pass make_pass(bool synthesis, const Operand& signal, const std::vector<Operand>& bands,
               const std::vector<int64_t>& slots, const std::vector<double>& gains,
               const AxisArguments& arguments) {
  std::vector<Axis> axes = read_axes(arguments, signal, bands.empty());
  for (const Axis& axis : axes) {
    require(!synthesis || keeps_parity(axis),
            "bands extend by zero, by reflect, or by an even period");
  }
  const std::vector<int64_t>& dims = arguments.dims;
  const int rank = static_cast<int>(axes.size());
  require(slots.size() == bands.size() && gains.size() == bands.size(),
          "slots and gains need one entry for each band");

  std::vector<size_t> by_stride(signal.sizes.size());
  std::iota(by_stride.begin(), by_stride.end(), 0);
  std::stable_sort(by_stride.begin(), by_stride.end(),
                   [&](size_t a, size_t b) { return signal.strides[a] > signal.strides[b]; });
  std::vector<int> order;  // of the axes, as indices into dims
  std::vector<size_t> batch_dims;
  for (const size_t dim : by_stride) {
    const auto found = std::find(dims.begin(), dims.end(), static_cast<int64_t>(dim));
    if (found != dims.end()) {
      order.push_back(static_cast<int>(found - dims.begin()));
    } else if (signal.sizes[dim] != 1) {
      batch_dims.push_back(dim);
    }
  }

  Pass pass{signal.dtype, synthesis, {}, {}, {}, std::vector<Array>(bands.empty() ? 0 : 1 << rank)};
  std::vector<Array*> arrays{&pass.signal};
  std::vector<const Operand*> operands{&signal};
  for (size_t k = 0; k < bands.size(); ++k) {
    require(slots[k] >= 0 && slots[k] < 1 << rank, "a slot is out of range");
    require(std::count(slots.begin(), slots.end(), slots[k]) == 1, "a slot is repeated");
    require(gains[k] == 1 || !is_integer(signal.dtype), "integer bands take no gain");
    check_band(bands[k], slots[k], signal, dims, axes);
    size_t index = 0;
    for (const int axis : order) index = 2 * index + (slots[k] >> (rank - 1 - axis) & 1);
    pass.bands[index].gain = gains[k];
    arrays.push_back(&pass.bands[index]);
    operands.push_back(&bands[k]);
  }
  for (size_t k = 0; k < arrays.size(); ++k) {
    arrays[k]->data = operands[k]->data;
    for (int a = 0; a < rank; ++a) arrays[k]->axis_stride[a] = operands[k]->strides[dims[order[a]]];
  }
  for (const int axis : order) pass.axes.push_back(std::move(axes[axis]));
  for (const size_t dim : batch_dims) add_batch_dim(pass, arrays, operands, dim);
  for (Array& band : pass.bands) band.batch_stride.resize(pass.batch_size.size());
  return pass;
}

Fold make_fold(const Operand& padded, int64_t dim, int64_t before, int64_t length, int64_t mode) {
  require(dim >= 0 && dim < static_cast<int64_t>(padded.sizes.size()), "dim is out of range");
  const int64_t total = padded.sizes[dim];
  require(before >= 0 && length >= 1 && length <= total && before <= total - length,
          "before and length do not fit in the dim");
  return {make_pass(false, padded, {}, {}, {}, {{dim}, {total}, {mode}, {0}, {0, 0}}), before,
          length};
}

}  // namespace torchdwt
