// One long axis in place: the paper's chunk generation, with the steps fused in.
//
// A block owns a stretch of `width` lines and slides along it, a tile at a time. It never reads
// outside its stretch: a first launch copies the rows on either side of every stretch into scratch.
// Before a tile is stored, the inputs that the next tile needs from it replace those copies.
#include "cuda/launchers.cuh"
#include "cuda/segment.cuh"

namespace torchdwt::cuda {
namespace {

template <class Stored>
struct StreamParams {
  Steps<Compute<Stored>, kMaxInstructions> steps;
  Stored* data;
  Batch batch;
  int64_t stride, lane_stride, lanes;
  bool synthesis;
  int width, span, groups, chunk;
  int before, after;           // rows that a stretch needs on each side
  int64_t stretch, stretches;  // pairs in one, and how many a line has
  int64_t first_strip;         // of this launch; a strip is `width` lanes of one batch entry
  Compute<Stored>* edges;      // [block][before + after][width]
};

// This thread's line and stretch.
template <class Stored>
struct Place {
  using T = Compute<Stored>;

  __device__ __forceinline__ explicit Place(const StreamParams<Stored>& p) {
    int64_t index = blockIdx.x;
    first = take(index, p.stretches) * p.stretch;
    last = smaller(first + p.stretch, p.steps.pairs);
    end = smaller(2 * last, p.steps.extended);
    index += p.first_strip;
    const int64_t lane = take(index, ceil_div(p.lanes, p.width)) * p.width + threadIdx.x % p.width;
    active = lane < p.lanes;
    Stored* data = p.data + p.batch.offset(index) + (active ? lane : 0) * p.lane_stride;
    in = Line<Stored>::chunked(data, p.stride, p.synthesis ? p.chunk : 1, p.steps.length);
    out = Line<Stored>::chunked(data, p.stride, p.synthesis ? 1 : p.chunk, p.steps.length);
    edges = p.edges + int64_t{blockIdx.x} * (p.before + p.after) * p.width + threadIdx.x % p.width;
  }

  int64_t first, last;  // output pairs
  int64_t end;          // of the positions that the stretch may read
  bool active;
  Line<Stored> in, out;
  T* edges;
};

template <class Stored>
__global__ void __launch_bounds__(kMostThreads, 1)
    save_edges_kernel(TORCHDWT_PARAMS StreamParams<Stored> p) {
  const Place<Stored> place(p);
  for (int k = threadIdx.x / p.width; place.active && k < p.before + p.after;
       k += blockDim.x / p.width) {
    const int64_t j = k - p.before + (k < p.before ? 2 * place.first : place.end);
    write(place.edges + k * p.width,
          place.in.get(extend(p.steps.mode, j, p.steps.extended), p.steps.extended));
  }
}

template <class Stored>
__global__ void __launch_bounds__(kMostThreads, 1)
    stream_kernel(TORCHDWT_PARAMS StreamParams<Stored> p) {
  const Place<Stored> place(p);
  const Segment<Stored, kMaxInstructions> segment(p.steps, p.width);
  const int tile = p.span * p.groups;
  for (int64_t first = place.first; first < place.last; first += tile) {
    const Pieces pieces{1, p.span + p.steps.delays, first + segment.group() * p.span};
    const Pieces own{place.active && pieces.first < place.last, pieces.pitch, pieces.first};
    const auto other = [&](int, int64_t pair, int half) {
      if (p.steps.is_carry(pair)) return place.in.get(p.steps.source(pair, half), p.steps.extended);
      const int64_t j = 2 * pair + p.steps.phase + half;
      return read(place.edges + (p.before + j - (j < 2 * first ? 2 * first : place.end)) * p.width);
    };
    segment.load(own, 2 * first, place.end, [&](int) { return place.in; }, other);
    __syncthreads();
    const bool more = place.active && first + tile < place.last;
    for (int k = threadIdx.x / p.width; more && k < p.before; k += blockDim.x / p.width) {
      const int64_t j = 2 * (first + tile) - p.before + k;
      write(place.edges + k * p.width, place.in.half(j).get(j));
    }
    segment.transform(pieces);
    __syncthreads();
    segment.store(own, [&](int) { return place.out; });
    __syncthreads();
  }
}

}  // namespace

void stream_lines(const Pass& pass, int chunk, const Device& device) {
  const LineLayout layout(pass);
  visit(pass.dtype, [&](auto stored) {
    using Stored = decltype(stored);
    using T = Compute<Stored>;
    const auto steps = steps_of<Stored, kMaxInstructions>(pass.axes[0], pass.synthesis);
    StreamParams<Stored> p{steps,
                           reinterpret_cast<Stored*>(pass.signal.data),
                           batch_of(pass, pass.signal, layout.has_lanes),
                           pass.signal.axis_stride[0],
                           layout.lane_stride(pass.signal),
                           layout.lanes,
                           pass.synthesis,
                           layout.width,
                           layout.span,
                           layout.groups,
                           chunk,
                           std::max(2 * steps.delays - steps.phase, 0),
                           steps.phase + (steps.extended & 1 ? 1 : 0),
                           0,
                           0,
                           0,
                           nullptr};
    const int64_t strips = p.batch.count * ceil_div(p.lanes, p.width);
    const int64_t block_bytes = std::max(p.before + p.after, 1) * p.width * sizeof(T);
    const int64_t blocks =
        std::max<int64_t>(scratch_budget(pass) / block_bytes, 1);  // in one launch
    const int64_t wanted =
        std::clamp<int64_t>(blocks / strips, 1, ceil_div(4 * kEnoughBlocks, strips));
    p.stretch = round_up(ceil_div(steps.pairs, wanted), p.span * p.groups);
    p.stretches = ceil_div(steps.pairs, p.stretch);
    const int64_t strips_at_once = std::min(strips, blocks / p.stretches);
    const auto edges = device.allocate(strips_at_once * p.stretches * block_bytes);
    p.edges = static_cast<T*>(edges.get());
    const int warps = p.groups * p.width;
    for (; p.first_strip < strips; p.first_strip += strips_at_once) {
      const int64_t grid = std::min(strips_at_once, strips - p.first_strip) * p.stretches;
      if (p.before + p.after) launch(device, save_edges_kernel<Stored>, grid, kThreads, 0, p);
      launch(device, stream_kernel<Stored>, grid, warps * kWarp,
             warps * segment_pitch(p.width) * sizeof(T), p);
    }
  });
}

}  // namespace torchdwt::cuda
