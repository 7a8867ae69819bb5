// A level of planes so small that a tile would be nearly all halo. Each thread filters one plane.
//
// At this size an axis, with its mode, its folds and its carry, is a small matrix, which the host
// works out. So one kernel serves analysis and synthesis. The block moves its planes into shared
// memory together, so that accesses coalesce, and out again. A barrier lies on either side of the
// filtering.
#include "cuda/filters.h"
#include "cuda/transfer.cuh"

namespace torchdwt::cuda {
namespace {

constexpr int kSide = 8;   // the most samples or coefficients along an axis
constexpr int kDepth = 8;  // loads that a thread has in flight

template <class T>
constexpr int kBlock = 512 / sizeof(T);

template <class T>
struct TinyArray {
  char* data;
  Entries planes;
  int64_t row_stride, column_stride;
  T gain;
};

// What is read, or what is written. Coefficients count interleaved, so bit 0 of a row and of a
// column choose the band.
template <class T>
struct TinySide {
  int rows;
  SmallDivisor columns, elements;
  int together;  // the planes that the block moves at once
  int in_bands;  // 1 or 0
  TinyArray<T> arrays[4];
};

template <class T>
struct TinyParams {
  int planes;
  int row_pitch, plane_pitch;  // in shared memory
  TinySide<T> in, out;
  T matrices[2][kSide][kSide];  // [axis][output][input]
};

// A thread moves the same element of several planes, `side.together` apart.
template <Direction kDirection, class Stored, class T>
__device__ __forceinline__ void move_planes(const TinyParams<T>& p, int first, int planes) {
  const TinySide<T>& side = kDirection == Direction::in ? p.in : p.out;
  int plane = threadIdx.x;
  int row = take(plane, side.elements);
  const int column = take(row, side.columns), bit = side.in_bands;
  if (plane >= side.together) return;
  const TinyArray<T>& array = side.arrays[settled(2 * (row & bit) + (column & bit))];
  const int64_t element = (row >> bit) * array.row_stride + (column >> bit) * array.column_stride;
  Stored* const origin = settled(reinterpret_cast<Stored*>(array.data) + element);
  const auto global = [&](int k) { return origin + array.planes.offset(first + k); };
  const auto shared = [&](int k) {
    return reinterpret_cast<T*>(shared_memory) + k * p.plane_pitch + row * p.row_pitch + column;
  };

  if constexpr (kDirection == Direction::out) {
#pragma unroll 1
    for (; array.data && plane < planes; plane += side.together) {
      write_narrowed(global(plane), Vector<T, 1>{array.gain * read(shared(plane))});
    }
  } else {
#pragma unroll 1
    for (; plane < planes; plane += kDepth * side.together) {
      Stored values[kDepth] = {};
      TORCHDWT_UNROLL for (int u = 0; u < kDepth; ++u) {
        const int k = plane + u * side.together;
        if (array.data && k < planes) values[u] = read(global(k));
      }
      TORCHDWT_UNROLL for (int u = 0; u < kDepth; ++u) {
        const int k = plane + u * side.together;
        if (k < planes) write(shared(k), array.gain * widen(values[u]));
      }
    }
  }
}

// In place. A weight of zero is skipped, so that a NaN goes no further than the filters reach.
template <class T>
__device__ __forceinline__ void filter_line(const T (&matrix)[kSide][kSide], T* line, int step,
                                            int inputs, int outputs) {
  T x[kSide] = {};
  TORCHDWT_UNROLL for (int i = 0; i < kSide; ++i) {
    if (i < inputs) x[i] = read(line + i * step);
  }
  TORCHDWT_UNROLL for (int j = 0; j < kSide; ++j) {
    if (j == outputs) break;
    T sum = 0;
    TORCHDWT_UNROLL for (int i = 0; i < kSide; ++i) {
      if (i == kSide / 2 && inputs <= i) break;
      if (matrix[j][i] != 0) sum += matrix[j][i] * x[i];
    }
    write(line + j * step, sum);
  }
}

template <class Stored>
__global__ void __launch_bounds__(kBlock<Compute<Stored>>, 8)
    tiny_planes_kernel(TORCHDWT_PARAMS TinyParams<Compute<Stored>> p) {
  using T = Compute<Stored>;
  const int first = blockIdx.x * kBlock<T>, planes = smaller(p.planes - first, int{kBlock<T>});
  move_planes<Direction::in, Stored>(p, first, planes);
  __syncthreads();
  if (static_cast<int>(threadIdx.x) < planes) {
    T* const plane = reinterpret_cast<T*>(shared_memory) + threadIdx.x * p.plane_pitch;
#pragma unroll 1
    for (int column = 0; column < p.in.columns.value; ++column) {
      filter_line(p.matrices[0], plane + column, p.row_pitch, p.in.rows, p.out.rows);
    }
#pragma unroll 1
    for (int row = 0; row < p.out.rows; ++row) {
      filter_line(p.matrices[1], plane + row * p.row_pitch, 1, p.in.columns.value,
                  p.out.columns.value);
    }
  }
  __syncthreads();
  move_planes<Direction::out, Stored>(p, first, planes);
}

using Matrix = std::array<std::array<double, kSide>, kSide>;

// Calls f(index, weight) for each sample that sample j of a sequence of n is made from.
template <class F>
void for_each_source(Mode mode, int64_t j, int64_t n, F f) {
  const Extension e = extend(mode, j, n);
  if (e.weight) f(e.index, e.weight);
  if (e.first) f(0, e.first);
  if (e.last) f(n - 1, e.last);
}

// From the definition in core/pass.h.
Matrix matrix_of(const Axis& axis, bool synthesis) {
  const Taps& taps = axis.taps;
  const int64_t inputs = axis.extended_length(synthesis),
                outputs = axis.extended_length(!synthesis);
  const Mode extends = axis.folds ? Mode::zero : axis.mode;
  const Mode folds = axis.folds ? axis.mode : Mode::zero;
  const int64_t reach = taps.length + std::abs(taps.offset);
  Matrix matrix{};
  for (int64_t coefficient = -reach; coefficient < kSide + reach; ++coefficient) {
    for (int64_t k = 0; k < taps.length; ++k) {
      const int64_t sample = (coefficient & ~1) + k + taps.offset;
      const double tap = taps.values[(coefficient & 1) * taps.length + k];
      for_each_source(folds, synthesis ? sample : coefficient, outputs, [&](int64_t j, int64_t a) {
        for_each_source(extends, synthesis ? coefficient : sample, inputs,
                        [&](int64_t i, int64_t b) { matrix[j][i] += a * b * tap; });
      });
    }
  }
  if (axis.carry != 0) matrix[outputs][inputs] = axis.carry;
  return matrix;
}

template <class Stored>
class TinyPlanes : public Kernel {
 public:
  explicit TinyPlanes(const Pass& pass) : synthesis_(pass.synthesis()) {
    TinyParams<T>& p = params_;
    p.planes = static_cast<int>(pass.batch_count());
    p.in = side_of(pass, synthesis_);
    p.out = side_of(pass, !synthesis_);
    p.row_pitch = std::max(p.in.columns.value, p.out.columns.value);
    p.plane_pitch = std::max(p.in.rows, p.out.rows) * p.row_pitch | 1;  // odd, for the banks
    for (int axis = 0; axis < 2; ++axis) {
      const Matrix matrix = matrix_of(pass.axes[axis], synthesis_);
      for (int j = 0; j < kSide; ++j) std::ranges::copy(matrix[j], p.matrices[axis][j]);
    }
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    TinyParams<T> p = params_;
    (synthesis_ ? p.out : p.in).arrays[0].data = addresses->signal;
    for (int k = 0; k < 4; ++k) (synthesis_ ? p.in : p.out).arrays[k].data = addresses->bands[k];
    launch(executor, tiny_planes_kernel<Stored>, ceil_div(p.planes, kBlock<T>), kBlock<T>,
           kBlock<T> * p.plane_pitch * sizeof(T), p);
  }

 private:
  using T = Compute<Stored>;

  static TinySide<T> side_of(const Pass& pass, bool bands) {
    const int64_t rows = pass.axes[0].input_length(bands),
                  columns = pass.axes[1].input_length(bands);
    TinySide<T> side{.rows = static_cast<int>(rows),
                     .columns = SmallDivisor(columns),
                     .elements = SmallDivisor(rows * columns),
                     .together = static_cast<int>(kBlock<T> / (rows * columns)),
                     .in_bands = bands,
                     .arrays = {}};
    for (int k = 0; k < (bands ? 4 : 1); ++k) {
      const Array& array = bands ? pass.bands[k] : pass.signal;
      side.arrays[k] = {nullptr, Entries(pass, array), array.axis_stride[0], array.axis_stride[1],
                        static_cast<T>(bands ? array.gain : 1)};
    }
    return side;
  }

  bool synthesis_;
  TinyParams<T> params_{};
};

bool is_tiny(const Axis& axis) {
  return can_tile(axis) && !axis.taps.values.empty() &&
         std::max(axis.signal_length, axis.coefficient_length) <= kSide;
}

}  // namespace

std::unique_ptr<Kernel> prepare_tiny_planes(const Pass& pass) {
  std::unique_ptr<Kernel> kernel;
  if (!std::ranges::all_of(pass.axes, is_tiny) || pass.batch_count() > INT32_MAX) return kernel;
  visit_floating(pass.dtype, [&](auto stored) {
    kernel = std::make_unique<TinyPlanes<decltype(stored)>>(pass);
  });
  return kernel;
}

}  // namespace torchdwt::cuda
