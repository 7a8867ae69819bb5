// Moves tiles between tensors and shared memory. Only this part of a tiled kernel knows the dtype:
// one instance serves float32 and both halves.
#pragma once

#include <cuda_pipeline_primitives.h>

#include "cuda/convert.cuh"
#include "cuda/tiling.h"

namespace torchdwt::cuda {

#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 800
constexpr bool kCopiesAsync = false;
#else
constexpr bool kCopiesAsync = true;
#endif

// Divides the index of a thread or a job, which is below 4096, by up to 256 or so: their product must
// stay below 2^20.
struct SmallDivisor {
  int value = 1, negated = -1;
  uint32_t multiplier = 1 << 20;

  SmallDivisor() = default;
  explicit SmallDivisor(int64_t divisor)
      : value(static_cast<int>(divisor)),
        negated(-value),
        multiplier(static_cast<uint32_t>(ceil_div(1 << 20, divisor))) {}
};

__device__ __forceinline__ int take(int& n, const SmallDivisor& d) {
  const int quotient = n * d.multiplier >> 20, rest = n + quotient * d.negated;
  n = quotient;
  return rest;
}

// The batch dims of one array, innermost first, for fewer than 2^31 entries.
struct Entries {
  int inner_dims = 0;  // all but the outermost, whose size is not needed
  Divisor size[kMaxBatchDims - 1];
  int64_t bytes[kMaxBatchDims] = {};

  Entries() = default;
  Entries(const Pass& pass, const Array& array, int skipped = 0) {
    const int rank = static_cast<int>(pass.batch_size.size()) - skipped;
    inner_dims = std::max(rank - 1, 0);
    for (int d = 0; d < rank; ++d) {
      if (d < inner_dims) size[d] = Divisor(pass.batch_size[rank - 1 - d]);
      bytes[d] = array.batch_stride[rank - 1 - d] * size_of(pass.dtype);
    }
  }

  __device__ __forceinline__ int64_t offset(uint32_t entry) const {
    if (inner_dims == 0) return entry * bytes[0];
    int64_t total = 0;
    int d = 0;
#pragma unroll 1
    for (; d < inner_dims; ++d) total += take(entry, size[d]) * bytes[d];
    return total + entry * bytes[d];
  }
};

// One member's share of what a team moves: `count` vectors, `team` apart.
template <class T>
struct Strip {
  T* shared;
  int shared_step;  // elements, for the whole team
  char* global;
  int stride, team;  // bytes, for one of its members
  int count;

  __device__ __forceinline__ void next() {
    shared += shared_step;
    global = advanced(global, team, stride);
  }
};

// Calls burst(size) with constant sizes that add up to `count`, so that no access needs a test.
template <class Burst>
__device__ __forceinline__ void in_bursts(int count, Burst burst) {
#pragma unroll 1
  for (; count >= 8; count -= 8) burst(std::integral_constant<int, 8>{});
  if (count & 4) burst(std::integral_constant<int, 4>{});
  if (count & 2) burst(std::integral_constant<int, 2>{});
  if (count & 1) burst(std::integral_constant<int, 1>{});
}

template <int N, class Stored, class T>
__device__ __forceinline__ void fetch(Strip<T> s) {
  in_bursts(s.count, [&](auto size) {
    constexpr int kSize = decltype(size)::value;
    if constexpr (kCopiesAsync && std::is_same_v<Stored, T>) {
      TORCHDWT_UNROLL for (int k = 0; k < kSize; ++k, s.next()) {
        __pipeline_memcpy_async(s.shared, s.global, N * sizeof(T));
      }
    } else {
      T* const first = s.shared;
      Vector<T, N> values[kSize];  // all are asked for before the first is waited for
      TORCHDWT_UNROLL for (int k = 0; k < kSize; ++k, s.next()) {
        values[k] = read_widened<N>(reinterpret_cast<const Stored*>(s.global));
      }
      TORCHDWT_UNROLL for (int k = 0; k < kSize; ++k) write_vector(first + k * s.shared_step, values[k]);
    }
  });
}

template <int N, class Stored, class T>
__device__ __forceinline__ void store(Strip<T> s) {
  in_bursts(s.count, [&](auto size) {
    TORCHDWT_UNROLL for (int k = 0; k < decltype(size)::value; ++k, s.next()) {
      write_narrowed(reinterpret_cast<Stored*>(s.global), read_vector<N>(s.shared));
    }
  });
}

template <int N, class T>
__device__ __forceinline__ void clear(Strip<T> s) {
#pragma unroll 1
  for (; s.count > 0; --s.count, s.next()) write_vector(s.shared, Vector<T, N>{});
}

enum class Direction { in, out };

// A missing array is zero on the way in, and dropped on the way out.
template <Direction kDirection, int N, class T>
__device__ __forceinline__ void move(const Strip<T>& strip, DType dtype, bool missing) {
  const auto as = [&](auto stored) {
    if constexpr (kDirection == Direction::in) fetch<N, decltype(stored)>(strip);
    if constexpr (kDirection == Direction::out) store<N, decltype(stored)>(strip);
  };
  if (missing) {
    if constexpr (kDirection == Direction::in) clear<N>(strip);
  } else if (sizeof(T) == 8 || dtype == DType::float32) {
    as(T{});
  } else if constexpr (sizeof(T) == 4) {
    dtype == DType::float16 ? as(Float16{}) : as(BFloat16{});
  }
}

// Once every thread has called this, all that they moved in is in shared memory.
__device__ __forceinline__ void await_tile() {
  __pipeline_commit();
  __pipeline_wait_prior(0);
  __syncthreads();
}

// A team shares out the positions of a tile that a sequence of `length` has: one stretch, or two
// across the gap. Calls f(slot, index, count) with this member's first, and how many it has.
template <class F>
__device__ __forceinline__ void for_each_stretch(const Span& span, int tile, int length, int member,
                                                 const Divisor& team, F f) {
  const int begin = span.first + tile * span.step;
  const int end = smaller(begin + span.extent, span.end);
  int shift = begin < 0 ? span.period : 0;
#pragma unroll 1
  for (;; shift = 0) {
    const int position = (shift ? begin : larger(begin, 0)) + member;
    const int left = smaller(end, length - shift) - position;
    if (left > 0) f(position - begin, position + shift, team.quotient(left - 1) + 1);
    if (shift == 0) break;
  }
}

}  // namespace torchdwt::cuda
