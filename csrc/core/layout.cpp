#include "core/layout.h"

#include <algorithm>
#include <numeric>
#include <span>

namespace torchdwt {
namespace {

std::vector<int> by_stride(const std::vector<int64_t>& strides) {
  std::vector<int> order(strides.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, [&](int a, int b) { return strides[a] > strides[b]; });
  return order;
}

std::vector<int64_t> strides_of(const View& view, const Description& description) {
  std::vector<int64_t> strides = description.buffers[view.buffer].strides;
  for (size_t d = 0; d < strides.size(); ++d) strides[d] *= view.slices[d].step;
  return strides;
}

// The level's axes, outermost in its signal's memory first.
std::vector<int> axis_order(const Level& level, const Description& description) {
  const std::vector<int64_t> strides = strides_of(level.signal, description);
  std::vector<int64_t> own;
  for (const int dim : level.dims) own.push_back(strides[dim]);
  return by_stride(own);
}

bool is_transformed(int dim, const Description& description) {
  return std::ranges::any_of(description.levels, [&](const Level& level) {
    return std::ranges::count(level.dims, dim) > 0;
  });
}

// Whether a block can take the same entries of `dim` from every view.
bool is_shared(int dim, const Description& description) {
  if (description.packed) return true;
  const int64_t size = description.levels[0].signal.slices[dim].size;
  const auto fits = [&](const View& view) {
    const bool temporary = view.buffer >= static_cast<int>(description.tensors);
    return view.slices[dim].size == size &&
           (!temporary || description.buffers[view.buffer].sizes[dim] == size);
  };
  return std::ranges::all_of(description.levels, [&](const Level& level) {
    return fits(level.signal) && std::ranges::all_of(level.bands, fits, &Band::view);
  });
}

// An array of a pass, beside the strides of its view along every dim.
struct Operand {
  Array* array;
  std::vector<int64_t> strides;
};

// Appends a batch dim to the pass, merged into the last one if every array allows that.
void add_batch_dim(Pass& pass, const std::vector<Operand>& operands, int dim, int64_t size) {
  const bool merge =
      !pass.batch_size.empty() && std::ranges::all_of(operands, [&](const Operand& o) {
        return o.array->batch_stride.back() == o.strides[dim] * size;
      });
  if (!merge) pass.batch_size.push_back(1);
  pass.batch_size.back() *= size;
  for (const Operand& operand : operands) {
    if (!merge) operand.array->batch_stride.emplace_back();
    operand.array->batch_stride.back() = operand.strides[dim];
  }
}

}  // namespace

std::vector<int> memory_order(const Description& description) {
  // An input may be expanded, which says nothing of order; a result never is.
  const auto tensors = std::span(description.buffers).first(description.tensors);
  const auto result = std::ranges::find_if(
      tensors, [](const Buffer& tensor) { return tensor.written && !tensor.holds_taps; });
  return by_stride(result == tensors.end() ? tensors[0].strides : result->strides);
}

std::vector<int> outer_batch_dims(const Description& description) {
  std::vector<int> dims;
  for (const int dim : memory_order(description)) {
    if (is_transformed(dim, description)) break;
    if (is_shared(dim, description)) dims.insert(dims.begin(), dim);
  }
  return dims;
}

void lay_out(Buffer& temporary, const Description& description, int64_t row_alignment) {
  const std::vector<int> order = memory_order(description);
  const int64_t granule = std::max<int64_t>(row_alignment / size_of(temporary.dtype), 1);
  temporary.strides.resize(order.size());
  int64_t stride = 1;
  for (auto dim = order.rbegin(); dim != order.rend(); ++dim) {
    temporary.strides[*dim] = stride;
    const bool row = stride == 1 && is_transformed(*dim, description);
    stride *= std::max<int64_t>(temporary.sizes[*dim], 1);
    if (row && stride > granule) stride = round_up(stride, granule);
  }
}

int band_in_pass(int64_t index, const Level& level, const Description& description) {
  int band = 0;
  for (const int axis : axis_order(level, description))
    band = 2 * band + level.half_of(index, axis);
  return band;
}

Pass make_pass(const Level& level, const Description& description) {
  Pass pass{description.dtype, level.action, {}, {}, {}, {}};
  std::vector<Operand> operands;
  const auto add = [&](Array& array, const View& view) {
    if (std::ranges::count(view.slices, 0, &Slice::size)) return;  // the high band of one sample
    array.buffer = view.buffer;
    for (size_t d = 0; d < view.slices.size(); ++d) {
      array.offset += view.slices[d].start * description.buffers[view.buffer].strides[d];
    }
    operands.push_back({&array, strides_of(view, description)});
  };

  add(pass.signal, level.signal);
  if (!level.bands.empty()) pass.bands.resize(size_t{1} << level.rank());
  for (const Band& band : level.bands) {
    const int index = band_in_pass(band.index, level, description);
    pass.bands[index].gain = band.gain;
    add(pass.bands[index], band.view);
  }
  for (const int axis : axis_order(level, description)) {
    for (const Operand& operand : operands) {
      operand.array->axis_stride[pass.axes.size()] = operand.strides[level.dims[axis]];
    }
    pass.axes.push_back(level.axes[axis]);
  }
  for (const int dim : by_stride(strides_of(level.signal, description))) {
    const int64_t size = level.signal.slices[dim].size;
    if (size != 1 && !std::ranges::count(level.dims, dim)) add_batch_dim(pass, operands, dim, size);
  }
  for (Array& band : pass.bands) band.batch_stride.resize(pass.batch_size.size());
  return pass;
}

}  // namespace torchdwt
