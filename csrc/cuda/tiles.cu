// A 2-D level out of place, in one launch.
//
// Along each side of a tile, planes lie end to end, each with its warm-up, and tiles cut that track
// anywhere, overlapping by the delays. So small planes share a tile, and one kernel serves all
// sizes. A block owns its tile's outputs. Its four phases (load, steps down, steps across, store)
// each regroup the threads, with a barrier between.
#include "cuda/launchers.cuh"
#include "cuda/steps.cuh"

namespace torchdwt::cuda {
namespace {

// Shared memory holds four planes of pairs, one for each parity of row and column. A line takes 4
// lanes down and 8 across; with an odd R, both directions then touch 32 different banks.
template <class T>
struct Tile {
  static constexpr int R = sizeof(T) == 4 ? 9 : 5;
  static constexpr int kHeight = 4 * R, kWidth = 8 * R, kThreads = 4 * kWidth;
  static constexpr int kPlane = kHeight * kWidth + 16;
  static constexpr int kValues = 4 * kPlane;
};

// A pair on a track.
struct Station {
  int64_t entry;  // of the track's batch; -1 if the pair is off the track
  int64_t pair;   // negative during the warm-up
};

template <class T>
struct Track {
  Steps<T, kMaxFusedInstructions> steps;
  int64_t entries, tiles;
  int advance;  // pairs from one tile to the next

  __device__ __forceinline__ Station station(int64_t tile, int q) const {
    int64_t entry = tile * advance + q;
    const int64_t pair = take(entry, steps.pairs + steps.delays) - steps.delays;
    return {entry < entries ? entry : -1, pair};
  }

  // The first tile has its warm-up in its own pairs; the others repeat their neighbour's last ones.
  __device__ __forceinline__ bool outputs(const Station& at, int q, int half) const {
    return at.entry >= 0 && q >= steps.delays && at.pair >= 0 && 2 * at.pair + half < steps.length;
  }

  __device__ __forceinline__ unsigned carries(int64_t tile, int first, int count) const {
    unsigned bits = 0;
    for (int r = 0; r < count && steps.carry != 0; ++r)
      bits |= unsigned{steps.is_carry(station(tile, first + r).pair)} << r;
    return bits;
  }
};

// The signal, or one band.
template <class Stored>
struct Plane {
  Stored* data;
  Compute<Stored> gain;
  int64_t row, column;  // strides
  int64_t next;         // from one entry of the horizontal track to the next
  Batch batch;          // of the vertical track
};

template <class Stored>
struct TilesParams {
  Track<Compute<Stored>> down, across;
  Plane<Stored> planes[5];  // the bands, then the signal
  bool synthesis;
};

// What a thread knows of each row pair of the tile.
struct RowInfo {
  Station station;
  int64_t offset[5];  // of its batch entry in each plane
};

template <class Stored>
class Block {
  using T = Compute<Stored>;
  using Shape = Tile<T>;
  static constexpr int R = Shape::R, kSignal = 4;

 public:
  static constexpr int kSharedBytes = Shape::kValues * sizeof(T) + Shape::kHeight * sizeof(RowInfo);

  __device__ __forceinline__ explicit Block(const TilesParams<Stored>& p)
      : p_(p), tile_y_(blockIdx.x) {
    tile_x_ = take(tile_y_, p.across.tiles);
  }

  __device__ __forceinline__ void describe_rows() const {
    for (int q = threadIdx.x; q < Shape::kHeight; q += Shape::kThreads) {
      const Station at = p_.down.station(tile_y_, q);
      write(&rows()[q].station.entry, at.entry), write(&rows()[q].station.pair, at.pair);
      for (int k = 0; k < 5; ++k)
        write(&rows()[q].offset[k], p_.planes[k].batch.offset(larger<int64_t>(at.entry, 0)));
    }
  }

  // A thread takes one column of one row parity. The modes of a synthesis keep parities, so all its
  // samples are in one band.
  __device__ __forceinline__ void load() const {
    const auto &down = p_.down.steps, &across = p_.across.steps;
    // Starting at a band's first whole sector, and wrapping round, aligns a warp's loads.
    Column own = column(p_.synthesis, p_.synthesis ? (across.delays - across.phase / 2) & 7 : 0);
    own.q %= Shape::kWidth;
    const Station x = p_.across.station(tile_x_, own.q);
    const int k = p_.synthesis
                      ? 2 * ((own.half_y + down.phase) & 1) + ((own.half_x + across.phase) & 1)
                      : kSignal;
    const Plane<Stored>& plane = p_.planes[k];
    const int shift = p_.synthesis;
    const Extension from_x = across.source(x.pair, own.half_x);
    const bool wanted = x.entry >= 0 && plane.data;
    const auto sample = [&](int q, int64_t i, int64_t j) {
      return read(plane.data + read(&rows()[q].offset[k]) + x.entry * plane.next +
                  (i >> shift) * plane.row + (j >> shift) * plane.column);
    };
    const bool plain_x = from_x.weight == 1 && from_x.first == 0 && from_x.last == 0;
#pragma unroll 1
    for (int first = 0; first < Shape::kHeight; first += R) {
      Stored values[R] = {};
      unsigned missing = 0;
      TORCHDWT_EACH_PAIR {  // the plain samples first, and unused, so that their loads overlap
        const Station y = station(first + r);
        const int64_t i = 2 * y.pair + down.phase + own.half_y;
        const bool plain = plain_x && i >= 0 && i < down.extended && !down.is_carry(y.pair);
        if (wanted && y.entry >= 0 && plain) values[r] = sample(first + r, i, from_x.index);
        missing |= unsigned{wanted && y.entry >= 0 && !plain} << r;
      }
      TORCHDWT_EACH_PAIR write(cell(own.half_y, own.half_x, first + r, own.q),
                               plane.gain * widen(values[r]));
#pragma unroll 1
      for (int q = first; missing; ++q, missing >>= 1) {
        if (!(missing & 1)) continue;
        write(cell(own.half_y, own.half_x, q, own.q),
              evaluate<T>(down.source(station(q).pair, own.half_y), down.extended, [&](int64_t i) {
                return evaluate<T>(from_x, across.extended,
                                   [&](int64_t j) { return plane.gain * widen(sample(q, i, j)); });
              }));
      }
    }
  }

  // One body for both directions keeps the code small.
  __device__ __forceinline__ void transform(bool vertical) const {
    const Track<T>& track = vertical ? p_.down : p_.across;
    const int lanes = vertical ? 4 : 8, first = threadIdx.x % lanes * R, line = threadIdx.x / lanes;
    const unsigned carries = track.carries(vertical ? tile_y_ : tile_x_, first, R);
#pragma unroll 1
    for (int half = 0; half < 2; ++half) {
      T* even = vertical ? cell(0, half, first, line) : cell(half, 0, line, first);
      run_steps<R>(track.steps, even, even + (vertical ? 2 : 1) * Shape::kPlane,
                   vertical ? Shape::kWidth : 1, carries);
    }
  }

  __device__ __forceinline__ void store() const {
    const Column own = column(!p_.synthesis, p_.across.steps.delays);
    const Station x = p_.across.station(tile_x_, own.q);
    const int k = p_.synthesis ? kSignal : 2 * own.half_y + own.half_x, shift = !p_.synthesis;
    const Plane<Stored>& plane = p_.planes[k];
    if (!plane.data || own.q >= p_.across.steps.delays + p_.across.advance ||
        !p_.across.outputs(x, own.q, own.half_x))
      return;
    Stored* data =
        plane.data + x.entry * plane.next + ((2 * x.pair + own.half_x) >> shift) * plane.column;
#pragma unroll 4
    for (int q = p_.down.steps.delays; q < Shape::kHeight; ++q) {
      const Station y = station(q);
      if (!p_.down.outputs(y, q, own.half_y)) continue;
      write(data + read(&rows()[q].offset[k]) + ((2 * y.pair + own.half_y) >> shift) * plane.row,
            narrow<Stored>(plane.gain * read(cell(own.half_y, own.half_x, q, own.q))));
    }
  }

 private:
  struct Column {
    int half_y, half_x, q;
  };

  // Neighbouring threads take neighbours in global memory, starting from pair `first`.
  __device__ __forceinline__ Column column(bool bands, int first = 0) const {
    const int x = threadIdx.x % (2 * Shape::kWidth);
    return {static_cast<int>(threadIdx.x / (2 * Shape::kWidth)), bands ? x / Shape::kWidth : x % 2,
            first + (bands ? x % Shape::kWidth : x / 2)};
  }
  __device__ __forceinline__ T* cell(int half_y, int half_x, int y, int x) const {
    return reinterpret_cast<T*>(shared_memory) + (2 * half_y + half_x) * Shape::kPlane +
           y * Shape::kWidth + x;
  }
  __device__ __forceinline__ RowInfo* rows() const {
    return reinterpret_cast<RowInfo*>(shared_memory + Shape::kValues * sizeof(T));
  }
  __device__ __forceinline__ Station station(int q) const {
    return {read(&rows()[q].station.entry), read(&rows()[q].station.pair)};
  }

  const TilesParams<Stored>& p_;
  int64_t tile_y_, tile_x_;
};

template <class Stored>
__global__ void __launch_bounds__(Tile<Compute<Stored>>::kThreads, 2)
    tiles_kernel(TORCHDWT_PARAMS TilesParams<Stored> p) {
  const Block<Stored> block(p);
  block.describe_rows();
  __syncthreads();
  block.load();
#pragma unroll 1
  for (int direction = 0; direction < 2; ++direction) {
    __syncthreads();
    block.transform(direction == 0);
  }
  __syncthreads();
  block.store();
}

template <class T>
void lay_track(Track<T>& track, int64_t entries) {
  track.entries = entries;
  track.tiles = ceil_div(entries * (track.steps.pairs + track.steps.delays) - track.steps.delays,
                         track.advance);
}

template <class Stored>
void launch_tiles(const Pass& pass, const Device& device) {
  using Shape = Tile<Compute<Stored>>;
  TilesParams<Stored> p{};
  p.synthesis = pass.synthesis;
  p.down.steps = steps_of<Stored, kMaxFusedInstructions>(pass.axes[0], pass.synthesis);
  p.across.steps = steps_of<Stored, kMaxFusedInstructions>(pass.axes[1], pass.synthesis);
  p.down.advance = Shape::kHeight - p.down.steps.delays;
  p.across.advance = (Shape::kWidth - p.across.steps.delays) / 8 * 8;  // whole sectors

  // Narrow planes lie side by side, as many as divide the innermost batch dim and fill tiles best.
  const int64_t inner = pass.batch_size.empty() ? 1 : pass.batch_size.back();
  const int64_t planes = batch_of(pass, pass.signal).count;
  const auto tiles_with = [&](int64_t abreast) {
    lay_track(p.down, planes / abreast), lay_track(p.across, abreast);
    return p.down.tiles * p.across.tiles;
  };
  int64_t abreast = 1;
  for (int64_t count = 2; count <= 64 && p.across.steps.pairs < 2 * Shape::kWidth; ++count) {
    if (inner % count == 0 && tiles_with(count) < tiles_with(abreast)) abreast = count;
  }
  for (int k = 0; k < 5; ++k) {
    const Array& array = k < 4 ? pass.bands[k] : pass.signal;
    Plane<Stored>& plane = p.planes[k];
    plane = {reinterpret_cast<Stored*>(array.data),
             factor<Compute<Stored>>(array.gain),
             array.axis_stride[0],
             array.axis_stride[1],
             inner > 1 ? array.batch_stride.back() : 0,
             {}};
    plane.batch.add_outer(inner / abreast, plane.next * abreast);
    const Batch outer = batch_of(pass, array, 1);
    for (int d = 0; d < outer.rank; ++d) plane.batch.add_outer(outer.size[d], outer.stride[d]);
  }
  const int64_t blocks = tiles_with(abreast);
  launch(device, tiles_kernel<Stored>, blocks, Shape::kThreads, Block<Stored>::kSharedBytes, p);
}

}  // namespace

void transform_tiles(const Pass& pass, const Device& device) {
  require(std::max(pass.axes[0].delays, pass.axes[1].delays) <= kMaxFusedDelays,
          "the program has too many delays for a fused CUDA pass");
  visit_floating(pass.dtype, [&](auto stored) { launch_tiles<decltype(stored)>(pass, device); });
}

}  // namespace torchdwt::cuda
