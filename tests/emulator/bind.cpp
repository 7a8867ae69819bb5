// Registers the CUDA back end, as compiled for the emulator, as torch.ops.torchdwt_emulated.
#include <bit>
#include <cstring>
#include <list>

#include "binding.h"
#include "cuda/backend.h"
#include "cuda_runtime.h"
#include "schemas.h"

namespace torchdwt {
namespace {

using emulator::emulator_counts;
using emulator::emulator_settings;

struct Device {
  static int64_t workers(const Tensor&) {
    return std::bit_cast<int64_t>(cuda::Gpu{static_cast<int>(emulator_settings.processors),
                                            static_cast<int>(emulator_settings.shared_bytes)});
  }

  static std::unique_ptr<Backend> backend(int64_t workers) {
    return cuda::make_backend(std::bit_cast<cuda::Gpu>(workers));
  }

  static void run(const Tensor&, const Plan& plan, char* const* buffers, char* scratch) {
    std::list<emulator::Mapping> mapped;
    for (size_t k = 0; k < plan.tensors().size(); ++k) {
      const Buffer& tensor = plan.tensors()[k];
      mapped.emplace_back(buffers[k], tensor.bytes(), size_of(tensor.dtype));
    }
    const int64_t bytes = plan.scratch_bytes();
    mapped.emplace_back(scratch, bytes, std::min<int64_t>(size_of(plan.tensors()[0].dtype), 4));
    if (bytes && emulator_settings.watch) std::memset(scratch, 0xff, bytes);  // NaN until written
    emulator_counts.peak_scratch = std::max(emulator_counts.peak_scratch, bytes);
    plan.run(buffers, scratch, Executor{});
  }

  static void make_taps(const Tensor&, const TapsCall& call) {
    const emulator::Mapping parameters(call.parameters, call.parameter_bytes(), 4);
    const emulator::Mapping results(call.results, call.result_bytes(), 4);
    cuda::make_taps(call, Executor{});
  }
};

}  // namespace

STABLE_TORCH_LIBRARY(torchdwt_emulated, m) { define_kernels(m); }
STABLE_TORCH_LIBRARY_IMPL(torchdwt_emulated, CPU, m) { Operators<Device>::implement(m); }

}  // namespace torchdwt
