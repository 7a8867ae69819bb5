// Registers the CUDA engine with torch: on the tensor's device and current stream, with scratch
// from the caching allocator, which orders its reuse on that stream and supports graph capture.
#include <torch/csrc/stable/accelerator.h>
#include <torch/csrc/stable/ops.h>

#include <stdexcept>

#include "binding.h"
#include "cuda/device.h"

namespace torchdwt::cuda {
namespace {

struct Backend {
  template <class Work>
  static void run(const Tensor& tensor, const Work& work) {
    const auto index = tensor.get_device_index();
    const torch::stable::accelerator::DeviceGuard guard(index);
    void* stream = nullptr;
    TORCH_ERROR_CODE_CHECK(aoti_torch_get_current_cuda_stream(index, &stream));
    int processors = 0;
    const cudaError_t error =
        cudaDeviceGetAttribute(&processors, cudaDevAttrMultiProcessorCount, index);
    if (error != cudaSuccess) throw std::runtime_error(cudaGetErrorString(error));
    const auto allocate = [&](int64_t bytes) {
      const auto owner = std::make_shared<Tensor>(
          torch::stable::new_empty(tensor, {bytes}, torch::headeronly::ScalarType::Byte));
      return std::shared_ptr<void>(owner, owner->mutable_data_ptr());
    };
    cuda::run(work, Device{static_cast<cudaStream_t>(stream), processors, allocate});
  }
};

}  // namespace

STABLE_TORCH_LIBRARY_IMPL(torchdwt, CUDA, m) { Operators<Backend>::implement(m); }

}  // namespace torchdwt::cuda
