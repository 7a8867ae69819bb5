#include "core/check.h"

#include <algorithm>

#include "core/require.h"

namespace torchdwt {
namespace {

constexpr int64_t kMaxShift = 1024;        // of an offset
constexpr int64_t kMaxDilation = 1 << 15;  // unless it is within a period of the extended signal

// Otherwise the extension of one band would read the other.
bool keeps_bands_apart(const Axis& axis) {
  const int64_t n = axis.extended_length(true);
  return axis.mode == Mode::zero || (axis.mode == Mode::periodic && n % 2 == 0) ||
         (axis.mode == Mode::reflect && n > 1 && axis.taps.stride == 2);
}

// Whether both sides have one period, which makes folding and extending the same map.
bool is_circulant(const Axis& axis) {
  return axis.mode == Mode::periodic && axis.extended_length(true) % 2 == 0 &&
         axis.extended_length(true) / 2 * axis.taps.stride == axis.extended_length(false);
}

void simplify_mode(Axis& axis) {
  if (axis.mode == Mode::periodization && axis.extended_length(false) % 2 == 0) {
    axis.mode = Mode::periodic;
  }
  axis.folds = axis.folds && axis.mode != Mode::zero && !is_circulant(axis);
}

void check_steps(const Axis& axis, bool integer) {
  require(axis.coefficient_length == axis.signal_length && !axis.folds && axis.taps.stride == 2,
          "steps neither fold nor change the length");
  for (const Instruction<double>& step : axis.instructions) {
    require(integer || step.op <= Op::scale, "rounding steps need an integer tensor");
    if (!integer) continue;
    const auto whole = [](double x, double low, double high) {
      return x >= low && x <= high && x == static_cast<int64_t>(x);
    };
    require(step.op != Op::rung && step.op != Op::scale, "integers take lifting steps only");
    require(whole(step.a, -(1 << 30), 1 << 30), "an integer step needs a whole tap");
    require(whole(step.b, 0, 31), "an integer step needs a shift from 0 to 31");
  }
}

void check_axis(const Axis& axis, Action action, bool integer) {
  const Taps& taps = axis.taps;
  require(axis.signal_length > 0 && axis.coefficient_length > 0, "a transformed dim is empty");
  require(axis.has_steps || taps.length > 0, "an axis needs steps or taps");
  require(!integer || taps.length == 0, "integers take steps, not taps");
  require(taps.stride == 1 || (taps.dilation == 1 && taps.length % 2 == 0),
          "a stride of 2 needs an even number of taps, and no dilation");
  if (axis.has_steps) check_steps(axis, integer);
  require(axis.carry == 0 || (axis.signal_length % 2 == 1 && taps.stride == 2 &&
                              axis.coefficient_length == axis.signal_length),
          "only an odd length with as many coefficients has a carry");
  require(!integer || axis.carry == 0 || axis.carry == 1, "an integer carry is 0 or 1");
  require((action == Action::synthesis) == axis.folds || keeps_bands_apart(axis),
          "bands extend by zero, by reflect, or by an even period");
  require(action != Action::correlation ||
              (!axis.folds && axis.coefficient_length % 2 == 0 && taps.buffer != kNoBuffer),
          "a correlation adds to a tensor, has bands of one length, and does not fold");
  if (taps.dilation > 1) {
    require(axis.coefficient_length == 2 * axis.signal_length,
            "with a dilation, each band is as long as the signal");
    require(taps.dilation <= std::max(2 * axis.signal_length, kMaxDilation) &&
                std::abs(taps.offset) <= taps.dilation * taps.length,
            "the dilation or the offset is out of range");
  } else {
    const int64_t excess = taps.stride * axis.band_length(0) - axis.signal_length;
    require(std::abs(taps.offset) <= kMaxShift, "the offset is out of range");
    require(!axis.folds || std::abs(excess) <= 2 * kMaxShift, "too much lies outside to fold");
  }
}

// A correlation's tensor has a pair of filters for each thread, and any other has one pair.
void check_taps(Buffer& tensor, const Taps& taps, DType dtype) {
  const int64_t count = product(tensor.sizes);
  require(tensor.dtype == (dtype == DType::float64 ? dtype : DType::float32) &&
              tensor.sizes.size() >= 2 && count > 0 && at(tensor.sizes, -2) == 2 &&
              at(tensor.sizes, -1) == taps.length && at(tensor.strides, -2) == taps.length &&
              at(tensor.strides, -1) == 1 && tensor.bytes() == count * size_of(tensor.dtype),
          "a tensor of taps is dense, of shape (2, length), and of the type computed in");
  tensor.holds_taps = true;
}

void check_level(Level& level, Dataflow& flow) {
  require(level.rank() >= 1 && level.rank() <= (flow.packed ? 63 : kMaxDims),
          "a level has no dim, or too many");
  require(level.rank() == 1 || level.action != Action::correlation, "a correlation has one dim");
  for (int k = 0; k < level.rank(); ++k) {
    const int dim = level.dims[k];
    require(dim < 0 && -dim <= std::ssize(level.signal.slices) - flow.complex,
            "a dim is out of range");
    require(std::ranges::count(level.dims, dim) == 1, "a dim is repeated");
    Axis& axis = level.axes[k];
    simplify_mode(axis);
    check_axis(axis, level.action, is_integer(flow.dtype));
    if (axis.taps.buffer == kNoBuffer) continue;
    check_taps(flow.buffers[axis.taps.buffer], axis.taps, flow.dtype);
    flow.buffers[axis.taps.buffer].written |= level.action == Action::correlation;
  }
  if (flow.packed) return;
  require(!level.bands.empty(), "a level has no band");
  for (const Band& band : level.bands) {
    Sizes expected = level.signal.sizes();
    for (int k = 0; k < level.rank(); ++k) {
      const Axis& axis = level.axes[k];
      require(axis.taps.length > 0, "out of place, floats need taps");
      require(at(expected, level.dims[k]) == axis.signal_length, "a signal's shape does not fit");
      at(expected, level.dims[k]) = axis.band_length(level.half_of(band.index, k));
    }
    require(band.view.sizes() == expected, "a band's shape does not fit the signal's");
  }
}

void check_packed(const Level& level, const Dataflow& flow) {
  for (const Axis& axis : level.axes) {
    require(axis.has_steps || (flow.tensors == 2 && level.rank() <= kMaxDims),
            "in place, every axis needs steps");
    require(
        axis.taps.length > 0 || level.rank() == 1 || is_integer(flow.dtype) || flow.tensors == 1,
        "out of place, floats need taps along several dims");
  }
}

void check_assignment(const Assignment& assignment, bool complex) {
  require(assignment.operands.size() <= kMaxOperands, "an assignment has too many operands");
  const bool by_parts = complex && assignment.operation.function != Function::sum;
  for (const Operand& operand : assignment.operands) {
    Sizes sizes = operand.view.sizes();
    require(sizes.empty() || !by_parts || sizes[0] <= assignment.operands[0].view.slices[0].size,
            "only complex data has complex operands");
    if (by_parts) sizes[0] = assignment.target.slices[0].size;
    require(sizes == assignment.target.sizes(), "an operand's shape does not fit");
  }
}

}  // namespace

void check(Dataflow& flow) {
  require(flow.packed || !is_integer(flow.dtype), "integers are only transformed packed");
  for (Stage& stage : flow.stages) {
    for_each_view(stage, [&](const View& view, bool written) {
      Buffer& buffer = flow.buffers[view.buffer];
      require(buffer.dtype == flow.dtype, "a tensor's dtype differs from the first one's");
      require(buffer.sizes.size() == flow.buffers[0].sizes.size(), "the tensors differ in rank");
      buffer.written |= written;
    });
    if (Level* level = std::get_if<Level>(&stage)) {
      check_level(*level, flow);
      if (flow.packed) check_packed(*level, flow);
    } else {
      for (const Assignment& one : std::get<Pointwise>(stage)) check_assignment(one, flow.complex);
    }
  }
  for (int k = 0; k < flow.tensors; ++k) {
    const Buffer& tensor = flow.buffers[k];
    if (!tensor.written) continue;
    require(k >= flow.inputs, "a stage writes to an input");
    for (size_t d = 0; d < tensor.sizes.size(); ++d) {
      require(tensor.sizes[d] <= 1 || tensor.strides[d] != 0 || tensor.bytes() == 0,
              "an output overlaps itself");
    }
  }
}

}  // namespace torchdwt
