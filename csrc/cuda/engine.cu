// Chooses the kernels for a pass. Launches on one stream run in order, which is the only
// synchronisation between blocks.
#include "core/haar.h"
#include "cuda/launchers.cuh"

namespace torchdwt::cuda {
namespace {

constexpr int64_t kWideRowBytes = 1024;  // a row this wide is a chunk by itself

// Calls f on parts of the pass that each have few enough batch dims for a kernel's parameters.
template <class F>
void for_each_part(const Pass& pass, F&& f) {
  if (pass.batch_size.size() <= kMaxBatchDims) return f(pass);
  const auto dim =
      std::min_element(pass.batch_size.begin(), pass.batch_size.end()) - pass.batch_size.begin();
  for (int64_t index = 0; index < pass.batch_size[dim]; ++index) {
    Pass part = pass;
    const auto select = [&](Array& array) {
      if (array.data) array.data += index * array.batch_stride[dim] * size_of(pass.dtype);
      array.batch_stride.erase(array.batch_stride.begin() + dim);
    };
    select(part.signal);
    for (Array& band : part.bands) select(band);
    part.batch_size.erase(part.batch_size.begin() + dim);
    for_each_part(part, f);
  }
}

bool has_wide_rows(const Pass& pass, const LineLayout& layout) {
  return layout.lanes * size_of(pass.dtype) >= kWideRowBytes;
}

void lift_lines(const Pass& pass, const Device& device) {
  const LineLayout layout(pass);
  if (layout.segments <= layout.groups) return transform_lines(pass, device);
  const int chunk = has_wide_rows(pass, layout) ? 1 : layout.span * layout.groups;
  if (pass.synthesis) rearrange(pass, chunk, device);
  if (chunk > 1 || !pass.axes[0].only_moves()) stream_lines(pass, chunk, device);
  if (!pass.synthesis) rearrange(pass, chunk, device);
}

// Large planes take two sweeps: steps down the still interleaved rows, then the rows' cycles with
// the steps across fused in. Small ones take an axis at a time, and so do those with so few
// rows that their cycles would leave most of the device idle.
void lift_planes(const Pass& pass, const Device& device) {
  const Pass down = along(pass, 0);
  const LineLayout layout(down);
  const bool rows_are_innermost =
      layout.has_lanes &&
      (pass.batch_size.empty() || pass.signal.batch_stride.back() > pass.signal.axis_stride[1]);
  if (layout.segments <= layout.groups || !has_wide_rows(down, layout) || !rows_are_innermost ||
      pass.axes[1].instructions.size() > kMaxFusedInstructions ||
      4 * rows_in_flight(pass) < device.processors) {
    lift_lines(down, device);
    return lift_lines(along(pass, 1), device);
  }
  if (pass.synthesis) move_and_transform_rows(pass, device);
  stream_lines(down, 1, device);
  if (!pass.synthesis) move_and_transform_rows(pass, device);
}

template <class Stored>
struct FoldParams {
  Stored* data;
  Batch batch;
  int64_t stride, before, length, after;
  Mode mode;
};

// A thread owns a line, and adds in a fixed order.
template <class Stored>
__global__ void __launch_bounds__(kThreads) fold_kernel(TORCHDWT_PARAMS FoldParams<Stored> p) {
  const int64_t line = int64_t{blockIdx.x} * kThreads + threadIdx.x;
  if (line >= p.batch.count) return;
  fold_line(p.data + p.batch.offset(line) + p.before * p.stride, p.stride, p.mode, p.before,
            p.length, p.after);
}

template <class Stored>
void launch_fold(const Fold& fold, const Pass& lines, const Device& device) {
  const Axis& axis = lines.axes[0];
  const FoldParams<Stored> p{reinterpret_cast<Stored*>(lines.signal.data),
                             batch_of(lines, lines.signal),
                             lines.signal.axis_stride[0],
                             fold.before,
                             fold.length,
                             axis.signal_length - fold.before - fold.length,
                             axis.mode};
  launch(device, fold_kernel<Stored>, ceil_div(p.batch.count, kThreads), kThreads, 0, p);
}

}  // namespace

Pass along(const Pass& pass, int axis) {
  Pass line = pass;
  line.axes = {pass.axes[axis]};
  line.signal.axis_stride[0] = pass.signal.axis_stride[axis];
  const int64_t size = pass.axes[1 - axis].signal_length,
                stride = pass.signal.axis_stride[1 - axis];
  if (size == 1) return line;
  std::vector<int64_t>& strides = line.signal.batch_stride;
  const auto at =
      std::count_if(strides.begin(), strides.end(), [&](int64_t other) { return other > stride; });
  strides.insert(strides.begin() + at, stride);
  line.batch_size.insert(line.batch_size.begin() + at, size);
  return line;
}

void run(const Pass& whole, const Device& device) {
  require(whole.rank() <= 2, "a CUDA pass takes 1 or 2 dims");
  for_each_part(whole, [&](const Pass& pass) {
    if (pass.bands.empty())
      return pass.rank() == 1 ? lift_lines(pass, device) : lift_planes(pass, device);
    if (pass.rank() == 1) return transform_lines(pass, device);
    return is_haar_2d(pass) ? transform_haar(pass, device) : transform_tiles(pass, device);
  });
}

void run(const Fold& fold, const Device& device) {
  for_each_part(fold.lines, [&](const Pass& lines) {
    visit(lines.dtype, [&](auto stored) { launch_fold<decltype(stored)>(fold, lines, device); });
  });
}

}  // namespace torchdwt::cuda
