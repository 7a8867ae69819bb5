// Chooses the shape of a tile, by a rough estimate of the time that each shape would take.
#include "cuda/plane_shape.h"

#include <numeric>

#include "cuda/filters.h"
#include "cuda/timing.h"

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
    cuts.push_back({tiling->tiles, synthesis ? bands : signal, synthesis ? signal : bands, level,
                    last, tiling->tiles - 1 + 1.0 * last / level.pairs});
  };
  add(0);
  for (const int step : {8, 12, 24, 36}) add(step);  // for shorter runs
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
std::vector<Cut> cuts_of_batch(int64_t columns, int threads) {
  std::vector<Cut> cuts;
  const auto add = [&](int width) {
    const Extent extent({0, width, width}, 1, columns);
    cuts.push_back({ceil_int(columns, width), extent, extent, {}, 0, 1.0 * columns / width});
  };
  if (columns <= threads) add(static_cast<int>(columns));
  for (int width = 16; width <= 256 && width < columns; width += 16) add(width);
  return cuts;
}

// Whether 32 bits can count the bytes between the rows of a tile.
bool has_near_rows(const PlanePass& pass, const Cut& rows) {
  bool fits = true;
  for (const bool bands : {false, true}) {
    const int extent = bands == pass.synthesis ? rows.in.span.extent : rows.out.span.extent;
    pass.for_each_array(bands, [&](size_t, const Array& array, int) {
      fits &= extent * array.axis_stride[0] * pass.bytes <= UINT32_MAX;
    });
  }
  return fits;
}

// Tiles with these rows, columns and runs, and any number of planes.
struct Candidate {
  const PlanePass& pass;
  const Cut &rows, &columns;
  int longest_run;

  Shape shape(int planes) const {
    Shape s{};
    s.planes = planes;
    s.run[0] = run_of(rows);
    s.run[1] = pass.axes == 2 ? run_of(columns) : 0;
    // Halves pass through registers, a few rows at a time, so more threads keep more in flight.
    s.rows_of_a_thread = std::max(pass.bytes == 2 ? longest_run / 2 : 3 * longest_run / 2, 8);
    s.lead = pass.in.dense ? static_cast<int>(floor_mod(columns.in.span.first, pass.vector)) : 0;
    s.in_half = round_int(s.lead + columns.in.span.extent, pass.in.dense ? pass.vector : 1);
    s.lines[0] = columns.in.halves * columns.in.live;
    s.in_plane = plane_pitch(pass.in, columns.in.halves * s.in_half);
    s.in_pitch = odd_pitch(planes * s.in_plane);
    s.in_row_half = rows.in.span.extent * s.in_pitch;
    s.threads = s.lines[0] * planes * runs(rows);
    s.elements = rows.in.halves * s.in_row_half + overrun(rows) * s.in_pitch;

    if (pass.axes == 1) {
      s.middle_half = round_int(rows.level.pairs, kRunGranule);
      s.out_plane = s.in_plane;
      s.out_pitch = s.in_pitch;
      s.elements = std::max(s.elements, 2 * s.middle_half * s.out_pitch);
    } else {
      s.middle_half = round_int(rows.out.span.extent, pass.vector);
      s.lines[1] = rows.out.halves * rows.out.live;
      s.middle_pitch = odd_pitch(rows.out.halves * s.middle_half);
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

  double cycles(const Shape& s, Gpu gpu) const {
    const int warps = s.threads / kWarp, element = std::max(pass.bytes, 4);
    Work block{.issued = 100 + 50.0 * warps, .longest = 80};
    block += transfer(s, pass.in.dense, rows.in, columns.in);
    block += transfer(s, pass.takes_vectors(pass.out, columns.out.span), rows.out, columns.out);
    for (int axis = 0; axis < pass.axes; ++axis) block += filter(s, axis);
    const double planes = pass.planes_of(pass.first) * std::ssize(pass.parts);
    return launch_cycles(gpu, {.blocks = s.blocks,
                               .warps = warps,
                               .most_warps = 2 * pass.threads / kWarp,
                               .shared_bytes = s.elements * element,
                               .block = block,
                               .bytes = 2 * planes * pass.length(0, PlanePass::kSignalBand) *
                                        pass.length(1, PlanePass::kSignalBand) * pass.bytes,
                               .lines = planes * rows.filled * columns.filled *
                                        (lines(s, pass.in, rows.in, columns.in) +
                                         lines(s, pass.out, rows.out, columns.out))});
  }

 private:
  int runs(const Cut& cut) const { return ceil_int(cut.level.pairs, longest_run); }
  int run_of(const Cut& cut) const {
    return round_int(ceil_int(cut.level.pairs, runs(cut)), kRunGranule);
  }

  // The slots beyond a line that its last run reads, for sums that nothing uses.
  int overrun(const Cut& cut) const {
    return (round_int(cut.level.pairs, kRunGranule) - cut.level.pairs) * 2 / cut.in.halves;
  }

  // An odd number of vectors, so that the vectors of neighbouring lines meet different banks.
  int odd_pitch(int elements) const { return (ceil_int(elements, pass.vector) | 1) * pass.vector; }

  int plane_pitch(const Side& side, int width) const {
    return side.planes_first ? odd_pitch(width) : width;
  }

  // The cache lines that a tile touches in one plane, on average.
  double lines(const Shape& s, const Side& side, const Extent& down, const Extent& across) const {
    const int stretch = (side.planes_first ? s.planes : across.live) * pass.bytes;
    const int stretches = down.halves * across.halves * down.live;
    const double count = side.planes_first ? 1.0 * stretches * across.live / s.planes : stretches;
    const bool joined = side.planes_first ? s.planes == pass.innermost_batch() : columns.tiles == 1;
    if (joined) return count * stretch / kLineBytes;
    // A stretch starts `offset` bytes past a multiple of `grain`, anywhere in its first line.
    const int grain =
        std::gcd(side.alignment, side.planes_first ? stretch : across.span.step * pass.bytes);
    const int64_t offset = side.planes_first ? 0 : floor_mod(across.span.first * pass.bytes, grain);
    return count * (1 + 1.0 * (round_up(offset + stretch, grain) - grain) / kLineBytes);
  }

  // The constants here and below are rough counts of instructions, and only rank shapes.
  Work transfer(const Shape& s, bool vectors, const Extent& down, const Extent& across) const {
    const int arrays = down.halves * across.halves;
    const int strips = arrays * s.planes * ceil_int(across.live, vectors ? pass.vector : 1);
    const int team = s.team_for(strips, down.live);
    const double job = 130 + (pass.bytes == 2 ? 7.5 : 4) * ceil_int(down.live, team);
    return {.issued = ceil_int(strips * team, kWarp) * job,
            .longest = ceil_int(strips * team, s.threads) * job};
  }

  // The mean over the tiles of an axis: the first also edits the ends, and the last may be short.
  Work filter(const Shape& s, int axis) const {
    const Cut& cut = axis ? columns : rows;
    const int taps = static_cast<int>(pass.first.axes[axis].taps.length);
    const int lines = s.lines[axis] * s.planes, run = s.run[axis];
    const int computed = std::min(run + taps / 4, pass.run);  // a short run starts some more sums
    const double thread = computed * (2 * taps + 4.5) + 60 + 2 * taps;
    const int warps = ceil_int(lines * runs(cut), kWarp);

    const int edits = static_cast<int>(cut.level.before.size() + cut.level.after.size());
    const int editors = cut.level.independent ? std::min(runs(cut), 2) : 1;
    const double ends = edits ? 100 + 12.0 * edits : 0;
    return {.issued = (warps * thread * cut.filled + ends * ceil_int(lines, kWarp)) / cut.tiles +
                      45 * s.threads / kWarp,
            .longest = 45 + thread + ends / editors / cut.tiles,
            .more_in_slowest = ends / editors * (cut.tiles - 1) / cut.tiles};
  }
};

}  // namespace

PlanePass::PlanePass(const std::vector<Pass>& parts)
    : parts(parts),
      first(parts[0]),
      axes(first.rank()),
      synthesis(first.synthesis()),
      bytes(static_cast<int>(size_of(first.dtype))),
      threads(plane_threads(std::max(bytes, 4))),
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
  Side side{.planes_first = false, .dense = true, .alignment = kLineBytes};
  for_each_array(bands, [&](size_t, const Array& array, int band) {
    if (array.missing()) return;
    const std::span batch(array.batch_stride.data(), array.batch_stride.size() - (axes == 1));
    const bool neighbours = axes == 2 && planes_are_neighbours(array);
    side.planes_first |= neighbours;
    side.alignment = std::gcd(side.alignment, array.axis_stride[neighbours] * bytes);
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

std::optional<PlaneTiling> choose_tiling(const PlanePass& pass, int room, Gpu gpu) {
  const std::vector<Cut> row_cuts = cuts_of_axis(pass, pass.first.axes[0], room);
  const std::vector<Cut> column_cuts = pass.axes == 2
                                           ? cuts_of_axis(pass, pass.first.axes[1], room)
                                           : cuts_of_batch(pass.innermost_batch(), pass.threads);
  const int64_t most = pass.planes_of(pass.first);
  // Where planes are neighbours in the signal, fewer than this would waste most of each access.
  const bool neighbours = (pass.synthesis ? pass.out : pass.in).planes_first;
  const int64_t fewest =
      neighbours ? std::min<int64_t>(pass.innermost_batch(), 2 * pass.vector) : 1;

  // Short runs cost instructions, which only a pass of few waves can gain back.
  const bool small = pass.first.samples() < int64_t{gpu.processors} << 16;
  const int shortest_run = small ? kRunGranule : pass.run;

  std::optional<PlaneTiling> best;
  double least = 0;
  for (const Cut& rows : row_cuts) {
    if (!has_near_rows(pass, rows)) continue;
    for (const Cut& columns : column_cuts) {
      for (int run = pass.run; run >= shortest_run; run -= kRunGranule) {
        const Candidate candidate{pass, rows, columns, run};
        int planes = static_cast<int>(fewest);
        for (; planes <= most; planes += std::max(planes / 8, 1)) {
          const Shape shape = candidate.shape(planes);
          if (shape.threads > pass.threads || shape.elements > room) break;
          const double cycles = candidate.cycles(shape, gpu);
          if (best && cycles >= least) continue;
          best = PlaneTiling{rows, columns, shape};
          least = cycles;
        }
        if (planes == fewest) break;  // shorter runs would need even more threads
      }
    }
  }
  return best;
}

}  // namespace torchdwt::cuda
