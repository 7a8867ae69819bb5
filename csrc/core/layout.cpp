#include "core/layout.h"

#include <algorithm>

namespace torchdwt {
namespace {

Sizes strides_of(const View& view, const Dataflow& flow) {
  Sizes strides = flow.buffers[view.buffer].strides;
  for (size_t d = 0; d < strides.size(); ++d) strides[d] *= view.slices[d].step;
  return strides;
}

// Whether a block can take the same entries of `dim` from every view.
bool is_shared(int dim, const Dataflow& flow) {
  if (flow.packed) return true;
  int64_t size = -1;
  bool shared = true;
  for (const Stage& stage : flow.stages) {
    for_each_view(stage, [&](const View& view, bool) {
      if (size < 0) size = view.slices[dim].size;
      shared &= view.slices[dim].size == size &&
                (!flow.is_temporary(view.buffer) || flow.buffers[view.buffer].sizes[dim] == size);
    });
  }
  return shared;
}

// Lists the dims of some arrays from the outermost, and merges neighbours if every array allows it.
class DimMerger {
 public:
  // `merged` will have that array's stride along each dim that is left.
  void add_array(Sizes& merged, const Sizes& strides) {
    merged_[count_] = &merged;
    strides_[count_++] = strides;
  }

  void add_dim(Sizes& sizes, int dim, int64_t size) {
    if (size == 1) return;
    bool merges = !sizes.empty();
    for (int k = 0; merges && k < count_; ++k) {
      merges = merged_[k]->back() == strides_[k][dim] * size;
    }
    if (!merges) sizes.push_back(1);
    sizes.back() *= size;
    for (int k = 0; k < count_; ++k) {
      merged_[k]->resize(sizes.size());
      merged_[k]->back() = strides_[k][dim];
    }
  }

 private:
  int count_ = 0;
  Sizes* merged_[2 + kMaxBands];
  Sizes strides_[2 + kMaxBands];
};

}  // namespace

SmallVector<int> by_stride(const Sizes& strides) {
  SmallVector<int> order;
  for (int dim = 0; dim < std::ssize(strides); ++dim) {  // an insertion sort allocates nothing
    order.push_back(dim);
    for (int k = dim; k > 0 && strides[order[k - 1]] < strides[dim]; --k) {
      std::swap(order[k - 1], order[k]);
    }
  }
  return order;
}

MemoryOrder::MemoryOrder(const Dataflow& flow, int64_t row_alignment)
    : row_alignment_(row_alignment) {
  // An input may be expanded, which says nothing of order; a result never is.
  const auto tensors = std::span(flow.buffers).first(flow.tensors);
  const auto result = std::ranges::find_if(
      tensors, [](const Buffer& tensor) { return tensor.written && !tensor.holds_taps; });
  Sizes strides = result == tensors.end() ? tensors[0].strides : result->strides;
  if (flow.complex) strides[0] = -1;  // the two parts of a number stay side by side
  order_ = by_stride(strides);
  for (const Stage& stage : flow.stages) {
    const Level* level = std::get_if<Level>(&stage);
    for (int k = 0; level && k < level->rank(); ++k) {
      transformed_ |= uint64_t{1} << (order_.size() + level->dims[k]);
    }
  }
}

void MemoryOrder::lay_out(Buffer& temporary) const {
  const int64_t granule = std::max<int64_t>(row_alignment_ / size_of(temporary.dtype), 1);
  temporary.strides.resize(order_.size());
  int64_t stride = 1;
  for (size_t k = order_.size(); k-- > 0;) {
    const int dim = order_[k];
    temporary.strides[dim] = stride;
    const bool row = stride == 1 && transformed_ >> dim & 1;
    stride *= std::max<int64_t>(temporary.sizes[dim], 1);
    if (row && stride > granule) stride = round_up(stride, granule);
  }
}

SmallVector<int> MemoryOrder::outer_batch_dims(const Dataflow& flow) const {
  SmallVector<int> dims;
  for (const int dim : order_) {
    if (transformed_ == 0 || transformed_ >> dim & 1) break;
    if (is_shared(dim, flow)) dims.push_back(dim);
  }
  std::ranges::reverse(dims);
  return dims;
}

int64_t offset_of(const View& view, const Dataflow& flow) {
  int64_t offset = 0;
  for (size_t d = 0; d < view.slices.size(); ++d) {
    offset += view.slices[d].start * flow.buffers[view.buffer].strides[d];
  }
  return offset;
}

SmallVector<int> axis_order(const Level& level, const Dataflow& flow) {
  const Sizes strides = strides_of(level.signal, flow);
  Sizes own;
  for (const int dim : level.dims) own.push_back(at(strides, dim));
  return by_stride(own);
}

int band_in_pass(int64_t index, const Level& level, const SmallVector<int>& order) {
  int band = 0;
  for (const int axis : order) band = 2 * band + level.half_of(index, axis);
  return band;
}

Pass make_pass(const Level& level, const Dataflow& flow) {
  Pass pass{flow.dtype, level.action, {}, {}, {}, {}};
  const SmallVector<int> order = axis_order(level, flow);
  for (const int axis : order) pass.axes.push_back(level.axes[axis]);
  DimMerger batch;
  const auto add = [&](Array& array, const View& view) {
    if (view.is_empty()) return;  // the high band of one sample
    const Sizes strides = strides_of(view, flow);
    array.buffer = view.buffer;
    array.offset = offset_of(view, flow);
    for (int k = 0; k < level.rank(); ++k) array.axis_stride[k] = at(strides, level.dims[order[k]]);
    batch.add_array(array.batch_stride, strides);
  };
  add(pass.signal, level.signal);
  if (!level.bands.empty()) pass.bands.resize(size_t{1} << level.rank());
  for (const Band& band : level.bands) {
    Array& array = pass.bands[band_in_pass(band.index, level, order)];
    array.gain = band.gain;
    add(array, band.view);
  }
  if (const auto& epilogue = level.epilogue) {
    pass.epilogue = {epilogue->operation, {}, 0};
    pass.epilogue->operand.gain = epilogue->operand.gain;
    add(pass.epilogue->operand, epilogue->operand.view);
    for (const Band& band : level.bands) {
      const int chosen = epilogue->bands >> band.index & 1;
      pass.epilogue->bands |= chosen << band_in_pass(band.index, level, order);
    }
  }
  const auto rank = static_cast<int>(level.signal.slices.size());
  for (const int dim : by_stride(strides_of(level.signal, flow))) {
    if (std::ranges::count(level.dims, dim - rank)) continue;
    batch.add_dim(pass.batch_size, dim, level.signal.slices[dim].size);
  }
  for (Array& band : pass.bands) band.batch_stride.resize(pass.batch_size.size());
  return pass;
}

Elementwise make_elementwise(const Assignment& assignment, const Dataflow& flow) {
  const View& target = assignment.target;
  const bool reduces = assignment.operation.reduction != Reduction::none;
  // A sum takes the two parts of complex numbers for one more dim.
  const bool by_parts = flow.complex && assignment.operation.function != Function::sum;
  Elementwise pass{flow.dtype, assignment.operation, {}, 1, {}, {}};
  pass.operands.resize(assignment.operands.size());
  DimMerger dims;
  const auto add = [&](Elementwise::Array& array, const View& view, double gain) {
    array = {{}, gain, by_parts && view.slices[0].size == 2};
    dims.add_array(array.strides, strides_of(view, flow));
  };
  add(pass.target, target, 1);
  for (size_t k = 0; k < pass.operands.size(); ++k) {
    add(pass.operands[k], assignment.operands[k].view, assignment.operands[k].gain);
  }
  Sizes strides = strides_of(reduces ? assignment.operands[0].view : target, flow);
  for (int64_t& stride : strides) stride = std::abs(stride);
  const SmallVector<int> order = by_stride(strides);
  const auto add_dims = [&](bool reduced) {
    for (const int dim : order) {
      const Slice& slice = target.slices[dim];
      if ((by_parts && dim == 0) || reduced != (reduces && slice.step == 0)) continue;
      dims.add_dim(pass.sizes, dim, slice.size);
    }
  };
  add_dims(false);
  pass.results = product(pass.sizes);
  const size_t first = reduces ? pass.sizes.size() : 0;
  add_dims(true);
  while (pass.sizes.size() < first + 2) {
    pass.sizes.insert(pass.sizes.begin() + first, 1);
    pass.target.strides.insert(pass.target.strides.begin() + first, 0);
    for (auto& array : pass.operands) array.strides.insert(array.strides.begin() + first, 0);
  }
  return pass;
}

}  // namespace torchdwt
