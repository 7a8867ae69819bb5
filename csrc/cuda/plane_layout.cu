// Turns the shape that plane_shape.cpp chose into the parameters of a launch.
#include "cuda/plane_layout.cuh"

namespace torchdwt::cuda {
namespace {

Jobs jobs_of(const Shape& s, const Side& side, int arrays, int rows, int columns, int width) {
  const int vectors = ceil_int(columns, width), strips = arrays * s.planes * vectors;
  const int team = s.team_for(strips, rows);
  Jobs jobs{.count = strips * team,
            .width = width,
            .planes_first = side.planes_first,
            .digits = {SmallDivisor(vectors), SmallDivisor(team), SmallDivisor(s.planes)},
            .team = Divisor(team)};
  if (side.planes_first) std::rotate(jobs.digits, jobs.digits + 2, jobs.digits + 3);
  return jobs;
}

void describe_transfer(PlaneLaunch& launch, const PlanePass& pass, const PlaneTiling& tiling,
                       Direction direction) {
  const Shape& s = tiling.shape;
  const bool out = direction == Direction::out, bands = out != pass.synthesis;
  const Side& side = out ? pass.out : pass.in;
  const Extent& rows = out ? tiling.rows.out : tiling.rows.in;
  const Extent& columns = out ? tiling.columns.out : tiling.columns.in;
  const int lead = out ? 0 : s.lead, plane_pitch = out ? s.out_plane : s.in_plane;
  const int row_half = out ? s.middle_half * s.out_pitch : s.in_row_half;
  const int column_half = out ? s.out_half : s.in_half;

  // Only the live columns get jobs, from the start of the vector that holds the first.
  Span span = columns.span;
  span.first -= lead;
  const bool vectors = pass.takes_vectors(side, span) && plane_pitch % pass.vector == 0;
  const int width = vectors ? pass.vector : 1;
  const int skipped = (lead + columns.skipped) / width * width;
  span.first += skipped;
  span.extent = lead + columns.skipped + columns.live - skipped;

  const int arrays = rows.halves * columns.halves;
  Transfer& transfer = out ? launch.layout.out : launch.layout.in;
  transfer = {.rows = rows.span,
              .columns = span,
              .row_pitch = out ? s.out_pitch : s.in_pitch,
              .plane_pitch = plane_pitch,
              .jobs = jobs_of(s, side, arrays, rows.live, span.extent, 1),
              .first_array = bands};
  launch.aligned_jobs[out] = jobs_of(s, side, arrays, rows.live, span.extent, width);
  pass.for_each_array(bands, [&](size_t part, const Array& array, int band) {
    const int down = bands ? pass.first.half_of(band, 0) : 0;
    const int across = bands && pass.axes == 2 ? pass.first.half_of(band, 1) : 0;
    launch.layout.arrays[part][1 + band] = {
        .data = nullptr,
        .planes = Entries(pass.parts[part], array, pass.axes == 1),
        .row_stride = static_cast<uint32_t>(array.axis_stride[0]),
        .column_stride = static_cast<uint32_t>(pass.column_stride(array)),
        .rows = static_cast<int>(pass.length(0, band)),
        .columns = static_cast<int>(pass.length(1, band)),
        .place = skipped + down * row_half + across * column_half};
  });
}

// Slots `pitch` apart; among coefficients, the high ones start `half` further on.
Slots slots(bool bands, int origin, int pitch, int half) {
  return bands ? Slots{origin, half, pitch} : Slots{origin, pitch, 2 * pitch};
}

void describe_axis(PlaneLayout& layout, const PlanePass& pass, const PlaneTiling& tiling, int k) {
  const Shape& s = tiling.shape;
  const Cut& cut = k ? tiling.columns : tiling.rows;
  const Extent& across = k ? tiling.rows.out : tiling.columns.in;  // what numbers the lines
  const int first_line = across.skipped + (k ? 0 : s.lead);
  const bool from_bands = pass.synthesis, to_bands = !pass.synthesis;
  AxisLayout& axis = layout.along[k];
  axis.lines = SmallDivisor(s.lines[k]);
  axis.planes = SmallDivisor(s.planes);
  axis.run = s.run[k];
  axis.editors = cut.level.independent ? ceil_int(cut.level.pairs, axis.run) : 1;
  axis.pairs = cut.level.pairs;
  axis.last_tile = cut.tiles - 1;
  axis.last_pairs = cut.last_pairs;
  axis.high_lines = across.live;
  axis.high_gap = (k ? s.middle_half : s.in_half) - across.live;
  axis.input_plane = k ? s.middle_plane : s.in_plane;
  axis.input = k ? slots(from_bands, first_line + s.lead * s.middle_pitch, s.middle_pitch,
                         s.in_half * s.middle_pitch)
                 : slots(from_bands, first_line, s.in_pitch, s.in_row_half);
  if (pass.axes == 1) {
    axis.output_line = 1;
    axis.output_plane = s.out_plane;
    axis.output = slots(to_bands, 0, s.out_pitch, s.middle_half * s.out_pitch);
  } else {
    axis.output_line = k ? s.out_pitch : s.middle_pitch;
    axis.output_plane = k ? s.out_plane : s.middle_plane;
    axis.output = slots(to_bands, first_line * axis.output_line, 1, k ? s.out_half : s.middle_half);
  }
  axis.ends = layout.edits.add(cut.level, axis.input, axis.output);
}

void describe_grid(PlaneLayout& layout, const PlanePass& pass, const PlaneTiling& tiling) {
  layout.groups_first = pass.in.planes_first;
  layout.tile_planes = tiling.shape.planes;
  layout.part_groups = ceil_int(pass.planes_of(pass.first), layout.tile_planes);
  const int64_t groups = layout.part_groups * std::ssize(pass.parts);
  layout.digits[0] = Divisor(layout.groups_first ? groups : tiling.columns.tiles);
  layout.digits[1] = Divisor(layout.groups_first ? tiling.columns.tiles : tiling.rows.tiles);
  for (size_t part = 0; part < pass.parts.size(); ++part) {
    layout.planes[part] = static_cast<int>(pass.planes_of(pass.parts[part]));
  }
}

// Whether 32 bits are enough for what the kernel counts in them.
bool is_compact(const PlanePass& pass) {
  bool fits = pass.first.batch_count() < 1 << 30;
  for (const bool bands : {false, true}) {
    pass.for_each_array(bands, [&](size_t, const Array& array, int) {
      fits &= std::max(array.axis_stride[0], pass.column_stride(array)) <= INT32_MAX;
    });
  }
  return fits;
}

}  // namespace

std::optional<PlaneLaunch> lay_out_planes(const std::vector<Pass>& parts, int room, Gpu gpu) {
  const PlanePass pass(parts);
  if (!std::ranges::all_of(pass.first.axes, can_tile) || !is_compact(pass)) return {};
  const std::optional<PlaneTiling> tiling = choose_tiling(pass, room, gpu);
  if (!tiling) return {};

  PlaneLaunch launch{};
  launch.blocks = tiling->shape.blocks;
  launch.threads = tiling->shape.threads;
  PlaneLayout& layout = launch.layout;
  layout.axes = pass.axes;
  layout.asides = tiling->shape.asides;
  layout.tables = tiling->shape.elements;
  describe_grid(layout, pass, *tiling);
  describe_transfer(launch, pass, *tiling, Direction::in);
  describe_transfer(launch, pass, *tiling, Direction::out);
  for (int k = 0; k < pass.axes; ++k) describe_axis(layout, pass, *tiling, k);
  if (!layout.edits.fit()) return {};
  return launch;
}

}  // namespace torchdwt::cuda
