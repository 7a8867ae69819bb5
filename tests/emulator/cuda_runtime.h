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
extern dim3 threadIdx, blockIdx, blockDim, gridDim;

using cudaStream_t = void*;
using cudaError_t = const char*;
constexpr cudaError_t cudaSuccess = nullptr;
inline cudaError_t cudaGetLastError() { return cudaSuccess; }
inline const char* cudaGetErrorString(cudaError_t error) { return error; }

namespace emulator {

// Mirrored by Settings and Counts in __init__.py.
struct Settings {
  int64_t order;      // of blocks, warps and lanes: 0 ascending, 1 descending, else a seed
  int64_t watch;      // look for races
  int64_t only_last;  // if not 0, run only this many blocks, at the end of each grid
  int64_t processors, shared_bytes;  // that the device claims to have
};
struct Counts {
  int64_t launches, blocks, fewest_blocks;
  int64_t accesses, bytes;  // of global memory; a vector counts as an access for each element
  int64_t peak_scratch;     // bytes
};
extern "C" Settings emulator_settings;
extern "C" Counts emulator_counts;
extern "C" void (*emulator_on_launch)(const void* kernel);  // may be null

// Lets kernels touch some memory while it lives, in elements of at least `granule` bytes.
class Mapping {
 public:
  Mapping(const void* begin, int64_t bytes, int64_t granule);
  Mapping(const Mapping&) = delete;
  ~Mapping();
};

cudaError_t launch(const std::function<void()>& thread, dim3 grid, dim3 block, size_t shared,
                   size_t parameters);
void barrier();
void warp_barrier(unsigned mask);
// Waits for the whole warp, and returns the value that each of its lanes gave.
const uint64_t* exchange(unsigned mask, uint64_t value);
void start_copy(void* to, const void* from, int bytes);
void finish_copies(size_t pending);
void trace(const void* address, int bytes, bool written);

inline unsigned lane() { return threadIdx.x % 32; }

// `source` counts from the start of this lane's group of `width`. Outside it, a lane gets its own.
template <class T>
T shuffle(unsigned mask, T value, int source, int width) {
  static_assert(sizeof value == 4 || sizeof value == 8);
  uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof value);
  const uint64_t* group = exchange(mask, bits) + lane() / width * width;
  if (source >= 0 && source < width) std::memcpy(&value, group + source, sizeof value);
  return value;
}

}  // namespace emulator

#define TORCHDWT_TRACE(address, written) ::emulator::trace(address, sizeof *address, written)

inline void __syncthreads() { emulator::barrier(); }
inline void __syncwarp(unsigned mask = ~0u) { emulator::warp_barrier(mask); }

template <class T>
T __shfl_sync(unsigned mask, T value, int source, int width = 32) {
  return emulator::shuffle(mask, value, source & (width - 1), width);
}
template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned delta, int width = 32) {
  return emulator::shuffle(mask, value, emulator::lane() % width - delta, width);
}
template <class T>
T __shfl_down_sync(unsigned mask, T value, unsigned delta, int width = 32) {
  return emulator::shuffle(mask, value, emulator::lane() % width + delta, width);
}
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int bits) {
  return emulator::shuffle(mask, value, emulator::lane() ^ bits, 32);
}

inline unsigned __ballot_sync(unsigned mask, int vote) {
  const uint64_t* votes = emulator::exchange(mask, vote != 0);
  unsigned ballot = 0;
  for (int lane = 0; lane < 32; ++lane) ballot |= votes[lane] << lane;
  return ballot;
}
inline int __any_sync(unsigned mask, int vote) { return __ballot_sync(mask, vote) != 0; }
inline int __all_sync(unsigned mask, int vote) { return __ballot_sync(mask, !vote) == 0; }

// Threads take turns, so this is atomic. It is not watched for races.
inline unsigned atomicAdd(unsigned* address, unsigned value) { return (*address += value) - value; }

inline unsigned __umulhi(unsigned a, unsigned b) { return uint64_t{a} * b >> 32; }

struct cudaLaunchConfig_t {
  dim3 gridDim, blockDim;
  size_t dynamicSmemBytes;
  cudaStream_t stream;
};

template <class Params>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Params),
                               const Params& params) {
  if (emulator::emulator_on_launch)
    emulator::emulator_on_launch(reinterpret_cast<const void*>(kernel));
  return emulator::launch([&] { kernel(params); }, config->gridDim, config->blockDim,
                          config->dynamicSmemBytes, sizeof params);
}
