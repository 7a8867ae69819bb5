// Moves the tiles of cascade.cu and planes.cu between tensors and shared memory. Only this part of
// those kernels knows the dtype, so one instance serves float32, float16 and bfloat16.
#pragma once

#include <cuda_pipeline_primitives.h>

#include "cuda/convert.cuh"
#include "cuda/tiling.h"

namespace torchdwt::cuda {

// Before sm_80 a copy to shared memory goes through registers, and await_tile() is just a barrier.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ < 800
constexpr bool kCopiesAsync = false;
#else
constexpr bool kCopiesAsync = true;
#endif

// A cheaper Divisor, for the index of a thread or a job. The product of the two numbers must be
// below 2^20, and their quotient below 2^12.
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

// A faster Batch, for fewer than 2^31 entries. It leaves out the innermost `skipped` dims.
struct Entries {
  int inner_dims = 0;  // all but the outermost, whose size is not needed
  Divisor size[kMaxBatchDims - 1];
  int64_t stride[kMaxBatchDims] = {};

  Entries() = default;
  Entries(const Pass& pass, const Array& array, int skipped = 0) {
    const int rank = static_cast<int>(pass.batch_size.size()) - skipped;
    inner_dims = std::max(rank - 1, 0);
    for (int d = 0; d < rank; ++d) {
      if (d < inner_dims) size[d] = Divisor(pass.batch_size[rank - 1 - d]);
      stride[d] = array.batch_stride[rank - 1 - d];
    }
  }

  __device__ __forceinline__ int64_t offset(uint32_t entry) const {
    int64_t total = 0;
    TORCHDWT_UNROLL for (int d = 0; d + 1 < kMaxBatchDims; ++d) {
      if (d == inner_dims) return total + entry * stride[d];
      total += take(entry, size[d]) * stride[d];
    }
    return total + entry * stride[kMaxBatchDims - 1];
  }
};

// What one thread moves: `count` vectors, at equal steps in both memories. Steps count elements.
template <class T>
struct Strip {
  T* shared;
  int shared_step;
  char* data;  // null if the array is missing
  int64_t start;
  uint32_t step;  // 32 bits must also hold it in bytes
  int count;
};

// Calls burst(size, shared, global) with sizes of 8, 4, 2 and 1 that add up to the strip. They are
// constants, so a burst is unrolled and none of its accesses needs a bounds test. global(k) is the
// address of its vector k.
template <class Stored, class T, class Burst>
__device__ __forceinline__ void in_bursts(const Strip<T>& strip, Burst burst) {
  T* shared = strip.shared;
  Stored* global = reinterpret_cast<Stored*>(strip.data) + strip.start;
  const auto next = [&](auto size) {
    global = settled(global);
    burst(size, shared, [&](int k) { return advanced(global, k, strip.step * sizeof(Stored)); });
    shared += size.value * strip.shared_step;
    global = advanced(global, size.value, strip.step * sizeof(Stored));
  };
  int count = strip.count;
#pragma unroll 1
  for (; count >= 8; count -= 8) next(std::integral_constant<int, 8>{});
  if (count == 0) return;
  if (count & 4) next(std::integral_constant<int, 4>{});
  if (count & 2) next(std::integral_constant<int, 2>{});
  if (count & 1) next(std::integral_constant<int, 1>{});
}

template <int N, class Stored, class T>
__device__ __forceinline__ void fetch(const Strip<T>& s) {
  in_bursts<Stored>(s, [&](auto size, T* shared, auto global) {
    constexpr int kSize = decltype(size)::value;
    if constexpr (kCopiesAsync && std::is_same_v<Stored, T>) {
      TORCHDWT_UNROLL for (int k = 0; k < kSize; ++k) {
        __pipeline_memcpy_async(shared + k * s.shared_step, global(k), N * sizeof(T));
      }
    } else {
      Vector<T, N> values[kSize];  // so that all the loads are in flight together
      TORCHDWT_UNROLL for (int k = 0; k < kSize; ++k) { values[k] = read_widened<N>(global(k)); }
      TORCHDWT_UNROLL for (int k = 0; k < kSize; ++k) {
        write_vector(shared + k * s.shared_step, values[k]);
      }
    }
  });
}

template <int N, class Stored, class T>
__device__ __forceinline__ void store(const Strip<T>& s) {
  in_bursts<Stored>(s, [&](auto size, const T* shared, auto global) {
    TORCHDWT_UNROLL for (int k = 0; k < decltype(size)::value; ++k) {
      write_narrowed(global(k), read_vector<N>(shared + k * s.shared_step));
    }
  });
}

template <int N, class T>
__device__ __forceinline__ void clear(const Strip<T>& strip) {
#pragma unroll 1
  for (int k = 0; k < strip.count; ++k) {
    write_vector(strip.shared + k * strip.shared_step, Vector<T, N>{});
  }
}

enum class Direction { in, out };

// A missing array is zero on the way in, and dropped on the way out.
template <Direction kDirection, int N, class T>
__device__ __forceinline__ void move(const Strip<T>& strip, DType dtype) {
  const auto as = [&](auto stored) {
    if constexpr (kDirection == Direction::in) fetch<N, decltype(stored)>(strip);
    if constexpr (kDirection == Direction::out) store<N, decltype(stored)>(strip);
  };
  if (!strip.data) {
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

// The part of a sequence that a tile holds is one stretch, or two if the tile has both its ends.
// The members of a team take a stretch's elements in turn. For each stretch, this calls f(slot,
// index, count): the member's first is element `index`, and it has `count`, a team apart.
template <class F>
__device__ __forceinline__ void for_each_stretch(const Span& span, int tile, int length, int member,
                                                 const Divisor& team, F f) {
  const int begin = span.first + tile * span.step;
  const int end = smaller(begin + span.extent, span.end);
  int position = begin, shift = span.period;
  if (begin >= 0 || shift == 0) {
    position = larger(begin, 0);
    shift = 0;
  }
#pragma unroll 1
  for (;; position = shift = 0) {
    const int own = position + member, left = smaller(end, length - shift) - own;
    if (left > 0) f(own - begin, own + shift, team.quotient(left - 1) + 1);
    if (shift == 0) break;
  }
}

}  // namespace torchdwt::cuda
