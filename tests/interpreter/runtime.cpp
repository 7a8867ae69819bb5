#include "runtime.h"

#include <cuda_runtime_api.h>

#include <cstdlib>
#include <map>

namespace runtime {

Settings runtime_settings;
std::vector<sass::Bytes> memory;

namespace {

// By the address that the host knows a kernel by. Objects register theirs while they are loaded.
std::map<const void*, const char*>& kernel_names() {
  static std::map<const void*, const char*> names;
  return names;
}

}  // namespace

extern "C" {

cudaError_t cudaLaunchKernelExC(const cudaLaunchConfig_t* config, const void* kernel,
                                void** arguments) {
  const dim3 grid = config->gridDim, block = config->blockDim;
  const sass::Launch launch{.kernel = kernel_names().at(kernel),
                            .grid = {grid.x, grid.y, grid.z},
                            .block = {block.x, block.y, block.z},
                            .shared_bytes = static_cast<int64_t>(config->dynamicSmemBytes),
                            .arguments = arguments,
                            .memory = memory.data(),
                            .memory_count = std::ssize(memory)};
  return runtime_settings.on_launch(&launch) ? cudaSuccess : cudaErrorLaunchFailure;
}

cudaError_t cudaGetLastError() { return cudaSuccess; }
const char* cudaGetErrorString(cudaError_t) { return "the interpreter stopped"; }

void __cudaRegisterFunction(void**, const char* kernel, char*, const char* name) {
  kernel_names()[kernel] = name;
}

void** __cudaRegisterFatBinary(void*) {
  static void* handle;
  return &handle;
}
void __cudaRegisterFatBinaryEnd(void**) {}
void __cudaUnregisterFatBinary(void**) {}
void __cudaRegisterVar() {}
char __cudaInitModule(void**) { return 0; }

// nvcc emits calls to these for launches by <<<...>>>, which launch.cuh does not use.
void __cudaPopCallConfiguration() { std::abort(); }
void __cudaGetKernel() { std::abort(); }
void __cudaLaunchKernel() { std::abort(); }
cudaError_t cudaLaunchKernel(const void*, dim3, dim3, void**, size_t, cudaStream_t) {
  std::abort();
}

}  // extern "C"
}  // namespace runtime
