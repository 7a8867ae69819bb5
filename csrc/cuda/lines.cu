// One axis: lifting, with the paper's chunk generation fused into the store.
//
// The lines that share a tile are a *strip*. A block owns one segment of a strip, and slides along
// it a tile at a time. A barrier lies between a tile's loads and its stores, and its outputs
// replace its own inputs. So in place only the halos are at risk. A first launch saves those of
// every segment, and a block saves the end of each tile for the next. A line that fits in one tile
// needs neither.
#include "cuda/line_layout.cuh"
#include "cuda/sweeps.h"

namespace torchdwt::cuda {
namespace {

struct Segments {
  LineLayout layout;
  int64_t length;       // of a segment: whole tiles
  int64_t first_strip;  // of this launch
  Divisor strips;       // in this launch
  char* saved;          // [block][before + after][line], or null if no halo is at risk
};

template <class Stored>
struct LinesParams {
  Segments segments;
  Steps<Stored> steps;
};

// The segment that a thread works on.
template <class Stored>
class Segment {
 public:
  __device__ __forceinline__ Segment(const Segments& p, const TileThread<Stored>& me) : p_(p) {
    const Halo& halo = p.layout.halo;
    const int lines = p.layout.tile.lines;
    uint32_t index = blockIdx.x;
    line = (p.first_strip + take(index, p.strips)) * lines + me.line;
    exists = line < p.layout.in[0].batch.count;
    begin = p.length * index;
    end = smaller(begin + p.length, halo.length);
    origin_ = (int64_t{blockIdx.x} * (halo.before + halo.after) + halo.before) * lines + me.line;
  }

  int64_t line;
  bool exists;
  int64_t begin, end;  // positions

  // Sample k of the halo after, or of the halo before if k is negative.
  __device__ __forceinline__ Stored* saved(int k) const {
    return reinterpret_cast<Stored*>(p_.saved) + origin_ + k * p_.layout.tile.lines;
  }

 private:
  const Segments& p_;
  int64_t origin_;
};

template <class Stored>
__global__ void __launch_bounds__(kThreads) save_halos_kernel(TORCHDWT_PARAMS Segments p) {
  const Halo& halo = p.layout.halo;
  const TileThread<Stored> me(p.layout.tile);
  const Segment<Stored> segment(p, me);
#pragma unroll 1
  for (int k = me.rank - halo.before; segment.exists && k < halo.after; k += me.tile.team()) {
    const int64_t j = k + (k < 0 ? segment.begin : segment.end);
    const HalfLine<Stored> in(p.layout.in[j & 1], segment.line);
    write(segment.saved(k), in.get(halo.source(j)));
  }
}

// The blocks that a processor must have registers for. Integers and doubles need more for each.
template <class Stored>
constexpr int kFewestBlocks = std::is_same_v<Register<Stored>, float> ? 3 : 2;

template <class Stored>
__global__ void __launch_bounds__(kThreads, kFewestBlocks<Stored>)
    lines_kernel(TORCHDWT_PARAMS LinesParams<Stored> params) {
  const Segments& p = params.segments;
  const LineLayout& layout = p.layout;
  const TileThread<Stored> me(layout.tile);
  const Segment<Stored> segment(p, me);
  const HalfLine<Stored> in(layout.in[me.rank & 1], segment.line);
  const HalfLine<Stored> out(layout.out[me.rank & 1], segment.line);

  const int64_t stop = smaller(segment.begin + p.length, 2 * layout.halo.pairs);
  for (int64_t first = segment.begin; first < stop; first += 2 * layout.span) {
    lift_tile(layout, params.steps, me, segment.exists, in, out, first, [&](int j, int body) {
      if (p.saved && j < 0) {  // the same thread will want the same j of the next tile
        const Stored sample = read(segment.saved(j));
        if (first + body < segment.end) write(segment.saved(j), read(in.at(first + body + j)));
        return sample;
      }
      if (p.saved && first + j >= segment.end) {
        return read(segment.saved(static_cast<int>(first + j - segment.end)));
      }
      return in.get(layout.halo.source(first + j));
    });
  }
}

int64_t halo_bytes(const Pass& pass, const LineLayout& layout) {
  if (!pass.in_place() || layout.takes_whole_lines()) return 0;
  return (layout.halo.before + layout.halo.after) * layout.tile.lines * size_of(pass.dtype);
}

// A wider strip uses more of each page of memory that it opens. But its halos are wider too, so the
// scratch holds those of fewer blocks, and each processor needs two.
int most_lanes(const Pass& pass, int processors) {
  constexpr int kWidestBytes = 512, kFewestInTeam = 2;
  const int64_t element = size_of(pass.dtype), budget = scratch_budget(pass.samples() * element);
  int lanes = static_cast<int>(std::min<int64_t>(kWidestBytes / element, kThreads / kFewestInTeam));
  for (; lanes > kWarp; lanes /= 2) {
    const LineLayout layout(pass, kPacked, lanes);
    const int64_t strips = ceil_div(pass.batch_count(), layout.tile.lines);
    const int64_t saved = strips * halo_bytes(pass, layout);  // for one segment of each
    const int64_t segments = ceil_div(layout.halo.pairs, layout.span);
    if (saved > 0 && strips * std::min(budget / saved, segments) >= 2 * processors) break;
  }
  return lanes;
}

class Lines : public Kernel {
 public:
  Lines(const Pass& pass, int chunk, int processors)
      : pass_(pass), chunk_(chunk), layout_(pass, chunk, most_lanes(pass, processors)) {
    const Halo& halo = layout_.halo;
    const int64_t element = size_of(pass.dtype);
    saved_bytes_ = halo_bytes(pass, layout_);
    const int64_t budget = scratch_budget(pass.samples() * element);
    const int64_t affordable =
        saved_bytes_ ? std::max<int64_t>(budget / saved_bytes_, 1) : INT32_MAX;

    // As many segments as fill the device, if the scratch can hold their halos. If it cannot even
    // with one for each strip, the strips take several launches.
    strips_ = ceil_div(pass.batch_count(), layout_.tile.lines);
    const int64_t blocks = std::min<int64_t>(affordable, kBlocksPerProcessor * processors);
    const int64_t tiles = ceil_div(halo.pairs, layout_.span);
    tiles_ = ceil_div(tiles, std::max<int64_t>(blocks / strips_, 1));
    segments_ = ceil_div(tiles, tiles_);
    const int64_t launches = ceil_div(strips_, affordable / segments_);
    strips_at_once_ = ceil_div(strips_, launches);
  }

  int64_t workspace() const override { return strips_at_once_ * segments_ * saved_bytes_; }

  void run(const Addresses* addresses, char* workspace, const Executor& executor) const override {
    Segments p{.layout = layout_,
               .length = 2 * tiles_ * layout_.span,
               .first_strip = 0,
               .strips = {},
               .saved = saved_bytes_ ? workspace : nullptr};
    p.layout.locate(pass_, chunk_, *addresses);
    const LineTile& tile = layout_.tile;
    for (; p.first_strip < strips_; p.first_strip += strips_at_once_) {
      p.strips = Divisor(std::min(strips_at_once_, strips_ - p.first_strip));
      const int64_t blocks = p.strips.value * segments_;
      visit(pass_.dtype, [&]<class Stored>(Stored) {
        if (p.saved) launch(executor, save_halos_kernel<Stored>, blocks, tile.threads(), 0, p);
        launch(executor, lines_kernel<Stored>, blocks, tile.threads(), tile.bytes,
               {p, Steps<Stored>(pass_.axes[0])});
      });
    }
  }

 private:
  static constexpr int kBlocksPerProcessor = 16;  // enough that the last wave matters little

  Pass pass_;
  int chunk_;
  LineLayout layout_;
  int64_t saved_bytes_;  // of a block
  int64_t tiles_;        // in a segment
  int64_t segments_;     // in a line
  int64_t strips_, strips_at_once_;
};

}  // namespace

int chunk_of_lines(const Pass& pass, int processors) {
  return LineLayout(pass, kPacked, most_lanes(pass, processors)).span;
}

std::unique_ptr<Kernel> prepare_lines(const Pass& pass, int chunk, int processors) {
  return std::make_unique<Lines>(pass, chunk, processors);
}

}  // namespace torchdwt::cuda
