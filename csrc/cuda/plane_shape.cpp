// Chooses the shape of a tile, by a rough count of the instructions that each shape would issue.
#include "cuda/plane_shape.h"

namespace torchdwt::cuda {
namespace {

// The whole axis, and tiles of many lengths.
std::vector<Cut> cuts_of_axis(const PlanePass& pass, const Axis& axis, int room) {
  const bool synthesis = pass.synthesis;
  std::vector<Cut> cuts;
  const auto add = [&](int step) {
    const auto tiling = tile({&axis, 1}, synthesis, step);
    if (!tiling || (step && tiling->tiles == 1) || tiling->levels[0].pairs > room) return;
    const LevelTiling& level = tiling->levels[0];
    const Span& out = level.output;
    const int end = out.period ? out.end : static_cast<int>(axis.output_length(synthesis));
    const int last = step ? ceil_int(end - out.first, 2) - (tiling->tiles - 1) * step : level.pairs;
    const Extent signal(synthesis ? out : level.input, 1, axis.signal_length);
    const Extent bands((synthesis ? level.input : out).halved(), 2, axis.band_length(0));
    cuts.push_back(
        {tiling->tiles, synthesis ? bands : signal, synthesis ? signal : bands, level, last});
  };
  add(0);
  // Steps of whole runs, each followed by the shortest step that needs no more tiles.
  const int64_t pairs =
      std::max(axis.signal_length, axis.coefficient_length) / 2 + axis.taps.length;
  for (int runs = 1; runs <= 128 && runs * pass.run < pairs; runs += std::max(runs / 4, 1)) {
    add(runs * pass.run);
    if (cuts.empty() || !cuts.back().out.span.step) continue;
    const Cut& cut = cuts.back();
    const int needed = (cut.tiles - 1) * cut.level.pairs + cut.last_pairs;
    const int even = round_int(ceil_int(needed, cut.tiles), kRunGranule);
    if (even < runs * pass.run) add(even);
  }
  return cuts;
}

// For columns that are not filtered, and so need no halo.
std::vector<Cut> cuts_of_batch(int64_t columns) {
  std::vector<Cut> cuts;
  const auto add = [&](int width) {
    const Extent extent({0, width, width}, 1, columns);
    cuts.push_back({ceil_int(columns, width), extent, extent, {}, 0});
  };
  if (columns <= kPlaneThreads) add(static_cast<int>(columns));
  for (int width = 16; width <= 256 && width < columns; width += 16) add(width);
  return cuts;
}

// Whether 32 bits can count the elements between the rows of a tile.
bool has_near_rows(const PlanePass& pass, const Cut& rows) {
  bool fits = true;
  for (const bool bands : {false, true}) {
    const int extent = bands == pass.synthesis ? rows.in.span.extent : rows.out.span.extent;
    pass.for_each_array(bands, [&](size_t, const Array& array, int) {
      fits &= extent * array.axis_stride[0] <= UINT32_MAX;
    });
  }
  return fits;
}

// Tiles with these rows and columns, and any number of planes.
struct Candidate {
  const PlanePass& pass;
  const Cut &rows, &columns;

  Shape shape(int planes) const {
    Shape s{};
    s.planes = planes;
    s.lead = pass.in.dense ? static_cast<int>(floor_mod(columns.in.span.first, pass.vector)) : 0;
    s.in_half = round_int(s.lead + columns.in.span.extent, pass.in.dense ? pass.vector : 1);
    s.lines[0] = columns.in.halves * columns.in.live;
    s.in_plane = plane_pitch(pass.in, columns.in.halves * s.in_half);
    s.in_pitch = read_pitch(planes * s.in_plane, 0);
    s.in_row_half = rows.in.span.extent * s.in_pitch;
    s.threads = s.lines[0] * planes * runs(rows);
    s.elements = rows.in.halves * s.in_row_half + overrun(rows) * s.in_pitch;

    if (pass.axes == 1) {
      s.middle_half = computed_pairs(rows.level.pairs, pass.run);
      s.out_plane = s.in_plane;
      s.out_pitch = s.in_pitch;
      s.elements = std::max(s.elements, 2 * s.middle_half * s.out_pitch);
    } else {
      s.middle_half = round_int(rows.out.span.extent, pass.vector);
      s.lines[1] = rows.out.halves * rows.out.live;
      s.middle_pitch = read_pitch(rows.out.halves * s.middle_half, 1);
      s.middle_plane = columns.in.halves * s.in_half * s.middle_pitch;
      s.out_half = round_int(columns.out.span.extent, pass.vector);
      s.out_plane = plane_pitch(pass.out, columns.out.halves * s.out_half);
      s.out_pitch = odd_pitch(planes * s.out_plane);
      s.threads = std::max(s.threads, s.lines[1] * planes * runs(columns));
      s.elements =
          std::max({s.elements, planes * s.middle_plane + overrun(columns) * s.middle_pitch,
                    rows.out.halves * s.middle_half * s.out_pitch});
    }
    s.threads = round_int(s.threads, kWarp);
    s.asides = round_int(s.elements, pass.vector);
    const bool carries = rows.level.carry_from >= 0 || columns.level.carry_from >= 0;
    s.elements = s.asides + (carries ? s.threads : 0);
    s.blocks = ceil_div(pass.planes_of(pass.first), planes) * rows.tiles * columns.tiles *
               std::ssize(pass.parts);
    return s;
  }

  // The warp instructions of a block. The constants here and below are rough, and only rank shapes.
  double block_cost(const Shape& s) const {
    double cost = 100 + (60 + 50 * pass.axes) * s.threads / kWarp;
    cost += transfer_cost(s, pass.in, pass.in.dense, rows.in, columns.in);
    cost += transfer_cost(s, pass.out, pass.takes_vectors(pass.out, columns.out.span), rows.out,
                          columns.out);
    for (int axis = 0; axis < pass.axes; ++axis) cost += filter_cost(s, axis);
    return cost;
  }

 private:
  int runs(const Cut& cut) const { return ceil_int(cut.level.pairs, pass.run); }

  // The slots beyond a line that its last run reads, for sums that nothing uses.
  int overrun(const Cut& cut) const {
    return (computed_pairs(cut.level.pairs, pass.run) - cut.level.pairs) * 2 / cut.in.halves;
  }

  // An odd number of vectors, so that the vectors of neighbouring lines meet different banks.
  int odd_pitch(int elements) const { return (ceil_int(elements, pass.vector) | 1) * pass.vector; }

  int plane_pitch(const Side& side, int width) const {
    return side.planes_first ? odd_pitch(width) : width;
  }

  // The common pitch, if that wastes less than a quarter.
  int read_pitch(int elements, int axis) const {
    const int common = common_pitch(pass.synthesis, axis);
    const bool suits = pass.vector == 4 && elements <= common && 4 * elements > 3 * common;
    return suits ? common : odd_pitch(elements);
  }

  // Each sector that is touched counts as two instructions, since memory takes time too.
  double transfer_cost(const Shape& s, const Side& side, bool vectors, const Extent& down,
                       const Extent& across) const {
    const int arrays = down.halves * across.halves;
    const int strips = arrays * s.planes * ceil_int(across.live, vectors ? pass.vector : 1);
    const int team = s.team_for(strips, down.live);
    const double issued = ceil_int(strips * team, kWarp) * (140 + 4.5 * down.live / team);

    // A stretch of neighbouring bytes wastes about a sector, unless the next one joins it.
    const int stretch = (side.planes_first ? s.planes : across.live) * pass.bytes;
    const bool joined = side.planes_first ? s.planes == pass.innermost_batch() : columns.tiles == 1;
    const bool whole = joined || (side.planes_first && stretch % kSectorBytes == 0);
    const double bytes = 1.0 * arrays * down.live * across.live * s.planes * pass.bytes;
    return issued + 2 * bytes * (1.0 / kSectorBytes + (whole ? 0 : 1.0 / stretch));
  }

  // The mean over the tiles of an axis: the first also edits the ends, and the last may be short.
  double filter_cost(const Shape& s, int axis) const {
    const Cut& cut = axis ? columns : rows;
    const bool common = (axis ? s.middle_pitch : s.in_pitch) == common_pitch(pass.synthesis, axis);
    const int taps = static_cast<int>(pass.first.axes[axis].taps.length);
    const int lines = s.lines[axis] * s.planes, run = pass.run;
    const auto tile_cost = [&](int pairs) {
      const int whole = ceil_int(lines * (pairs / run), kWarp);
      const int warps = ceil_int(lines * ceil_int(pairs, run), kWarp);
      const double computed = whole * run + (warps - whole) * (pairs % run + taps / 4);
      return computed * (2 * taps + (common ? 2.5 : 4.5)) + warps * (40 + 2 * taps);
    };
    const size_t edits = cut.level.before.size() + cut.level.after.size();
    const double ends = edits ? (100 + 10.0 * edits) * ceil_int(lines, kWarp) : 0;
    return ((cut.tiles - 1) * tile_cost(cut.level.pairs) + tile_cost(cut.last_pairs) + ends) /
           cut.tiles;
  }
};

}  // namespace

PlanePass::PlanePass(const std::vector<Pass>& parts)
    : parts(parts),
      first(parts[0]),
      axes(first.rank()),
      synthesis(first.synthesis()),
      bytes(static_cast<int>(size_of(first.dtype))),
      run(plane_run(std::max(bytes, 4))),
      vector(plane_vector(std::max(bytes, 4))),
      in(side_of(synthesis)),
      out(side_of(!synthesis)) {}

int64_t PlanePass::length(int dim, int band) const {
  if (dim == axes) return innermost_batch();
  const Axis& axis = first.axes[dim];
  return band == kSignalBand ? axis.signal_length : axis.band_length(first.half_of(band, dim));
}

Side PlanePass::side_of(bool bands) const {
  const auto whole_vectors = [&](int64_t elements) { return elements % vector == 0; };
  Side side{.planes_first = false, .dense = true};
  for_each_array(bands, [&](size_t, const Array& array, int band) {
    if (array.missing()) return;
    const std::span batch(array.batch_stride.data(), array.batch_stride.size() - (axes == 1));
    side.planes_first |=
        axes == 2 && !batch.empty() && batch.back() > 0 && batch.back() < array.axis_stride[1];
    side.dense &= column_stride(array) == 1 && whole_vectors(length(1, band)) &&
                  whole_vectors(array.axis_stride[0]) && std::ranges::all_of(batch, whole_vectors);
  });
  return side;
}

Extent::Extent(const Span& span, int halves, int64_t length)
    : span(span), halves(halves), skipped(0), live(span.extent) {
  const int begin = std::max(span.first, 0);
  const int end = std::min(span.first + span.extent, static_cast<int>(length));
  if (span.step || begin >= end) return;
  skipped = begin - span.first;
  live = end - begin;
}

std::optional<PlaneTiling> choose_tiling(const PlanePass& pass, int room, int processors) {
  const std::vector<Cut> row_cuts = cuts_of_axis(pass, pass.first.axes[0], room);
  const std::vector<Cut> column_cuts = pass.axes == 2 ? cuts_of_axis(pass, pass.first.axes[1], room)
                                                      : cuts_of_batch(pass.innermost_batch());
  const int64_t most = pass.planes_of(pass.first);
  // Where planes are neighbours in the signal, fewer than this would waste most of each access.
  const bool neighbours = (pass.synthesis ? pass.out : pass.in).planes_first;
  const int64_t fewest =
      neighbours ? std::min<int64_t>(pass.innermost_batch(), 2 * pass.vector) : 1;

  std::optional<PlaneTiling> best;
  double least = 0;
  for (const Cut& rows : row_cuts) {
    if (!has_near_rows(pass, rows)) continue;
    for (const Cut& columns : column_cuts) {
      const Candidate candidate{pass, rows, columns};
      for (int planes = static_cast<int>(fewest); planes <= most;
           planes += std::max(planes / 8, 1)) {
        const Shape shape = candidate.shape(planes);
        if (shape.threads > kPlaneThreads || shape.elements > room) break;
        // Too few blocks take as long as enough of them would.
        const double cost =
            candidate.block_cost(shape) * std::max<int64_t>(shape.blocks, 2 * processors);
        if (best && cost >= least) continue;
        best = PlaneTiling{rows, columns, shape};
        least = cost;
      }
    }
  }
  return best;
}

}  // namespace torchdwt::cuda
