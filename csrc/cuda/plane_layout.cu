// Chooses the shape of a tile, by a rough count of the instructions that each shape would issue.
#include "cuda/plane_layout.cuh"

namespace torchdwt::cuda {
namespace {

constexpr int kSectorBytes = 32;
constexpr int kRowsOfAJob = 24;  // enough to pay for finding the first

int ceil_int(int64_t a, int64_t b) { return static_cast<int>(ceil_div(a, b)); }
int round_int(int64_t a, int64_t b) { return static_cast<int>(round_up(a, b)); }

// One way to cut the rows or the columns.
struct Cut {
  int tiles;
  Span in, out;  // as the arrays count, so halved among coefficients
  int in_halves, out_halves;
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
  int middle_half, middle_pitch;                 // [plane][column][row]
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
      cuts.push_back({tiling->tiles, synthesis_ ? level.input.halved() : level.input,
                      synthesis_ ? out : out.halved(), 1 + synthesis_, 2 - synthesis_, level,
                      last});
    };
    add(0);
    // Whole runs, and the shorter steps that need no more tiles.
    const int64_t pairs =
        std::max(axis.signal_length, axis.coefficient_length) / 2 + axis.taps.length;
    for (int runs = 1; runs <= 128 && runs * run_ < pairs; runs += std::max(runs / 4, 1)) {
      add(runs * run_);
      if (cuts.empty() || !cuts.back().out.step) continue;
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
      const Span span{0, width, width};
      cuts.push_back({ceil_int(innermost(), width), span, span, 1, 1, {}, 0});
    };
    if (innermost() <= kPlaneThreads) add(static_cast<int>(innermost()));
    for (int width = 16; width < std::min<int64_t>(innermost(), 257); width += 16) add(width);
    return cuts;
  }

  // Whether 32 bits can count the elements between the rows of a tile.
  bool is_near(const Cut& rows) const {
    bool near = true;
    for (const bool bands : {false, true}) {
      const int extent = bands == synthesis_ ? rows.in.extent : rows.out.extent;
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
      return (computed_pairs(cut.level.pairs, run_) - cut.level.pairs) * 2 / cut.in_halves;
    };
    const auto padded = [&](const Side& side, int width) {
      return side.planes_first ? odd_pitch(width) : width;
    };

    s.lead = in_.dense ? static_cast<int>(floor_mod(columns.in.first, vector_)) : 0;
    s.in_half = round_int(s.lead + columns.in.extent, in_.dense ? vector_ : 1);
    s.lines[0] = columns.in_halves * columns.in.extent;
    s.in_plane = padded(in_, columns.in_halves * s.in_half);
    s.in_pitch = read_pitch(planes * s.in_plane, 0);
    s.in_row_half = rows.in.extent * s.in_pitch;
    s.runs[0] = ceil_int(rows.level.pairs, run_);
    s.threads = s.lines[0] * planes * s.runs[0];
    s.elements = rows.in_halves * s.in_row_half + overrun(rows) * s.in_pitch;

    if (axes_ == 1) {
      s.middle_half = computed_pairs(rows.level.pairs, run_);
      s.out_plane = s.in_plane;
      s.out_pitch = s.in_pitch;
      s.elements = std::max(s.elements, 2 * s.middle_half * s.out_pitch);
    } else {
      s.middle_half = round_int(rows.out.extent, vector_);
      s.lines[1] = rows.out_halves * s.middle_half;
      s.middle_pitch = read_pitch(s.lines[1], 1);
      s.out_half = round_int(columns.out.extent, vector_);
      s.out_plane = padded(out_, columns.out_halves * s.out_half);
      s.out_pitch = odd_pitch(planes * s.out_plane);
      s.runs[1] = ceil_int(columns.level.pairs, run_);
      s.threads = std::max(s.threads, s.lines[1] * planes * s.runs[1]);
      s.elements = std::max({s.elements, (planes * s.lines[0] + overrun(columns)) * s.middle_pitch,
                             s.lines[1] * s.out_pitch});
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

  static int team_for(const Shape& s, int strips, const Span& rows) {
    return std::max(std::min(s.threads / strips, rows.extent / kRowsOfAJob), 1);
  }

  // The costs are in warp instructions. A sector that is touched counts too, as memory takes time.
  double transfer_cost(const Shape& s, const Side& side, Span rows, Span columns,
                       int arrays) const {
    const bool vectors = side.dense && (&side == &in_ || takes_vectors(side, columns));
    const int strips = arrays * s.planes * ceil_int(columns.extent, vectors ? vector_ : 1);
    const int team = team_for(s, strips, rows);
    const double issued = ceil_int(strips * team, kWarp) * (130 + 5.0 * rows.extent / team);

    const int stretch = (side.planes_first ? s.planes : columns.extent) * bytes_;
    const bool joined = side.planes_first ? s.planes == innermost() : s.columns->tiles == 1;
    const bool whole = joined || (side.planes_first && stretch % kSectorBytes == 0);
    const double bytes = 1.0 * arrays * rows.extent * columns.extent * s.planes * bytes_;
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
    cost += transfer_cost(s, in_, rows.in, columns.in, rows.in_halves * columns.in_halves);
    cost += transfer_cost(s, out_, rows.out, columns.out, rows.out_halves * columns.out_halves);
    for (int axis = 0; axis < axes_; ++axis) cost += sweep_cost(s, axis);
    // Too few blocks take as long as enough of them would.
    return cost * std::max<int64_t>(blocks_of(s), 2 * processors_);
  }

  Jobs jobs_of(const Shape& s, const Transfer& transfer, bool bands, bool vectors) const {
    const Side& side = bands == synthesis_ ? in_ : out_;
    if (vectors && !takes_vectors(side, transfer.columns)) return {};
    const int width = vectors ? vector_ : 1, columns = ceil_int(transfer.columns.extent, width);
    const int strips = columns * s.planes << (bands ? axes_ : 0);
    const int team = team_for(s, strips, transfer.rows);
    Jobs jobs{strips * team,
              width,
              side.planes_first,
              {SmallDivisor(columns), SmallDivisor(team), SmallDivisor(s.planes)},
              Divisor(team)};
    if (side.planes_first) std::ranges::rotate(jobs.digits, jobs.digits + 2);
    return jobs;
  }

  // The halves of the rows are `row_half` apart in the tile, and those of the columns `half`.
  void describe(PlaneLayout& layout, const Shape& s, bool bands, int row_half, int half) const {
    Transfer& transfer = bands == synthesis_ ? layout.in : layout.out;
    for_each_array(bands, [&](size_t part, const Array& array, int band) {
      const int down = band < 0 ? 0 : pass_.half_of(band, 0);
      const int across = band < 0 || axes_ == 1 ? 0 : pass_.half_of(band, 1);
      layout.arrays[part][1 + band] = {nullptr,
                                       Entries(parts_[part], array, axes_ == 1),
                                       static_cast<uint32_t>(array.axis_stride[0]),
                                       static_cast<uint32_t>(column_stride(array)),
                                       static_cast<int>(length(0, band)),
                                       static_cast<int>(length(1, band)),
                                       down * row_half + across * half};
    });
    transfer.first_array = bands;
    transfer.jobs = jobs_of(s, transfer, bands, false);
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
      sweep.high_lines = axes_ == 2 && k == !synthesis_ ? s.lines[k] / 2 : s.lines[k];
      sweep.input_plane = k ? s.lines[0] * s.middle_pitch : s.in_plane;
      sweep.high_gap = s.in_half - s.columns->in.extent;
      sweep.input = k ? slots(synthesis_, 0, s.middle_pitch, cut.in.extent * s.middle_pitch)
                      : slots(synthesis_, s.lead, s.in_pitch, s.in_row_half);
      if (axes_ == 1) {
        sweep.output = slots(!synthesis_, 0, s.out_pitch, s.middle_half * s.out_pitch);
        sweep.output_line = 1;
        sweep.output_plane = s.out_plane;
      } else {
        sweep.output = slots(!synthesis_, 0, 1, k ? s.out_half : s.middle_half);
        sweep.output_line = k ? s.out_pitch : s.middle_pitch;
        sweep.output_plane = k ? s.out_plane : s.lines[0] * s.middle_pitch;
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

    Span columns = s.columns->in;
    columns.first -= s.lead;
    columns.extent = s.in_half;
    layout.in = {s.rows->in, columns, s.in_pitch, s.in_plane, {}, {}};
    layout.out = {s.rows->out, s.columns->out, s.out_pitch, s.out_plane, {}, {}};
    describe(layout, s, synthesis_, s.in_row_half, s.in_half);
    describe(layout, s, !synthesis_, s.middle_half * s.out_pitch, s.out_half);
    describe_sweeps(layout, s);
    if (!layout.edits.fit()) return {};

    launch.blocks = blocks_of(s);
    launch.threads = s.threads;
    launch.vector_jobs[0] = jobs_of(s, layout.in, synthesis_, true);
    if (s.out_plane % vector_ == 0)
      launch.vector_jobs[1] = jobs_of(s, layout.out, !synthesis_, true);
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
