// Chooses the shape of a tile, by a rough count of the instructions that each shape would issue.
#include "cuda/plane_layout.cuh"

namespace torchdwt::cuda {
namespace {

constexpr int kSectorBytes = 32;
constexpr int kRowsOfAJob = 24;  // enough to pay for finding the first

int ceil_int(int64_t a, int64_t b) { return static_cast<int>(ceil_div(a, b)); }
int round_int(int64_t a, int64_t b) { return static_cast<int>(round_up(a, b)); }

// What a tile holds of one dim on one side, as the arrays count: so halved among coefficients.
struct Extent {
  Span span;
  int halves;
  int skipped, live;  // the slots that have samples in some tile, and those before them

  Extent(const Span& span, int halves, int64_t length)
      : span(span), halves(halves), skipped(0), live(span.extent) {
    const int begin = std::max(span.first, 0);
    const int end = std::min(span.first + span.extent, static_cast<int>(length));
    if (span.step || begin >= end) return;
    skipped = begin - span.first;
    live = end - begin;
  }
};

// One way to cut the rows or the columns.
struct Cut {
  int tiles;
  Extent in, out;
  LevelTiling level;  // with no pairs if the dim is not filtered
  int last_pairs;
};

// The arrays on one side of the pass, as far as a tile's shape depends on them.
struct Side {
  bool planes_first;
  bool dense;  // vectors could run along the columns
};

// Where a tile's three forms lie. All count elements.
struct Shape {
  const Cut *rows, *columns;
  int planes;
  int lead;                                      // columns loaded only to align the first
  int in_half, in_plane, in_pitch, in_row_half;  // [row][plane][column]
  int middle_half, middle_pitch, middle_plane;   // [plane][column][row]
  int out_half, out_plane, out_pitch;            // [row][plane][column]
  int runs[2], lines[2], threads, asides, elements;
};

class Planner {
 public:
  Planner(const std::vector<Pass>& parts, int room, int processors)
      : parts_(parts),
        pass_(parts[0]),
        room_(room),
        processors_(processors),
        axes_(pass_.rank()),
        synthesis_(pass_.synthesis()),
        bytes_(static_cast<int>(size_of(pass_.dtype))),
        run_(plane_run(std::max(bytes_, 4))),
        vector_(plane_vector(std::max(bytes_, 4))),
        in_(side(synthesis_)),
        out_(side(!synthesis_)) {}

  std::optional<PlaneLaunch> best() const {
    const std::vector<Cut> rows = cuts_of(pass_.axes[0]);
    const std::vector<Cut> columns = axes_ == 2 ? cuts_of(pass_.axes[1]) : cuts_of_batch();
    const int64_t planes = planes_of(pass_);
    // Where planes are neighbours, fewer than this would waste most of each access.
    const int64_t fewest =
        side(false).planes_first ? std::min<int64_t>(innermost(), 2 * vector_) : 1;
    std::optional<Shape> best;
    double least = 0;
    for (const Cut& down : rows) {
      if (!is_near(down)) continue;
      for (const Cut& across : columns) {
        for (int64_t count = fewest; count <= planes; count += std::max<int64_t>(count / 8, 1)) {
          const Shape shape = shape_of(down, across, static_cast<int>(count));
          if (shape.threads > kPlaneThreads || shape.elements > room_) break;
          const double cost = cost_of(shape);
          if (best && cost >= least) continue;
          best = shape;
          least = cost;
        }
      }
    }
    if (!best) return {};
    return launch_of(*best);
  }

 private:
  int64_t innermost() const { return pass_.batch_size.back(); }
  int64_t planes_of(const Pass& pass) const {
    return pass.batch_count() / (axes_ == 1 ? innermost() : 1);
  }
  int64_t column_stride(const Array& array) const {
    return axes_ == 2 ? array.axis_stride[1] : array.batch_stride.back();
  }
  int64_t length(int axis, int band) const {
    if (axis == axes_) return innermost();
    const Axis& own = pass_.axes[axis];
    return band < 0 ? own.signal_length : own.band_length(pass_.half_of(band, axis));
  }

  // Calls f(part, array, band) on the bands, or on the signal with a band of -1.
  template <class F>
  void for_each_array(bool bands, F f) const {
    for (size_t part = 0; part < parts_.size(); ++part) {
      if (!bands) f(part, parts_[part].signal, -1);
      for (int band = 0; bands && band < 1 << axes_; ++band)
        f(part, parts_[part].bands[band], band);
    }
  }

  Side side(bool bands) const {
    Side side{false, true};
    for_each_array(bands, [&](size_t, const Array& array, int band) {
      if (array.missing()) return;
      const std::span batch(array.batch_stride.data(), array.batch_stride.size() - (axes_ == 1));
      side.planes_first |=
          axes_ == 2 && !batch.empty() && batch.back() > 0 && batch.back() < array.axis_stride[1];
      side.dense &=
          column_stride(array) == 1 && array.axis_stride[0] % vector_ == 0 &&
          std::ranges::all_of(batch, [&](int64_t stride) { return stride % vector_ == 0; });
      side.dense &= length(1, band) % vector_ == 0;
    });
    return side;
  }

  std::vector<Cut> cuts_of(const Axis& axis) const {
    std::vector<Cut> cuts;
    const auto add = [&](int step) {
      const auto tiling = tile({&axis, 1}, synthesis_, step);
      if (!tiling || (step && tiling->tiles == 1) || tiling->levels[0].pairs > room_) return;
      const LevelTiling& level = tiling->levels[0];
      const Span& out = level.output;
      const int end = out.period ? out.end : static_cast<int>(axis.output_length(synthesis_));
      const int last =
          step ? ceil_int(end - out.first, 2) - (tiling->tiles - 1) * step : level.pairs;
      const Extent signal(synthesis_ ? out : level.input, 1, axis.signal_length);
      const Extent bands((synthesis_ ? level.input : out).halved(), 2, axis.band_length(0));
      cuts.push_back(
          {tiling->tiles, synthesis_ ? bands : signal, synthesis_ ? signal : bands, level, last});
    };
    add(0);
    // Whole runs, and the shorter steps that need no more tiles.
    const int64_t pairs =
        std::max(axis.signal_length, axis.coefficient_length) / 2 + axis.taps.length;
    for (int runs = 1; runs <= 128 && runs * run_ < pairs; runs += std::max(runs / 4, 1)) {
      add(runs * run_);
      if (cuts.empty() || !cuts.back().out.span.step) continue;
      const Cut& cut = cuts.back();
      const int needed = (cut.tiles - 1) * cut.level.pairs + cut.last_pairs;
      const int even = round_int(ceil_int(needed, cut.tiles), kRunGranule);
      if (even < runs * run_) add(even);
    }
    return cuts;
  }

  std::vector<Cut> cuts_of_batch() const {
    std::vector<Cut> cuts;
    const auto add = [&](int width) {
      const Extent extent({0, width, width}, 1, innermost());
      cuts.push_back({ceil_int(innermost(), width), extent, extent, {}, 0});
    };
    if (innermost() <= kPlaneThreads) add(static_cast<int>(innermost()));
    for (int width = 16; width < std::min<int64_t>(innermost(), 257); width += 16) add(width);
    return cuts;
  }

  // Whether 32 bits can count the elements between the rows of a tile.
  bool is_near(const Cut& rows) const {
    bool near = true;
    for (const bool bands : {false, true}) {
      const int extent = bands == synthesis_ ? rows.in.span.extent : rows.out.span.extent;
      for_each_array(bands, [&](size_t, const Array& array, int) {
        near &= extent * array.axis_stride[0] <= UINT32_MAX;
      });
    }
    return near;
  }

  bool takes_vectors(const Side& side, const Span& columns) const {
    return side.dense && columns.first % vector_ == 0 && columns.period % vector_ == 0;
  }

  // An odd number of vectors, so that the vectors of neighbouring lines meet different banks.
  int odd_pitch(int elements) const { return (ceil_int(elements, vector_) | 1) * vector_; }
  int read_pitch(int elements, int axis) const {
    const int common = common_pitch(synthesis_, axis);
    return vector_ == 4 && elements <= common && 4 * elements > 3 * common ? common
                                                                           : odd_pitch(elements);
  }

  Shape shape_of(const Cut& rows, const Cut& columns, int planes) const {
    Shape s{};
    s.rows = &rows;
    s.columns = &columns;
    s.planes = planes;
    // The last run of a line reads beyond it, to no effect.
    const auto overrun = [&](const Cut& cut) {
      return (computed_pairs(cut.level.pairs, run_) - cut.level.pairs) * 2 / cut.in.halves;
    };
    const auto padded = [&](const Side& side, int width) {
      return side.planes_first ? odd_pitch(width) : width;
    };

    s.lead = in_.dense ? static_cast<int>(floor_mod(columns.in.span.first, vector_)) : 0;
    s.in_half = round_int(s.lead + columns.in.span.extent, in_.dense ? vector_ : 1);
    s.lines[0] = columns.in.halves * columns.in.live;
    s.in_plane = padded(in_, columns.in.halves * s.in_half);
    s.in_pitch = read_pitch(planes * s.in_plane, 0);
    s.in_row_half = rows.in.span.extent * s.in_pitch;
    s.runs[0] = ceil_int(rows.level.pairs, run_);
    s.threads = s.lines[0] * planes * s.runs[0];
    s.elements = rows.in.halves * s.in_row_half + overrun(rows) * s.in_pitch;

    if (axes_ == 1) {
      s.middle_half = computed_pairs(rows.level.pairs, run_);
      s.out_plane = s.in_plane;
      s.out_pitch = s.in_pitch;
      s.elements = std::max(s.elements, 2 * s.middle_half * s.out_pitch);
    } else {
      s.middle_half = round_int(rows.out.span.extent, vector_);
      s.lines[1] = rows.out.halves * rows.out.live;
      s.middle_pitch = read_pitch(rows.out.halves * s.middle_half, 1);
      s.middle_plane = columns.in.halves * s.in_half * s.middle_pitch;
      s.out_half = round_int(columns.out.span.extent, vector_);
      s.out_plane = padded(out_, columns.out.halves * s.out_half);
      s.out_pitch = odd_pitch(planes * s.out_plane);
      s.runs[1] = ceil_int(columns.level.pairs, run_);
      s.threads = std::max(s.threads, s.lines[1] * planes * s.runs[1]);
      s.elements =
          std::max({s.elements, planes * s.middle_plane + overrun(columns) * s.middle_pitch,
                    rows.out.halves * s.middle_half * s.out_pitch});
    }
    s.threads = round_int(s.threads, kWarp);
    s.asides = round_int(s.elements, vector_);
    const bool carries =
        rows.level.carry_from >= 0 || (axes_ == 2 && columns.level.carry_from >= 0);
    s.elements = s.asides + (carries ? s.threads : 0);
    return s;
  }

  int64_t blocks_of(const Shape& s) const {
    return ceil_div(planes_of(pass_), s.planes) * s.rows->tiles * s.columns->tiles * parts_.size();
  }

  static int team_for(const Shape& s, int strips, int rows) {
    return std::max(std::min(s.threads / strips, rows / kRowsOfAJob), 1);
  }

  // The costs are in warp instructions. A sector that is touched counts too, as memory takes time.
  double transfer_cost(const Shape& s, const Side& side, const Extent& rows,
                       const Extent& columns) const {
    const bool vectors = side.dense && (&side == &in_ || takes_vectors(side, columns.span));
    const int arrays = rows.halves * columns.halves;
    const int strips = arrays * s.planes * ceil_int(columns.live, vectors ? vector_ : 1);
    const int team = team_for(s, strips, rows.live);
    const double issued = ceil_int(strips * team, kWarp) * (140 + 4.5 * rows.live / team);

    const int stretch = (side.planes_first ? s.planes : columns.live) * bytes_;
    const bool joined = side.planes_first ? s.planes == innermost() : s.columns->tiles == 1;
    const bool whole = joined || (side.planes_first && stretch % kSectorBytes == 0);
    const double bytes = 1.0 * arrays * rows.live * columns.live * s.planes * bytes_;
    return issued + 2 * bytes * (1.0 / kSectorBytes + (whole ? 0 : 1.0 / stretch));
  }

  double sweep_cost(const Shape& s, int axis) const {
    const Cut& cut = axis ? *s.columns : *s.rows;
    const bool common = (axis ? s.middle_pitch : s.in_pitch) == common_pitch(synthesis_, axis);
    const int taps = static_cast<int>(pass_.axes[axis].taps.length);
    const int lines = s.lines[axis] * s.planes;
    const auto tile_cost = [&](int pairs) {
      const int whole = ceil_int(lines * (pairs / run_), kWarp);
      const int warps = ceil_int(lines * ceil_int(pairs, run_), kWarp);
      const double computed = whole * run_ + (warps - whole) * (pairs % run_ + taps / 4);
      return computed * (2 * taps + (common ? 2.5 : 4.5)) + warps * (40 + 2 * taps);
    };
    const size_t edits = cut.level.before.size() + cut.level.after.size();
    const double ends = edits ? (100 + 10.0 * edits) * ceil_int(lines, kWarp) : 0;
    return ((cut.tiles - 1) * tile_cost(cut.level.pairs) + tile_cost(cut.last_pairs) + ends) /
           cut.tiles;
  }

  double cost_of(const Shape& s) const {
    const Cut &rows = *s.rows, &columns = *s.columns;
    double cost = 100 + (60 + 50 * axes_) * s.threads / kWarp;
    cost += transfer_cost(s, in_, rows.in, columns.in);
    cost += transfer_cost(s, out_, rows.out, columns.out);
    for (int axis = 0; axis < axes_; ++axis) cost += sweep_cost(s, axis);
    // Too few blocks take as long as enough of them would.
    return cost * std::max<int64_t>(blocks_of(s), 2 * processors_);
  }

  Jobs jobs_of(const Shape& s, const Side& side, int arrays, int rows, int columns,
               int width) const {
    const int vectors = ceil_int(columns, width), strips = arrays * s.planes * vectors;
    const int team = team_for(s, strips, rows);
    Jobs jobs{strips * team,
              width,
              side.planes_first,
              {SmallDivisor(vectors), SmallDivisor(team), SmallDivisor(s.planes)},
              Divisor(team)};
    if (side.planes_first) std::ranges::rotate(jobs.digits, jobs.digits + 2);
    return jobs;
  }

  void describe_transfer(PlaneLaunch& launch, const Shape& s, bool out) const {
    const Side& side = out ? out_ : in_;
    const Extent &rows = out ? s.rows->out : s.rows->in,
                 &columns = out ? s.columns->out : s.columns->in;
    const bool bands = out != synthesis_;
    const int lead = out ? 0 : s.lead, plane_pitch = out ? s.out_plane : s.in_plane;
    const int row_half = out ? s.middle_half * s.out_pitch : s.in_row_half;
    const int column_half = out ? s.out_half : s.in_half;

    Span span = columns.span;
    span.first -= lead;
    const bool vectors = takes_vectors(side, span) && plane_pitch % vector_ == 0;
    const int width = vectors ? vector_ : 1;
    const int skipped = (lead + columns.skipped) / width * width;
    span.first += skipped;
    span.extent = lead + columns.skipped + columns.live - skipped;

    const int arrays = rows.halves * columns.halves;
    Transfer& transfer = out ? launch.layout.out : launch.layout.in;
    transfer = {rows.span,
                span,
                out ? s.out_pitch : s.in_pitch,
                plane_pitch,
                jobs_of(s, side, arrays, rows.live, span.extent, 1),
                bands};
    launch.aligned_jobs[out] = jobs_of(s, side, arrays, rows.live, span.extent, width);
    for_each_array(bands, [&](size_t part, const Array& array, int band) {
      const int down = band < 0 ? 0 : pass_.half_of(band, 0);
      const int across = band < 0 || axes_ == 1 ? 0 : pass_.half_of(band, 1);
      launch.layout.arrays[part][1 + band] = {nullptr,
                                              Entries(parts_[part], array, axes_ == 1),
                                              static_cast<uint32_t>(array.axis_stride[0]),
                                              static_cast<uint32_t>(column_stride(array)),
                                              static_cast<int>(length(0, band)),
                                              static_cast<int>(length(1, band)),
                                              skipped + down * row_half + across * column_half};
    });
  }

  // Slots `pitch` apart; among coefficients, the high ones start `half` further on.
  static Slots slots(bool bands, int origin, int pitch, int half) {
    return bands ? Slots{origin, half, pitch} : Slots{origin, pitch, 2 * pitch};
  }

  void describe_sweeps(PlaneLayout& layout, const Shape& s) const {
    for (int k = 0; k < axes_; ++k) {
      const Cut& cut = k ? *s.columns : *s.rows;
      Sweep& sweep = layout.sweeps[k];
      sweep.lines = SmallDivisor(s.lines[k]);
      sweep.planes = SmallDivisor(s.planes);
      sweep.pairs = cut.level.pairs;
      sweep.last_tile = cut.tiles - 1;
      sweep.last_pairs = cut.last_pairs;
      const Extent& across = k ? s.rows->out : s.columns->in;  // what numbers the lines
      const int first_line = across.skipped + (k ? 0 : s.lead);
      sweep.high_lines = across.live;
      sweep.high_gap = (k ? s.middle_half : s.in_half) - across.live;
      sweep.input_plane = k ? s.middle_plane : s.in_plane;
      sweep.input = k ? slots(synthesis_, first_line + s.lead * s.middle_pitch, s.middle_pitch,
                              s.in_half * s.middle_pitch)
                      : slots(synthesis_, first_line, s.in_pitch, s.in_row_half);
      if (axes_ == 1) {
        sweep.output_line = 1;
        sweep.output_plane = s.out_plane;
        sweep.output = slots(!synthesis_, 0, s.out_pitch, s.middle_half * s.out_pitch);
      } else {
        sweep.output_line = k ? s.out_pitch : s.middle_pitch;
        sweep.output_plane = k ? s.out_plane : s.middle_plane;
        sweep.output =
            slots(!synthesis_, first_line * sweep.output_line, 1, k ? s.out_half : s.middle_half);
      }
      sweep.ends = layout.edits.add(cut.level, sweep.input, sweep.output);
    }
  }

  std::optional<PlaneLaunch> launch_of(const Shape& s) const {
    PlaneLaunch launch{};
    PlaneLayout& layout = launch.layout;
    layout.axes = axes_;
    layout.groups_first = in_.planes_first;
    layout.part_groups = ceil_int(planes_of(pass_), s.planes);
    layout.digits[0] =
        Divisor(in_.planes_first ? layout.part_groups * parts_.size() : s.columns->tiles);
    layout.digits[1] = Divisor(in_.planes_first ? s.columns->tiles : s.rows->tiles);
    layout.asides = s.asides;
    layout.tables = s.elements;
    layout.tile_planes = s.planes;
    for (size_t k = 0; k < parts_.size(); ++k)
      layout.planes[k] = static_cast<int>(planes_of(parts_[k]));

    describe_transfer(launch, s, false);
    describe_transfer(launch, s, true);
    describe_sweeps(layout, s);
    if (!layout.edits.fit()) return {};

    launch.blocks = blocks_of(s);
    launch.threads = s.threads;
    return launch;
  }

  const std::vector<Pass>& parts_;
  const Pass& pass_;
  int room_, processors_, axes_;
  bool synthesis_;
  int bytes_, run_, vector_;
  Side in_, out_;
};

// Whether 32 bits are enough for what the kernel counts in them.
bool is_compact(const Pass& pass) {
  const auto compact = [&](const Array& array) {
    const int64_t column = pass.rank() == 2 ? array.axis_stride[1] : array.batch_stride.back();
    return std::max(array.axis_stride[0], column) <= INT32_MAX;
  };
  return pass.batch_count() < 1 << 30 && compact(pass.signal) &&
         std::ranges::all_of(pass.bands, compact);
}

}  // namespace

std::optional<PlaneLaunch> lay_out_planes(const std::vector<Pass>& parts, int room,
                                          int processors) {
  if (!std::ranges::all_of(parts[0].axes, can_tile)) return {};
  if (!std::ranges::all_of(parts, is_compact)) return {};
  return Planner(parts, room, processors).best();
}

}  // namespace torchdwt::cuda
