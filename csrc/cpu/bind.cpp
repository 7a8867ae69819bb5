// Registers the CPU engine with torch, on torch's thread pool.
#include <torch/csrc/stable/ops.h>

#include <memory>
#include <string>

#include "binding.h"
#include "cpu/backend.h"
#include "cpu/loops.h"
#include "cpu/taps_recipe.h"

#if defined(_WIN32)
#define TORCHDWT_EXPORT __declspec(dllexport)
#else
#define TORCHDWT_EXPORT __attribute__((visibility("default")))
#include <pthread.h>
#endif

namespace torchdwt::cpu {
namespace {

// A forked child is mostly one of a pool that already fills the cores. There, threads that wait for
// each other made a transform ten times as slow.
bool is_forked = false;
#if !defined(_WIN32)
[[maybe_unused]] const int fork_handler =
    pthread_atfork(nullptr, nullptr, [] { is_forked = true; });
#endif

void fork_join(int64_t count, Pool::Task task, const void* context) {
  torch::stable::parallel_for(0, count, 1, [&](int64_t begin, int64_t end) {
    for (int64_t index = begin; index < end; ++index) task(context, index);
  });
}

struct Device {
  static int64_t workers(const Tensor&) { return is_forked ? 1 : torch::stable::get_num_threads(); }
  static std::unique_ptr<Backend> backend(int64_t threads) { return make_backend(threads); }
  static void run(const Tensor&, const Plan& plan, char* const* buffers, char* scratch) {
    plan.run(buffers, scratch, {{1, fork_join}});
  }
  static void make_taps(const Tensor&, const TapsCall& call) {
    const auto as = [&]<class T>(T) {
      cpu::make_taps(call.recipe, reinterpret_cast<const T*>(call.parameters),
                     reinterpret_cast<T*>(call.results));
    };
    call.doubles ? as(0.0) : as(0.0f);
  }
};

void transform_line(const char* description, const char* line, int64_t samples, bool is_double,
                    char* out, int64_t room) {
  const int64_t stride = 1;
  const Layout layout{
      is_double ? DType::float64 : DType::float32, false, {&samples, 1}, {&stride, 1}};
  const auto planned =
      Operators<Device>::find_plan(1, description, {layout}, {}, {}, [](auto&&) {});
  const Plan& plan = planned->plan;
  SmallVector<char*, 32> buffers{const_cast<char*>(line)};
  int64_t used = 0;
  for (const Buffer& output : std::span(plan.tensors()).subspan(1)) {
    buffers.push_back(out + used);
    used += output.bytes();
  }
  require(used == room, "the outputs have another size");
  const std::unique_ptr<char[]> scratch(new char[plan.scratch_bytes() + 63]);
  const auto skipped = (64 - reinterpret_cast<uintptr_t>(scratch.get()) % 64) % 64;
  plan.run(buffers.data(), scratch.get() + skipped, {{1, fork_join}});
}

void name_instruction_set(StableIValue* stack) { stack[0] = box(std::string(instruction_set())); }

}  // namespace

// The operator `transform` for one line in plain memory, with its outputs end to end in `out`. A
// short NumPy array is transformed in less time than torch takes to wrap it and to dispatch a call.
// Returns whether it succeeded; the operator itself can say why not.
extern "C" TORCHDWT_EXPORT int torchdwt_transform_line(const char* description, const char* line,
                                                       int samples, int itemsize, char* out,
                                                       int out_samples) {
  try {
    transform_line(description, line, samples, itemsize == 8, out, int64_t{out_samples} * itemsize);
    return true;
  } catch (const std::exception&) {
    return false;
  }
}

STABLE_TORCH_LIBRARY_IMPL(torchdwt, CPU, m) { Operators<Device>::implement(m); }

STABLE_TORCH_LIBRARY_IMPL(torchdwt, CompositeExplicitAutograd, m) {
  m.impl("instruction_set", boxed<name_instruction_set>);
}

}  // namespace torchdwt::cpu
