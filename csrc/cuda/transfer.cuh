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
    int64_t total = 0;
    int d = 0;
#pragma unroll 1
    for (; d < inner_dims; ++d) total += take(entry, size[d]) * bytes[d];
    return total + entry * bytes[d];
  }
};

// `count` vectors, at equal steps in both memories.
template <class T>
struct Strip {
  T* shared;
  int shared_step;  // elements
  char* global;
  int global_step;  // bytes
  int count;

  __device__ __forceinline__ void skip(int steps) {
    shared += steps * shared_step;
    global = advanced(global, steps, global_step);
    count -= steps;
  }
};

// A thread issues this many loads before it waits for the first.
constexpr int kBurst = 8;

template <int N, class Stored, class T>
__device__ __forceinline__ void fetch(Strip<T> s) {
  if constexpr (kCopiesAsync && std::is_same_v<Stored, T>) {
    const auto copy = [&](int k) {
      __pipeline_memcpy_async(s.shared + k * s.shared_step, advanced(s.global, k, s.global_step),
                              N * sizeof(T));
    };
#pragma unroll 1
    for (; s.count >= kBurst; s.skip(kBurst)) {
      TORCHDWT_UNROLL for (int k = 0; k < kBurst; ++k) copy(k);
    }
#pragma unroll 1
    for (; s.count > 0; s.skip(1)) copy(0);
  } else {
#pragma unroll 1
    for (; s.count > 0; s.skip(kBurst)) {
      Vector<T, N> values[kBurst];
      TORCHDWT_UNROLL for (int k = 0; k < kBurst; ++k) {
        const char* from = advanced(s.global, smaller(k, s.count - 1), s.global_step);
        if (k < s.count) values[k] = read_widened<N>(reinterpret_cast<const Stored*>(from));
      }
      TORCHDWT_UNROLL for (int k = 0; k < kBurst; ++k) {
        if (k < s.count) write_vector(s.shared + k * s.shared_step, values[k]);
      }
    }
  }
}

template <int N, class Stored, class T>
__device__ __forceinline__ void store(Strip<T> s) {
  const auto copy = [&](int k) {
    write_narrowed(reinterpret_cast<Stored*>(advanced(s.global, k, s.global_step)),
                   read_vector<N>(s.shared + k * s.shared_step));
  };
#pragma unroll 1
  for (; s.count >= kBurst; s.skip(kBurst)) {
    TORCHDWT_UNROLL for (int k = 0; k < kBurst; ++k) copy(k);
  }
#pragma unroll 1
  for (; s.count > 0; s.skip(1)) copy(0);
}

template <int N, class T>
__device__ __forceinline__ void clear(Strip<T> s) {
#pragma unroll 1
  for (; s.count > 0; --s.count, s.shared += s.shared_step) write_vector(s.shared, Vector<T, N>{});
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
