// What all kernels share: launches, memory accesses and indices.
//
// A kernel takes one plain struct. Taps, steps and cycle leaders travel in it, so a call copies
// nothing to the device, never waits for it, and can be captured in a graph.
//
// Words that recur: a *line* is the samples along one axis, and a *slot* is the place of one of
// them in shared memory. A *team* is the threads that share out a line, and *lanes* are lines that
// lie side by side in memory, closer than their own samples.
#pragma once

#include <cuda_runtime.h>

#include <algorithm>
#include <bit>
#include <cstdint>
#include <stdexcept>
#include <string>

#include "core/require.h"
#include "cuda/backend.h"
#include "cuda/hardware.h"

// The emulator defines this, to check each access for bounds, alignment and races.
#ifndef TORCHDWT_TRACE
#define TORCHDWT_TRACE(address, written)
#endif

// Lets a kernel index its parameters without copying them, on devices that can.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 700
#define TORCHDWT_PARAMS const __grid_constant__
#else
#define TORCHDWT_PARAMS const
#endif

namespace torchdwt::cuda {

constexpr int kThreads = 256;  // the most in a block, unless a kernel names its own limit

extern __shared__ __align__(16) char shared_memory[];

// Every access to global or shared memory goes through these two, so that the emulator sees it.
template <class T>
__device__ __forceinline__ T read(const T* address) {
  TORCHDWT_TRACE(address, false);
  return *address;
}

template <class T>
__device__ __forceinline__ void write(T* address, T value) {
  TORCHDWT_TRACE(address, true);
  *address = value;
}

// N neighbours that one instruction moves. Their address must be a multiple of their size.
template <class T, int N>
struct alignas(sizeof(T) * N) Vector {
  static_assert(sizeof(T) * N <= kVectorBytes);
  T at[N];
};

template <int N, class T>
__device__ __forceinline__ Vector<T, N> read_vector(const T* address) {
  return read(reinterpret_cast<const Vector<T, N>*>(address));
}

template <class T, int N>
__device__ __forceinline__ void write_vector(T* address, const Vector<T, N>& values) {
  write(reinterpret_cast<Vector<T, N>*>(address), values);
}

template <class T>
TORCHDWT_INLINE T smaller(T a, T b) {
  return a < b ? a : b;
}
template <class T>
TORCHDWT_INLINE T larger(T a, T b) {
  return a < b ? b : a;
}

// Divides numbers below 2^31 in two instructions: see Granlund and Montgomery, "Division by
// invariant integers using multiplication".
struct Divisor {
  uint32_t value = 1, multiplier = 1u << 31, shift = 0;

  Divisor() = default;
  explicit Divisor(int64_t divisor)
      : value(static_cast<uint32_t>(divisor)), shift(std::bit_width(value - 1)) {
    multiplier = static_cast<uint32_t>(ceil_div(int64_t{1} << (31 + shift), divisor));
  }

  __device__ __forceinline__ uint32_t quotient(uint32_t n) const {
    return __umulhi(2 * n, multiplier) >> shift;
  }
};

// Returns n % d and leaves n / d in n.
__device__ __forceinline__ uint32_t take(uint32_t& n, const Divisor& d) {
  const uint32_t quotient = d.quotient(n), rest = n - quotient * d.value;
  n = quotient;
  return rest;
}

// The same by a real division, which is many times slower, above all if the numbers need 64 bits.
__device__ __forceinline__ int64_t take(int64_t& n, int64_t d) {
  const int64_t quotient =
      (n | d) >> 32 ? n / d : static_cast<uint32_t>(n) / static_cast<uint32_t>(d);
  const int64_t rest = n - quotient * d;
  n = quotient;
  return rest;
}

// Finds a line by its index among the batch dims of one array, which are listed innermost first.
// There is room for one more dim than a pass has, because the columns of a plane count as one.
struct Batch {
  int rank = 0;
  int64_t count = 1;
  int64_t size[kMaxBatchDims + 1] = {}, stride[kMaxBatchDims + 1] = {};

  void add_outer(int64_t entries, int64_t step) {
    if (entries == 1) return;
    size[rank] = entries;
    stride[rank] = step;
    ++rank;
    count *= entries;
  }

  __device__ __forceinline__ int64_t offset(int64_t index) const {
    int64_t total = 0;
#pragma unroll 1
    for (int d = 0; d + 1 < rank; ++d) total += take(index, size[d]) * stride[d];
    return rank ? total + index * stride[rank - 1] : 0;
  }
};

inline Batch batch_of(const Pass& pass, const Array& array) {
  Batch batch;
  for (int d = static_cast<int>(pass.batch_size.size()) - 1; d >= 0; --d) {
    batch.add_outer(pass.batch_size[d], array.batch_stride[d]);
  }
  return batch;
}

template <class Params>
void launch(const Executor& executor, void (*kernel)(Params), int64_t blocks, int threads,
            int64_t shared_bytes, Params params) {
  static_assert(sizeof(Params) <= 4096 && std::is_trivially_copyable_v<Params>);
  require(blocks <= INT32_MAX, "the tensor needs more blocks than a grid can have");
  cudaLaunchConfig_t config{};
  config.gridDim = dim3(static_cast<unsigned>(blocks));
  config.blockDim = dim3(threads);
  config.dynamicSmemBytes = static_cast<size_t>(shared_bytes);
  config.stream = static_cast<cudaStream_t>(executor.stream);
  const cudaError_t error = cudaLaunchKernelEx(&config, kernel, params);
  if (error == cudaSuccess) return;
  cudaGetLastError();  // or the next caller's check would report it too
  throw std::runtime_error(std::string("torchdwt: a CUDA launch failed: ") +
                           cudaGetErrorString(error));
}

}  // namespace torchdwt::cuda
