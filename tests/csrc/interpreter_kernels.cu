// Small kernels whose results and costs are known, to test the interpreter in tests/interpreter.
// Each maps an array to one of the same size, in blocks of 64 threads.
#include <cuda_bf16.h>
#include <cuda_fp16.h>

#include <map>
#include <string>

#include "cuda/launch.cuh"
#include "runtime.h"

namespace {

using torchdwt::cuda::kWholeWarp;

constexpr int kBlock = 64;

struct Arrays {
  const void* from;
  void* to;
  int table[8];
};

__device__ int thread() { return blockIdx.x * kBlock + threadIdx.x; }

// Each thread replaces one T by f of it.
template <class T, class F>
__device__ void apply(const Arrays& p, F f) {
  static_cast<T*>(p.to)[thread()] = f(static_cast<const T*>(p.from)[thread()]);
}

__global__ void copy(const Arrays p) {
  apply<int4>(p, [](int4 v) { return v; });
}

// Reads the first word of each sector, and stores it where all lanes meet in one bank.
__global__ void scatter(const Arrays p) {
  __shared__ int words[32 * kBlock];
  words[32 * threadIdx.x] = static_cast<const int*>(p.from)[8 * thread()];
  __syncthreads();
  static_cast<int*>(p.to)[thread()] = words[32 * (kBlock - 1 - threadIdx.x)];
}

__global__ void shuffle(const Arrays p) {
  apply<int4>(p, [](int4 v) {
    return int4{__shfl_up_sync(kWholeWarp, v.x, 3, 16), __shfl_down_sync(kWholeWarp, v.y, 2, 8),
                __shfl_xor_sync(kWholeWarp, v.z, 5), __shfl_sync(kWholeWarp, v.w, v.w, 4)};
  });
}

__global__ void vote(const Arrays p) {
  apply<int4>(p, [](int4 v) {
    return int4{__popc(__ballot_sync(kWholeWarp, v.x > 0)), __any_sync(kWholeWarp, v.y > 950),
                __all_sync(kWholeWarp, v.z < 950), __clz(v.w)};
  });
}

__global__ void divide(const Arrays p) {
  apply<longlong2>(p, [](longlong2 v) { return longlong2{v.x / v.y, int(v.x) % int(v.y)}; });
}

__global__ void scale_halves(const Arrays p) {
  apply<half2>(p,
               [](half2 v) { return __floats2half2_rn(__high2float(v) * 0.3f, -__low2float(v)); });
}

__global__ void scale_bfloats(const Arrays p) {
  apply<nv_bfloat162>(p, [](nv_bfloat162 v) {
    return __floats2bfloat162_rn(__high2float(v) * 0.3f, -__low2float(v));
  });
}

__global__ void scale_doubles(const Arrays p) {
  apply<double>(p, [](double v) { return v < 0.5 ? v * 0.3 : double(float(v)) + int(v * 9); });
}

// The lanes of a warp loop different numbers of times, and then must meet again.
__global__ void diverge(const __grid_constant__ Arrays p) {
  apply<int>(p, [&](int v) {
    int sum = 0;
#pragma unroll 1
    for (int k = v & 7; k < 8; ++k) sum += p.table[k];
    return __shfl_xor_sync(kWholeWarp, sum, 1);
  });
}

// Copies the first 16 bytes of a thread's 48, zeros the next, and copies half of the last.
__global__ void copy_async(const Arrays p) {
  __shared__ int4 staged[3][kBlock];
  const int4* from = static_cast<const int4*>(p.from) + 3 * thread();
  for (int k = 0; k < 3; ++k) {
    const auto to = static_cast<unsigned>(__cvta_generic_to_shared(&staged[k][threadIdx.x]));
    const int bytes = k == 0 ? 16 : k == 1 ? p.table[0] : 8 * p.table[1];
    asm volatile("cp.async.cg.shared.global [%0], [%1], 16, %2;" ::"r"(to), "l"(from + k),
                 "r"(bytes));
  }
  asm volatile("cp.async.wait_all;" ::: "memory");
  for (int k = 0; k < 3; ++k) static_cast<int4*>(p.to)[3 * thread() + k] = staged[k][threadIdx.x];
}

__global__ void sine(const Arrays p) {
  apply<float>(p, [](float v) { return __sinf(v); });
}

}  // namespace

extern "C" void run_kernel(const char* name, const char* from, char* to, int bytes, int blocks) {
  const std::map<std::string, void (*)(Arrays)> kernels = {{"copy", copy},
                                                           {"scatter", scatter},
                                                           {"shuffle", shuffle},
                                                           {"vote", vote},
                                                           {"divide", divide},
                                                           {"scale_halves", scale_halves},
                                                           {"scale_bfloats", scale_bfloats},
                                                           {"scale_doubles", scale_doubles},
                                                           {"diverge", diverge},
                                                           {"copy_async", copy_async},
                                                           {"sine", sine}};
  runtime::memory = {{from, bytes}, {to, bytes}};
  const cudaLaunchConfig_t config{dim3(blocks), dim3(kBlock)};
  cudaLaunchKernelEx(&config, kernels.at(name), Arrays{from, to, {0, 1, 4, 9, 16, 25, 36, 49}});
}
