// Chooses the tile for the lines of a pass, and finds its arrays.
#include "cuda/line_layout.cuh"

namespace torchdwt::cuda {
namespace {

// The team that holds a whole line, or 0 if too few lanes would be left to fill a sector.
int64_t team_for_whole_lines(const Pass& pass, const Halo& halo) {
  const int64_t lanes = lanes_of(pass);
  const int64_t needed = ceil_div(halo.pairs + halo.warm_up, pairs_per_thread(pass.dtype));
  // Along a dense line, a team of 16 moves whole sectors of both bands.
  const int64_t team = round_up(needed, lanes > 1 ? 2 : needed > 8 ? 16 : 8);
  return team * std::min<int64_t>(lanes, kSectorBytes / size_of(pass.dtype)) <= kThreads ? team : 0;
}

int64_t team_for_long_lines(const Pass& pass, const Halo& halo, int most_lanes) {
  int64_t team = std::bit_floor<uint64_t>(kThreads / std::min<int64_t>(lanes_of(pass), most_lanes));
  // The last tile of a line may be almost empty, so a line should have several.
  while (team > 2 * kWarp && halo.pairs < 4 * team * pairs_per_thread(pass.dtype)) team /= 2;
  // A larger team has more room for the warm-up, at the price of narrower accesses.
  while (team < halo.warm_up && kThreads / team * size_of(pass.dtype) >= 2 * kSectorBytes) {
    team *= 2;
  }
  while (team * pairs_per_thread(pass.dtype) < 4 * halo.warm_up) team *= 2;
  return team;
}

}  // namespace

Halo::Halo(const Pass& pass) {
  const Axis& axis = pass.axes[0];
  mode = axis.mode;
  length = axis.extended_length(pass.synthesis());
  pairs = axis.band_length(0);
  warm_up = static_cast<int>(std::max<int64_t>(axis.delays, ceil_div(axis.phase, 2)));
  before = static_cast<int>(2 * warm_up - axis.phase);
  after = static_cast<int>(axis.phase + length % 2);
  require(4 * warm_up <= kThreads * pairs_per_thread(pass.dtype), "a program's phase is too large");
  require(mode == Mode::zero || (mode == Mode::periodic && length % 2 == 0) ||
              (mode == Mode::reflect && length > 1),
          "on CUDA, steps extend by zero, by reflect, or by an even period");
}

LineLayout::LineLayout(const Pass& pass, int chunk, int most_lanes) : halo(pass) {
  int64_t team = team_for_whole_lines(pass, halo);
  if (team == 0) team = team_for_long_lines(pass, halo, most_lanes);
  choose_tile(pass, lanes_that_fit(pass, team, most_lanes), team, pass.batch_count());

  Half* const samples = pass.synthesis() ? out : in;
  Half* const bands = pass.synthesis() ? in : out;
  const int64_t stride = pass.signal.axis_stride[0];
  for (int h = 0; h < 2; ++h) {
    bands[h] = samples[h] = {nullptr, batch_of(pass, pass.signal), 2 * stride};
    if (!pass.in_place()) {
      bands[h] = {nullptr, batch_of(pass, pass.bands[h]), pass.bands[h].axis_stride[0]};
    } else if (chunk != 1) {
      bands[h].stride = stride;
      bands[h].mask = -chunk;
    }
  }
  if (chunk > 1) bands[0].shift = static_cast<int>(chunk - first_chunk(pass.axes[0], chunk));
}

void LineLayout::choose_tile(const Pass& pass, int64_t lanes, int64_t team, int64_t most_lines) {
  tile = LineTile(pass.dtype, lanes, team, most_lines);
  const int64_t room = pairs_per_thread(pass.dtype) * team - halo.warm_up;
  span = static_cast<int>(halo.pairs <= room ? halo.pairs : std::bit_floor<uint64_t>(room));
}

void LineLayout::locate(const Pass& pass, int chunk, const Addresses& addresses) {
  Half* const samples = pass.synthesis() ? out : in;
  Half* const bands = pass.synthesis() ? in : out;
  const int64_t step = pass.signal.axis_stride[0] * size_of(pass.dtype);
  for (int h = 0; h < 2; ++h) {
    samples[h].data = addresses.signal + h * step;
    bands[h].data = pass.in_place() ? addresses.signal + h * first_chunk(pass.axes[0], chunk) * step
                                    : addresses.bands[h];
  }
}

int64_t lanes_of(const Pass& pass) {
  int64_t lanes = 1;
  for (size_t d = 0; d < pass.batch_size.size(); ++d) {
    if (pass.signal.batch_stride[d] < pass.signal.axis_stride[0]) lanes *= pass.batch_size[d];
  }
  return lanes;
}

// All of them if they are few, or else a power of two, which keeps to whole sectors.
int64_t lanes_that_fit(const Pass& pass, int64_t team, int most_lanes) {
  const int64_t most = std::min<int64_t>(kThreads / team, most_lanes);
  return lanes_of(pass) <= most ? lanes_of(pass) : std::bit_floor<uint64_t>(most);
}

}  // namespace torchdwt::cuda
