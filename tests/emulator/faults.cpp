// A small kernel with a choice of faults, to show that the emulator can fail.
#include "cuda/launch.cuh"

namespace torchdwt::cuda {
namespace {

enum Fault {
  none,
  no_barrier,
  block_race,
  global_bounds,
  shared_bounds,
  misaligned,
  divergent_barrier,
  divergent_shuffle,
  warp_barrier,
  vector_race,
};

struct Params {
  int* data;
  int fault;
};

// Reverses the values of each block.
__global__ void reverse(Params p) {
  int* shared = reinterpret_cast<int*>(shared_memory);
  const unsigned t = threadIdx.x, n = blockDim.x, block = p.fault == block_race ? 0 : blockIdx.x;
  const int* from = p.data + block * n + t + (p.fault == global_bounds);
  if (p.fault == misaligned) TORCHDWT_TRACE(reinterpret_cast<const int64_t*>(from), false);
  write(shared + t + (p.fault == shared_bounds), read(from));
  if (p.fault == divergent_shuffle && t % 2) __shfl_up_sync(0xffffffffu, t, 1);
  if (p.fault == vector_race && t % 2 == 0) read_vector<2>(shared + t);
  if (p.fault == warp_barrier) {
    __syncwarp();
  } else if (p.fault != no_barrier && (p.fault != divergent_barrier || t > 0)) {
    __syncthreads();
  }
  write(p.data + blockIdx.x * n + t, read(shared + n - 1 - t));
}

}  // namespace

// Returns the emulator's complaint, or null.
extern "C" const char* emulator_reverse(int* data, int count, int fault, unsigned blocks,
                                        unsigned threads, size_t shared) {
  const cudaLaunchConfig_t config{blocks, threads, shared, nullptr};
  const emulator::Mapping mapped(data, count * sizeof(int), sizeof(int));
  return cudaLaunchKernelEx(&config, reverse, Params{data, fault});
}

}  // namespace torchdwt::cuda
