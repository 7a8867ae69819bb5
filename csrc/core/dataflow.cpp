#include "core/dataflow.h"

#include <algorithm>

#include "core/layout.h"
#include "core/require.h"

namespace torchdwt {
namespace {

void check_sizes(const Sizes& sizes) {
  require(sizes.size() < 64, "a tensor has too many dims");
  double count = 1;
  for (const int64_t size : sizes) {
    require(size >= 0, "a size is negative");
    count *= std::max<double>(size, 1);
  }
  require(count <= kMaxSize, "a tensor would have more than 2**53 elements");
}

// The dims from outermost to innermost. A tensor that is contiguous or expanded has no order of its
// own, and gives the usual one. The twin of `memory_order` in torchdwt/engine/layout.py.
SmallVector<int> order_like(const Buffer& tensor, bool complex, bool usual) {
  Sizes strides = tensor.strides;
  bool contiguous = true;
  int64_t dense = complex ? tensor.sizes[0] : 1;
  for (int d = static_cast<int>(strides.size()) - 1; d >= complex; dense *= tensor.sizes[d--]) {
    contiguous &= tensor.sizes[d] == 1 || strides[d] == dense;
  }
  if (usual || contiguous || dense == 0 || std::ranges::count(strides, 0))
    std::ranges::fill(strides, 1);
  if (complex) strides[0] = 0;
  return by_stride(strides);
}

}  // namespace

int64_t Buffer::bytes() const {
  int64_t last = 0;
  for (size_t d = 0; d < sizes.size(); ++d) {
    if (sizes[d] == 0) return 0;
    last += (sizes[d] - 1) * strides[d];
  }
  return (last + 1) * size_of(dtype);
}

Sizes View::sizes() const {
  Sizes result;
  for (const Slice& slice : slices) result.push_back(slice.size);
  return result;
}

View View::sliced(int dim, Slice part) const {
  View view = *this;
  Slice& slice = at(view.slices, dim);
  const auto inside = [&](int64_t index) { return index >= 0 && index < slice.size; };
  require(part.size == 0 || (part.size > 0 && inside(part.start) &&
                             inside(part.start + (part.size - 1) * part.step)),
          "a slice leaves its buffer");
  slice = {part.size ? slice.start + part.start * slice.step : 0, part.size,
           slice.step * part.step};
  return view;
}

bool View::is_empty() const { return std::ranges::count(slices, 0, &Slice::size) > 0; }

Dataflow::Dataflow(std::span<const Layout> given_inputs, std::span<const Layout> given_outputs)
    : inputs(static_cast<int>(given_inputs.size())), tensors(inputs) {
  require(inputs > 0 || !given_outputs.empty(), "the call has no tensor");
  const Layout& first = inputs ? given_inputs[0] : given_outputs[0];
  dtype = first.dtype;
  complex = first.complex;
  buffers.reserve(32);
  for (const Layout& layout : given_inputs) add_tensor(layout);
  for (const Layout& layout : given_outputs) add_tensor(layout);
}

void Dataflow::add_tensor(const Layout& layout) {
  require(complex || !layout.complex, "a tensor's dtype differs from the first one's");
  const int64_t parts = layout.complex ? 2 : 1;
  Buffer& buffer = buffers.emplace_back(Buffer{{}, {}, layout.dtype});
  if (complex) buffer = {{parts}, {1}, layout.dtype};
  double span = 0;
  for (size_t d = 0; d < layout.sizes.size(); ++d) {
    require(layout.strides[d] >= 0 && layout.strides[d] <= kMaxSize, "a stride is out of range");
    buffer.sizes.push_back(layout.sizes[d]);
    buffer.strides.push_back(parts * layout.strides[d]);
    span += static_cast<double>(layout.sizes[d]) * layout.strides[d];
  }
  require(span <= kMaxSize, "a tensor is too large");
  check_sizes(buffer.sizes);
}

View Dataflow::whole(int buffer) const {
  View view{buffer, {}};
  for (const int64_t size : buffers[buffer].sizes) view.slices.push_back({0, size});
  return view;
}

View Dataflow::input(int index) const {
  require(index >= -inputs && index < inputs, "the call has too few inputs");
  return whole(index < 0 ? inputs + index : index);
}

View Dataflow::output(const Sizes& sizes, bool contiguous) {
  check_sizes(sizes);
  if (tensors < std::ssize(buffers)) {
    require(buffers[tensors].sizes == sizes, "an output has the wrong shape");
    return whole(tensors++);
  }
  require(sizes.size() == buffers[0].sizes.size(), "the tensors differ in rank");
  Buffer buffer{sizes, sizes, dtype};
  const SmallVector<int> order = order_like(buffers[0], complex, contiguous);
  int64_t stride = 1;
  for (size_t k = order.size(); k-- > 0; stride *= std::max<int64_t>(sizes[order[k]], 1)) {
    buffer.strides[order[k]] = stride;
  }
  buffers.push_back(buffer);
  return whole(tensors++);
}

void Dataflow::sums_of_taps(int64_t rows, int64_t length) {
  const int64_t sizes[] = {rows, 2, length}, strides[] = {2 * length, length, 1};
  if (tensors++ < std::ssize(buffers)) return;
  add_tensor({dtype == DType::float64 ? dtype : DType::float32, false, sizes, strides});
}

Sizes Dataflow::reduced(const View& view, const SmallVector<int>& dims) const {
  Sizes sizes = view.sizes();
  for (const int dim : dims) at(sizes, dim) = 1;
  if (complex) sizes[0] = 1;
  return sizes;
}

View Dataflow::broadcast(View view, const View& like) const {
  require(view.slices.size() == like.slices.size(), "the tensors differ in rank");
  for (size_t d = complex; d < view.slices.size(); ++d) {
    Slice& slice = view.slices[d];
    if (slice.size == 1) slice = {slice.start, like.slices[d].size, 0};
  }
  return view;
}

View Dataflow::temporary(const Sizes& sizes) {
  check_sizes(sizes);
  buffers.push_back({sizes, {}, dtype});
  return whole(static_cast<int>(buffers.size()) - 1);
}

}  // namespace torchdwt
