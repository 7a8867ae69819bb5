// The ground that all kernels stand on: launches, memory accesses and batch indices.
//
// A kernel takes one plain struct. Programs and cycle leaders travel in it, so a call copies
// nothing to the device, never waits for it, and can be captured in a graph.
#pragma once

#include <stdexcept>
#include <string>

#include "core/arguments.h"
#include "cuda/device.h"

// The emulator's window on memory.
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

constexpr int kWarp = 32;
constexpr int kThreads = 256;
// Large kernels also name their fewest blocks on a processor, or ptxas spills to fit one more.
constexpr int kMostThreads = 512;
constexpr int64_t kSharedBytes = 48 << 10;  // what every device offers a block unasked
constexpr int64_t kEnoughBlocks = 1024;     // to fill the largest device
constexpr int kMaxBatchDims = 4;

extern __shared__ __align__(16) char shared_memory[];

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

template <class T>
TORCHDWT_INLINE T smaller(T a, T b) {
  return a < b ? a : b;
}
template <class T>
TORCHDWT_INLINE T larger(T a, T b) {
  return a < b ? b : a;
}

// Returns n % d and leaves n / d in n. 64-bit division is several times slower, and seldom needed.
__device__ __forceinline__ int64_t take(int64_t& n, int64_t d) {
  const int64_t quotient =
      (n | d) >> 32 ? n / d : static_cast<uint32_t>(n) / static_cast<uint32_t>(d);
  const int64_t rest = n - quotient * d;
  n = quotient;
  return rest;
}

// Some batch dims of one array, innermost first.
struct Batch {
  int rank = 0;
  int64_t count = 1;
  int64_t size[kMaxBatchDims + 1] = {}, stride[kMaxBatchDims + 1] = {};

  void add_outer(int64_t entries, int64_t step) {
    if (entries == 1) return;
    size[rank] = entries, stride[rank++] = step;
    count *= entries;
  }

  __device__ __forceinline__ int64_t offset(int64_t index) const {
    int64_t total = 0;
#pragma unroll 1
    for (int d = 0; d + 1 < rank; ++d) total += take(index, size[d]) * stride[d];
    return rank ? total + index * stride[rank - 1] : 0;
  }
};

// The batch dims of a pass, without the innermost `skipped`.
inline Batch batch_of(const Pass& pass, const Array& array, int skipped = 0) {
  Batch batch;
  for (int d = static_cast<int>(pass.batch_size.size()) - 1 - skipped; d >= 0; --d) {
    batch.add_outer(pass.batch_size[d], array.batch_stride[d]);
  }
  return batch;
}

// The scratch that an in-place pass allows itself: under 1% of any large tensor.
inline int64_t scratch_budget(const Pass& pass) {
  int64_t bytes = size_of(pass.dtype);
  for (const int64_t size : pass.batch_size) bytes *= size;
  for (const Axis& axis : pass.axes) bytes *= axis.signal_length;
  return std::max<int64_t>(bytes / 112, 590'000);
}

template <class Params>
void launch(const Device& device, void (*kernel)(Params), int64_t blocks, int threads,
            int64_t shared_bytes, Params params) {
  static_assert(sizeof(Params) <= 4096 && std::is_trivially_copyable_v<Params>);
  require(blocks <= INT32_MAX, "the tensor needs more blocks than a grid can have");
  cudaLaunchConfig_t config{};
  config.gridDim = dim3(static_cast<unsigned>(blocks)), config.blockDim = dim3(threads);
  config.dynamicSmemBytes = static_cast<size_t>(shared_bytes), config.stream = device.stream;
  const cudaError_t error = cudaLaunchKernelEx(&config, kernel, params);
  if (error == cudaSuccess) return;
  cudaGetLastError();  // or the next caller's check would report it too
  throw std::runtime_error(std::string("torchdwt: a CUDA launch failed: ") +
                           cudaGetErrorString(error));
}

}  // namespace torchdwt::cuda
