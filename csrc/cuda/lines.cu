// One axis, from one side of a pass to the other.
//
// A block owns the outputs of its segments, and loads all its inputs before the first barrier. In
// place it is given whole lines, so it reads nothing that another block writes.
#include "cuda/launchers.cuh"
#include "cuda/segment.cuh"

namespace torchdwt::cuda {
namespace {

template <class Stored>
struct Side {
  Half<Stored> half[2];  // of the first line
  Batch batch[2];
  int64_t lane_stride[2];
};

template <class Stored>
struct LinesParams {
  Steps<Compute<Stored>, kMaxInstructions> steps;
  Side<Stored> in, out;
  int64_t lanes, segments;
  int width, groups;
  int lines, pitch;  // of a segment's Pieces
};

template <class Stored>
__global__ void __launch_bounds__(512) lines_kernel(const __grid_constant__ LinesParams<Stored> p) {
  const Segment<Stored, kMaxInstructions> segment(p.steps, p.width);
  int64_t index = blockIdx.x;
  const int64_t lane = take(index, ceil_div(p.lanes, p.width)) * p.width + segment.lane();
  index = index * p.groups + segment.group();
  const int64_t first = take(index, p.segments) * (p.pitch - p.steps.delays),
                line = index * p.lines;
  const int64_t left = larger<int64_t>(p.in.batch[0].count - line, 0);
  const Pieces pieces{static_cast<int>(smaller<int64_t>(p.lines, left)), p.pitch, first};
  const Pieces own{lane < p.lanes ? pieces.lines : 0, p.pitch, first};

  const auto locate = [&](const Side<Stored>& side, int piece) {
    Line<Stored> found{side.half[0], side.half[1]};
    if (found.even.data)
      found.even.data += side.batch[0].offset(line + piece) + lane * side.lane_stride[0];
    if (found.odd.data)
      found.odd.data += side.batch[1].offset(line + piece) + lane * side.lane_stride[1];
    return found;
  };
  // Finding a line may take divisions, so the usual case of one line a segment does it once.
  const auto lines_of = [&](const Side<Stored>& side) {
    const Line<Stored> only = own.lines == 1 ? locate(side, 0) : Line<Stored>{};
    return [&, only](int piece) { return own.lines == 1 ? only : locate(side, piece); };
  };
  segment.load(own, lines_of(p.in));
  __syncthreads();
  segment.transform(pieces);
  __syncthreads();
  segment.store(own, lines_of(p.out));
}

template <class Stored>
Side<Stored> side_of(const Pass& pass, const LineLayout& layout, bool bands) {
  Side<Stored> side;
  for (int h = 0; h < 2; ++h) {
    const Array& array = bands && !pass.bands.empty() ? pass.bands[h] : pass.signal;
    const int64_t stride = array.axis_stride[0];
    Stored* data = reinterpret_cast<Stored*>(array.data);
    if (&array == &pass.signal) data += h * stride * (bands ? pass.axes[0].band_length(0) : 1);
    side.half[h] = {data, bands ? stride : 2 * stride, factor<Compute<Stored>>(array.gain)};
    side.batch[h] = batch_of(pass, array, layout.has_lanes);
    side.lane_stride[h] = layout.lane_stride(array);
  }
  return side;
}

}  // namespace

LineLayout::LineLayout(const Pass& pass) {
  const Axis& axis = pass.axes[0];
  const int most = visit(
      pass.dtype, [](auto stored) { return sizeof(Compute<decltype(stored)>) == 4 ? 16 : 8; });
  has_lanes =
      !pass.batch_size.empty() && pass.signal.batch_stride.back() < pass.signal.axis_stride[0];
  lanes = has_lanes ? pass.batch_size.back() : 1;
  for (width = 1; width < most && width < lanes;) width *= 2;
  groups = most / width;
  span = span_for(axis.delays);
  const int64_t pairs = ceil_div(axis.output_length(pass.synthesis), 2);
  segments = pairs + axis.delays <= kSegmentPairs ? 1 : ceil_div(pairs, span);
}

void transform_lines(const Pass& pass, const Device& device) {
  const LineLayout layout(pass);
  visit(pass.dtype, [&](auto stored) {
    using Stored = decltype(stored);
    LinesParams<Stored> p{steps_of<Stored, kMaxInstructions>(pass.axes[0], pass.synthesis),
                          side_of<Stored>(pass, layout, pass.synthesis),
                          side_of<Stored>(pass, layout, !pass.synthesis),
                          layout.lanes,
                          layout.segments,
                          layout.width,
                          layout.groups,
                          1,
                          0};
    p.pitch =
        p.steps.delays + (layout.segments == 1 ? static_cast<int>(p.steps.pairs) : layout.span);
    if (layout.segments == 1) p.lines = kSegmentPairs / p.pitch;
    const int64_t segments = ceil_div(p.in.batch[0].count, p.lines) * p.segments;
    const int64_t strips = ceil_div(p.lanes, p.width);
    // Smaller blocks if there would be few; in place, always whole lines.
    const int64_t granule = pass.bands.empty() ? p.segments : 1;
    const int64_t groups =
        std::clamp<int64_t>(segments * strips / kEnoughBlocks, granule, p.groups);
    p.groups = static_cast<int>(groups / granule * granule);
    const int warps = p.groups * p.width;
    launch(device, lines_kernel<Stored>, ceil_div(segments, p.groups) * strips, warps * kWarp,
           warps * segment_pitch(p.width) * sizeof(Compute<Stored>), p);
  });
}

}  // namespace torchdwt::cuda
