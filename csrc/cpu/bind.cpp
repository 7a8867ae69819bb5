// Registers the CPU engine with torch, on torch's thread pool.
#include <torch/csrc/stable/ops.h>

#include <string>

#if defined(__linux__)
#include <sys/mman.h>
#endif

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

// Faulting in a fresh tensor 4 KiB at a time costs several times its transform.
void advise_huge_pages([[maybe_unused]] Tensor fresh) {
#if defined(MADV_HUGEPAGE)
  constexpr uintptr_t kHugePage = 2 << 20;
  int64_t bytes = 0;
  TORCH_ERROR_CODE_CHECK(aoti_torch_get_storage_size(fresh.get(), &bytes));
  const auto data = reinterpret_cast<uintptr_t>(fresh.const_data_ptr());
  const uintptr_t begin = (data + kHugePage - 1) / kHugePage * kHugePage;
  const uintptr_t end = (data + bytes) / kHugePage * kHugePage;
  if (fresh.storage_offset() == 0 && begin < end) {
    madvise(reinterpret_cast<void*>(begin), end - begin, MADV_HUGEPAGE);
  }
#endif
}

std::string name_instruction_set() { return instruction_set(); }

}  // namespace

STABLE_TORCH_LIBRARY_IMPL(torchdwt, CPU, m) {
  Operators<Device>::implement(m);
  m.impl("advise_huge_pages", TORCH_BOX(&advise_huge_pages));
}

STABLE_TORCH_LIBRARY_IMPL(torchdwt, CompositeExplicitAutograd, m) {
  m.impl("instruction_set", TORCH_BOX(&name_instruction_set));
}

}  // namespace torchdwt::cpu
