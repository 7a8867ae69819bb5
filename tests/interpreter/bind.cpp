// Registers the CUDA back end for CPU tensors, as torch.ops.torchdwt_interpreted.
#include <bit>
#include <cstring>

#include "binding.h"
#include "cuda/backend.h"
#include "runtime.h"
#include "schemas.h"

namespace torchdwt {
namespace {

struct Device {
  static int64_t workers(const Tensor&) {
    return std::bit_cast<int64_t>(
        cuda::Gpu{static_cast<int>(runtime::runtime_settings.processors),
                  static_cast<int>(runtime::runtime_settings.shared_bytes)});
  }

  static std::unique_ptr<Backend> backend(int64_t workers) {
    return cuda::make_backend(std::bit_cast<cuda::Gpu>(workers));
  }

  static void run(const Tensor&, const Plan& plan, char* const* buffers, char* scratch) {
    runtime::memory.clear();
    for (size_t k = 0; k < plan.tensors().size(); ++k) {
      runtime::memory.push_back({buffers[k], plan.tensors()[k].bytes()});
    }
    if (scratch) {
      std::memset(scratch, 0xff, plan.scratch_bytes());  // NaN until it is written
      runtime::memory.push_back({scratch, plan.scratch_bytes()});
    }
    plan.run(buffers, scratch, Executor{});
  }

  static void make_taps(const Tensor&, const TapsCall& call) {
    runtime::memory = {{call.parameters, call.parameter_bytes()},
                       {call.results, call.result_bytes()}};
    cuda::make_taps(call, Executor{});
  }
};

}  // namespace

STABLE_TORCH_LIBRARY(torchdwt_interpreted, m) { define_kernels(m); }
STABLE_TORCH_LIBRARY_IMPL(torchdwt_interpreted, CPU, m) { Operators<Device>::implement(m); }

}  // namespace torchdwt
