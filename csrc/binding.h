// The operators of schemas.h, for any back end: find or make the plan, allocate, and run.
//
// A Device supplies:
//
//   workers(tensor)    a number for what a plan may count on: the threads, or the bits of a Gpu
//   backend(workers)   a std::unique_ptr<Backend>
//   run(tensor, plan, buffers, scratch)   calls plan.run with an Executor for the tensor's device
//   make_taps(tensor, call)               does a TapsCall there
#pragma once

#include <optional>
#include <string>

#include "boxing.h"
#include "core/cache.h"
#include "core/plan.h"
#include "core/taps_recipe.h"
#include "maps/map.h"
#include "tensors.h"

namespace torchdwt {

template <class Device>
class Operators {
 public:
  template <class Library>
  static void implement(Library& library) {
    library.impl("transform", boxed<transform>);
    library.impl("transform_", boxed<transform_into>);
    library.impl("plan", boxed<summarise>);
    library.impl("taps", boxed<taps>);
  }

  using Tensors = std::vector<Tensor>;
  using Numbers = std::vector<int64_t>;

  struct Planned {
    std::shared_ptr<const Map> map;  // into which the plan points
    Plan plan;
  };

  static std::shared_ptr<const Map> find_map(std::string_view description) {
    static auto& maps = *new Cache<Map>(4 << 20);
    std::shared_ptr<const Map> map = maps.find(description);
    if (!map) maps.keep(description, map = read_map(description), std::ssize(description));
    return map;
  }

  // Calls on_layouts(buffers) as soon as the tensors' layouts are known. Then a result that is far
  // too large is refused before the time goes into planning it.
  template <class OnLayouts>
  static std::shared_ptr<const Planned> find_plan(int64_t workers, std::string_view description,
                                                  const std::vector<Layout>& inputs,
                                                  const std::vector<Layout>& outputs,
                                                  const Numbers& sizes, OnLayouts on_layouts) {
    static auto& plans = *new Cache<Planned>(16 << 20);
    const std::shared_ptr<const Map> map = find_map(description);
    // A plan keeps its map alive, so no other map can have that address.
    SmallVector<int64_t, 128> words{static_cast<int64_t>(reinterpret_cast<intptr_t>(map.get())),
                                    workers, std::ssize(inputs), std::ssize(outputs)};
    for (const auto* layouts : {&inputs, &outputs}) {
      for (const Layout& x : *layouts) {
        words.push_back(std::ssize(x.sizes) << 8 | static_cast<int>(x.dtype) << 1 | x.complex);
        for (const int64_t size : x.sizes) words.push_back(size);
        for (const int64_t stride : x.strides) words.push_back(stride);
      }
    }
    for (const int64_t size : sizes) words.push_back(size);
    const std::string_view key(reinterpret_cast<char*>(words.data()), 8 * words.size());

    std::shared_ptr<const Planned> planned = plans.find(key);
    if (planned) {
      on_layouts(planned->plan.tensors());
      return planned;
    }
    Dataflow flow = dataflow_of(*map, inputs, outputs, sizes);
    on_layouts(std::span(flow.buffers).first(flow.tensors));
    planned = std::make_shared<const Planned>(
        Planned{map, Plan(std::move(flow), *Device::backend(workers))});
    plans.keep(key, planned, planned->plan.own_bytes() + std::ssize(description));
    return planned;
  }

 private:
  // All the memory comes first, so that running out of it leaves every tensor as it was.
  static void run(const Plan& plan, const Tensors& inputs, const Tensors& outputs,
                  const Tensors& offered_scratch) {
    const Tensor& first = outputs[0];
    SmallVector<char*, 32> buffers;
    for (const Buffer& planned : plan.tensors()) {
      const size_t k = buffers.size();
      const bool output = k >= inputs.size();
      const Tensor& tensor = output ? outputs[k - inputs.size()] : inputs[k];
      require(tensor.device() == first.device(), "the tensors are on different devices");
      buffers.push_back(data_of(tensor, planned.bytes(), output));
    }
    const int64_t bytes = plan.scratch_bytes();
    std::optional<Tensor> scratch;
    for (const Tensor& offered : offered_scratch) {
      if (offered.device() == first.device() && offered.numel() >= bytes) scratch = offered;
    }
    if (bytes > 0 && !scratch) scratch = new_bytes(first, bytes);
    char* const memory = scratch ? data_of(*scratch, bytes, true) : nullptr;
    require(reinterpret_cast<uintptr_t>(memory) % 64 == 0, "the scratch is not aligned");
    Device::run(first, plan, buffers.data(), memory);
  }

  static void transform(StableIValue* stack) {
    const auto inputs = unbox<Tensors>(stack[0]);
    const auto sizes = unbox<Numbers>(stack[1]);
    const Text description(stack[2]);
    require(!inputs.empty(), "the call has no tensor");
    const std::vector<Layout> layouts = layouts_of(inputs);
    Tensors outputs;
    const auto allocate = [&](std::span<const Buffer> tensors) {
      outputs.reserve(tensors.size());
      for (const Buffer& output : tensors.subspan(inputs.size())) {
        outputs.push_back(new_tensor(inputs[0], output, layouts[0].complex));
        // A correlation adds to its result.
        if (output.holds_taps) TORCH_ERROR_CODE_CHECK(aoti_torch_zero_(outputs.back().get()));
      }
    };
    run(find_plan(Device::workers(inputs[0]), description, layouts, {}, sizes, allocate)->plan,
        inputs, outputs, {});
    stack[0] = box(outputs);
  }

  static void transform_into(StableIValue* stack) {
    const auto inputs = unbox<Tensors>(stack[0]);
    const Tensors outputs{unbox<Tensor>(stack[1])};
    const auto scratch = unbox<Tensors>(stack[2]);
    const Text description(stack[3]);
    const auto planned = find_plan(Device::workers(outputs[0]), description, layouts_of(inputs),
                                   layouts_of(outputs), {}, [](auto&&) {});
    run(planned->plan, inputs, outputs, scratch);
  }

  static void taps(StableIValue* stack) {
    const auto parameters = unbox<Tensor>(stack[0]);
    const auto program = unbox<Numbers>(stack[1]);
    const auto numbers = unbox<std::vector<double>>(stack[2]);
    const Layout layout = layout_of(parameters);
    const bool doubles = layout.dtype == DType::float64;
    require((doubles || layout.dtype == DType::float32) && !layout.complex &&
                parameters.is_contiguous(),
            "the parameters must be dense, and float32 or float64");
    TapsCall call{{program, numbers, parameters.numel()}, doubles, nullptr, nullptr};
    const int64_t length = call.recipe.length;
    const Tensor results = new_tensor(
        parameters, {{1 + parameters.numel(), 2, length}, {2 * length, length, 1}, layout.dtype},
        false);
    call.parameters = data_of(parameters, call.parameter_bytes(), false);
    call.results = data_of(results, call.result_bytes(), true);
    Device::make_taps(results, call);
    stack[0] = box(results);
  }

  static void summarise(StableIValue* stack) {
    const auto like = unbox<Tensor>(stack[0]);
    const auto inputs = unbox<Numbers>(stack[1]), outputs = unbox<Numbers>(stack[2]);
    const auto sizes = unbox<Numbers>(stack[3]);
    const Text description(stack[4]);
    const Layout kind = layout_of(like);
    const auto planned = find_plan(Device::workers(like), description, listed_layouts(inputs, kind),
                                   listed_layouts(outputs, kind), sizes, [](auto&&) {});
    Numbers summary{planned->plan.scratch_bytes()};
    for (const int64_t dims : planned->plan.pass_dims()) summary.push_back(dims);
    stack[0] = box(summary);
  }
};

}  // namespace torchdwt
