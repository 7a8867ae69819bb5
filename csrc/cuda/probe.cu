// Every file is compiled for the same architectures, so one empty kernel answers for all. It has a
// file to itself, which the driver loads, or compiles from PTX, in no time.
#include <cuda_runtime.h>

#include <stdexcept>

#include "cuda/probe.h"

namespace torchdwt::cuda {
namespace {

__global__ void probe_kernel() {}

}  // namespace

std::string probe() {
  cudaFuncAttributes attributes;
  const cudaError_t error = cudaFuncGetAttributes(&attributes, probe_kernel);
  if (error == cudaSuccess) return "";
  cudaGetLastError();  // or the next caller's check would report it too
  switch (error) {
    case cudaErrorNoKernelImageForDevice:
    case cudaErrorInvalidDeviceFunction:
    case cudaErrorSymbolNotFound:
    case cudaErrorInvalidKernelImage:
    case cudaErrorInvalidPtx:
    case cudaErrorUnsupportedPtxVersion:  // the driver is older than nvcc
    case cudaErrorJitCompilerNotFound:
    case cudaErrorJitCompilationDisabled: return cudaGetErrorString(error);
    default: throw std::runtime_error(cudaGetErrorString(error));
  }
}

}  // namespace torchdwt::cuda
