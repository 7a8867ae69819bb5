// Gives CUDA's language and launch call a meaning on the host, so that kernels and launchers
// compile unchanged with this folder first on the include path. emulator.cpp runs them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <functional>

#define __global__
#define __device__
#define __host__
#define __shared__
#define __forceinline__ inline __attribute__((always_inline))
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __launch_bounds__(...)

struct dim3 {
  unsigned x, y, z;
  dim3(unsigned x = 1, unsigned y = 1, unsigned z = 1) : x(x), y(y), z(z) {}
};
extern dim3 threadIdx, blockIdx, blockDim;

using cudaStream_t = void*;
using cudaError_t = const char*;
constexpr cudaError_t cudaSuccess = nullptr;
inline cudaError_t cudaGetLastError() { return cudaSuccess; }
inline const char* cudaGetErrorString(cudaError_t error) { return error; }

namespace emulator {

// Mirrored by Settings and Counts in __init__.py.
struct Settings {
  int64_t order;       // of blocks, warps and lanes: 0 ascending, 1 descending, else a seed
  int64_t watch;       // look for races
  int64_t profile;     // count sectors and bank conflicts
  int64_t only_last;   // if not 0, run only this many blocks, at the end of each grid
  int64_t processors;  // that the device claims to have
};
struct Counts {
  int64_t launches, blocks, fewest_blocks;
  int64_t accesses, bytes, sectors;        // of global memory
  int64_t shared_requests, shared_cycles;  // equal when no bank conflicts
  int64_t scratch, peak_scratch;           // bytes
};
extern "C" Settings emulator_settings;
extern "C" Counts emulator_counts;

// Kernels may touch only memory that is mapped, in elements of at least `granule` bytes.
void map(const void* begin, int64_t bytes, int64_t granule);
void unmap(const void* begin);

cudaError_t launch(const std::function<void()>& thread, dim3 grid, dim3 block, size_t shared,
                   size_t parameters);
void barrier();
uint64_t shuffle_up(unsigned mask, uint64_t value, unsigned delta);
void trace(const void* address, int bytes, bool written);

}  // namespace emulator

#define TORCHDWT_TRACE(address, written) ::emulator::trace(address, sizeof *address, written)

inline void __syncthreads() { emulator::barrier(); }

template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned delta) {
  uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  bits = emulator::shuffle_up(mask, bits, delta);
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

struct cudaLaunchConfig_t {
  dim3 gridDim, blockDim;
  size_t dynamicSmemBytes;
  cudaStream_t stream;
};

template <class Params>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Params),
                               const Params& params) {
  return emulator::launch([&] { kernel(params); }, config->gridDim, config->blockDim,
                          config->dynamicSmemBytes, sizeof params);
}
