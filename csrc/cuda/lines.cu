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
  int64_t lanes, strips, segments;  // a strip is `width` lanes of one batch entry
  int width, groups;
  int lines, pitch;  // of a segment's Pieces
};

template <class Stored>
__device__ __forceinline__ Line<Stored> locate(const Side<Stored>& side, int64_t entry,
                                               int64_t lane) {
  Line<Stored> found{side.half[0], side.half[1]};
  if (found.even.data) found.even.data += side.batch[0].offset(entry) + lane * side.lane_stride[0];
  if (found.odd.data) found.odd.data += side.batch[1].offset(entry) + lane * side.lane_stride[1];
  return found;
}

// A segment holds one piece of one line. Neighbouring blocks take neighbouring strips.
template <class Stored>
__global__ void __launch_bounds__(kMostThreads, 1)
    long_lines_kernel(TORCHDWT_PARAMS LinesParams<Stored> p) {
  const Segment<Stored, kMaxInstructions> segment(p.steps, p.width);
  int64_t entry = blockIdx.x;
  const int64_t lane = take(entry, p.strips) * p.width + segment.lane();
  entry = entry * p.groups + segment.group();
  const int64_t first = take(entry, p.segments) * (p.pitch - p.steps.delays);
  const Pieces pieces{1, p.pitch, first},
      own{lane < p.lanes && entry < p.in.batch[0].count, p.pitch, first};
  const Line<Stored> in = own.lines ? locate(p.in, entry, lane) : Line<Stored>{};
  segment.load(own, [&](int) { return in; });
  __syncthreads();
  segment.transform(pieces);
  __syncthreads();
  const Line<Stored> out = own.lines ? locate(p.out, entry, lane) : Line<Stored>{};
  segment.store(own, [&](int) { return out; });
}

// A segment holds a whole line from each of several strips.
template <class Stored>
__global__ void __launch_bounds__(kMostThreads, 1)
    short_lines_kernel(TORCHDWT_PARAMS LinesParams<Stored> p) {
  const Segment<Stored, kMaxInstructions> segment(p.steps, p.width);
  const int64_t first = (int64_t{blockIdx.x} * p.groups + segment.group()) * p.lines;
  const int64_t left = larger<int64_t>(p.in.batch[0].count * p.strips - first, 0);
  const Pieces pieces{static_cast<int>(smaller<int64_t>(p.lines, left)), p.pitch, 0};
  const auto line = [&](const Side<Stored>& side, int piece) {
    int64_t entry = first + piece;
    const int64_t lane = take(entry, p.strips) * p.width + segment.lane();
    return lane < p.lanes ? locate(side, entry, lane) : Line<Stored>{};
  };
  segment.load(pieces, [&](int piece) { return line(p.in, piece); });
  __syncthreads();
  segment.transform(pieces);
  __syncthreads();
  segment.store(pieces, [&](int piece) { return line(p.out, piece); });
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
    LinesParams<Stored> p{};
    p.steps = steps_of<Stored, kMaxInstructions>(pass.axes[0], pass.synthesis);
    p.in = side_of<Stored>(pass, layout, pass.synthesis);
    p.out = side_of<Stored>(pass, layout, !pass.synthesis);
    p.lanes = layout.lanes, p.width = layout.width, p.strips = ceil_div(p.lanes, p.width);
    p.segments = layout.segments;
    p.pitch = p.steps.delays + (p.segments == 1 ? static_cast<int>(p.steps.pairs) : layout.span);
    p.lines = p.segments == 1 ? kSegmentPairs / p.pitch : 1;

    // The grid has `rows` of `columns` segments, and a block takes `groups` from one column.
    const int64_t entries = p.in.batch[0].count, columns = p.lines > 1 ? 1 : p.strips;
    const int64_t rows = p.lines > 1 ? ceil_div(entries * p.strips, p.lines) : entries * p.segments;
    // Smaller blocks if there would be few; in place, always whole lines.
    const int64_t granule = pass.bands.empty() ? p.segments : 1;
    const int64_t groups =
        std::clamp<int64_t>(rows * columns / kEnoughBlocks, granule, layout.groups);
    p.groups = static_cast<int>(groups / granule * granule);
    const int warps = p.groups * p.width;
    launch(device, p.lines > 1 ? short_lines_kernel<Stored> : long_lines_kernel<Stored>,
           ceil_div(rows, p.groups) * columns, warps * kWarp,
           warps * segment_pitch(p.width) * sizeof(Compute<Stored>), p);
  });
}

}  // namespace torchdwt::cuda
