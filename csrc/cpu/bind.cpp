// Registers the CPU engine with torch, on torch's thread pool.
#include <torch/csrc/stable/ops.h>

#include <string>

#include "binding.h"
#include "cpu/backend.h"
#include "cpu/loops.h"

namespace torchdwt::cpu {
namespace {

void fork_join(int64_t count, Pool::Task task, const void* context) {
  torch::stable::parallel_for(0, count, 1, [&](int64_t begin, int64_t end) {
    for (int64_t index = begin; index < end; ++index) task(context, index);
  });
}

struct Device {
  static int64_t workers(const Tensor&) { return torch::stable::get_num_threads(); }
  static std::unique_ptr<Backend> backend(int64_t threads) { return make_backend(threads); }
  static void run(const Tensor&, const Plan& plan, char* const* buffers, char* scratch) {
    plan.run(buffers, scratch, {{1, fork_join}});
  }
};

void name_instruction_set(StableIValue* stack) { stack[0] = box(std::string(instruction_set())); }

}  // namespace

STABLE_TORCH_LIBRARY_IMPL(torchdwt, CPU, m) { Operators<Device>::implement(m); }

STABLE_TORCH_LIBRARY_IMPL(torchdwt, CompositeExplicitAutograd, m) {
  m.impl("instruction_set", boxed<name_instruction_set>);
}

}  // namespace torchdwt::cpu
