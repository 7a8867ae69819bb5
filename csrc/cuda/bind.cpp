// Registers the CUDA back end with torch, on the tensor's device and current stream.
#include <cuda_runtime.h>
#include <torch/csrc/stable/accelerator.h>

#include <bit>
#include <stdexcept>

#include "binding.h"
#include "cuda/backend.h"
#include "cuda/probe.h"

namespace torchdwt::cuda {
namespace {

int attribute(cudaDeviceAttr which, const Tensor& tensor) {
  int value = 0;
  const cudaError_t error = cudaDeviceGetAttribute(&value, which, tensor.get_device_index());
  if (error != cudaSuccess) throw std::runtime_error(cudaGetErrorString(error));
  return value;
}

struct Device {
  static int64_t workers(const Tensor& tensor) {
    return std::bit_cast<int64_t>(
        Gpu{attribute(cudaDevAttrMultiProcessorCount, tensor),
            attribute(cudaDevAttrMaxSharedMemoryPerMultiprocessor, tensor)});
  }

  static std::unique_ptr<Backend> backend(int64_t workers) {
    return make_backend(std::bit_cast<Gpu>(workers));
  }

  // Calls f(executor) on the tensor's device.
  template <class F>
  static void on_current_stream(const Tensor& tensor, F f) {
    const auto index = tensor.get_device_index();
    const torch::stable::accelerator::DeviceGuard guard(index);
    Executor executor;
    TORCH_ERROR_CODE_CHECK(aoti_torch_get_current_cuda_stream(index, &executor.stream));
    f(executor);
  }

  static void run(const Tensor& tensor, const Plan& plan, char* const* buffers, char* scratch) {
    on_current_stream(tensor, [&](const Executor& on) { plan.run(buffers, scratch, on); });
  }

  static void make_taps(const Tensor& tensor, const TapsCall& call) {
    on_current_stream(tensor, [&](const Executor& on) { cuda::make_taps(call, on); });
  }
};

void probe_device(StableIValue* stack) {
  const torch::stable::accelerator::DeviceGuard guard(
      static_cast<int32_t>(unbox<int64_t>(stack[0])));
  stack[0] = box(probe());
}

}  // namespace

STABLE_TORCH_LIBRARY_FRAGMENT(torchdwt, m) { m.def("probe_cuda(int device) -> str"); }
STABLE_TORCH_LIBRARY_IMPL(torchdwt, CompositeExplicitAutograd, m) {
  m.impl("probe_cuda", boxed<probe_device>);
}
STABLE_TORCH_LIBRARY_IMPL(torchdwt, CUDA, m) { Operators<Device>::implement(m); }

}  // namespace torchdwt::cuda
