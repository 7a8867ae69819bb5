// The operators of schemas.h, for any back end. A Device supplies:
//
//   workers(tensor)    the threads or multiprocessors that a plan for this tensor may count on
//   backend(workers)   a std::unique_ptr<Backend>
//   run(tensor, plan, buffers, scratch)   calls plan.run with an Executor for the tensor's device
#pragma once

#include <torch/csrc/stable/library.h>
#include <torch/csrc/stable/tensor.h>

#include <algorithm>
#include <span>
#include <string>
#include <vector>

#include "core/cache.h"
#include "core/plan.h"
#include "core/require.h"

namespace torchdwt {

using torch::stable::Tensor;

inline DType dtype_of(const Tensor& tensor) {
  using torch::headeronly::ScalarType;
  switch (tensor.scalar_type()) {
    case ScalarType::Half: return DType::float16;
    case ScalarType::BFloat16: return DType::bfloat16;
    case ScalarType::Float: return DType::float32;
    case ScalarType::Double: return DType::float64;
    case ScalarType::Char: return DType::int8;
    case ScalarType::Short: return DType::int16;
    case ScalarType::Int: return DType::int32;
    default: require(tensor.scalar_type() == ScalarType::Long, "unsupported dtype");
  }
  return DType::int64;
}

// The tensor's memory, of which `bytes` will be used.
inline char* data_of(const Tensor& tensor, int64_t bytes, bool written) {
  if (bytes == 0) return nullptr;
  // A storage can be shrunk under its tensor, as sharded training does to free parameters.
  int64_t storage = 0;
  TORCH_ERROR_CODE_CHECK(aoti_torch_get_storage_size(tensor.get(), &storage));
  const int64_t start = tensor.storage_offset() * static_cast<int64_t>(tensor.element_size());
  require(start + bytes <= storage, "a tensor is larger than its storage");
  const void* data = written ? tensor.mutable_data_ptr() : tensor.const_data_ptr();
  return static_cast<char*>(const_cast<void*>(data));
}

// Appends a new tensor with the dtype and device of `like`, if there is memory for it.
inline bool append_empty(std::vector<Tensor>& tensors, const Tensor& like,
                         std::span<const int64_t> sizes, std::span<const int64_t> strides) {
  int32_t dtype = 0, device = 0;
  TORCH_ERROR_CODE_CHECK(aoti_torch_get_dtype(like.get(), &dtype));
  TORCH_ERROR_CODE_CHECK(aoti_torch_get_device_type(like.get(), &device));
  AtenTensorHandle handle = nullptr;
  const auto error = aoti_torch_empty_strided(std::ssize(sizes), sizes.data(), strides.data(),
                                              dtype, device, like.get_device_index(), &handle);
  if (error == AOTI_TORCH_SUCCESS) tensors.emplace_back(handle);
  return error == AOTI_TORCH_SUCCESS;
}

template <class Device>
class Operators {
 public:
  template <class Library>
  static void implement(Library& library) {
    library.impl("plan", TORCH_BOX(&plan));
    library.impl("run", TORCH_BOX(&run));
    library.impl("compute", TORCH_BOX(&compute));
  }

 private:
  static std::shared_ptr<const Plan> find(const Tensor& like, std::string description) {
    static Cache<Plan>& plans = Cache<Plan>::create(1024);
    const DType dtype = dtype_of(like);
    const int64_t workers = Device::workers(like);
    const size_t length = description.size();
    description += ' ' + std::to_string(static_cast<int>(dtype)) + ' ' + std::to_string(workers);
    return plans.get(description, [&] {
      return Plan(parse(description.substr(0, length), dtype), *Device::backend(workers));
    });
  }

  static std::vector<int64_t> plan(Tensor like, std::string description) {
    const auto plan = find(like, std::move(description));
    std::vector<int64_t> summary{plan->scratch_bytes()};
    summary.insert(summary.end(), plan->pass_dims().begin(), plan->pass_dims().end());
    return summary;
  }

  // What keeps a tensor from being the one that was planned for, or null.
  static const char* mismatch(const Tensor& tensor, const Buffer& planned, const Tensor& first) {
    if (tensor.device() != first.device()) return "the tensors are on different devices";
    if (dtype_of(tensor) != planned.dtype) return "a dtype differs from the plan's";
    const bool same = std::ranges::equal(tensor.sizes(), planned.sizes) &&
                      std::ranges::equal(tensor.strides(), planned.strides);
    return same ? nullptr : "a shape or its strides differ from the plan's";
  }

  // `outputs` ends with the scratch, if the plan needs any.
  static void execute(const Plan& plan, const std::vector<Tensor>& inputs,
                      const std::vector<Tensor>& outputs) {
    const std::vector<Buffer>& planned = plan.tensors();
    std::vector<char*> buffers(planned.size());
    for (size_t k = 0; k < planned.size(); ++k) {
      const bool written = k >= inputs.size();
      require(written || !planned[k].written, "the plan writes to an input");
      buffers[k] =
          data_of(written ? outputs[k - inputs.size()] : inputs[k], planned[k].bytes(), written);
    }
    char* scratch = data_of(outputs.back(), plan.scratch_bytes(), true);
    require(reinterpret_cast<uintptr_t>(scratch) % 64 == 0, "the scratch is not aligned");
    Device::run(outputs[0], plan, buffers.data(), scratch);
  }

  static void run(std::vector<Tensor> inputs, std::vector<Tensor> outputs,
                  std::string description) {
    require(!outputs.empty(), "outputs is empty");
    const Tensor& first = inputs.empty() ? outputs[0] : inputs[0];
    const auto plan = find(first, std::move(description));
    const std::vector<Buffer>& planned = plan->tensors();
    require(inputs.size() + outputs.size() == planned.size() + (plan->scratch_bytes() > 0),
            "the number of tensors differs from the plan's");
    for (size_t k = 0; k < planned.size(); ++k) {
      const Tensor& tensor = k < inputs.size() ? inputs[k] : outputs[k - inputs.size()];
      if (const char* why = mismatch(tensor, planned[k], first)) require(false, why);
    }
    require(outputs.back().device() == first.device(), "the tensors are on different devices");
    execute(*plan, inputs, outputs);
  }

  static std::vector<Tensor> compute(std::vector<Tensor> inputs, std::string description) {
    require(!inputs.empty(), "inputs is empty");
    const auto plan = find(inputs[0], std::move(description));
    const std::vector<Buffer>& planned = plan->tensors();
    require(inputs.size() < planned.size(), "the number of tensors differs from the plan's");
    std::vector<Tensor> outputs;
    outputs.reserve(planned.size() - inputs.size() + 1);
    for (size_t k = 0; k < planned.size(); ++k) {
      if (k < inputs.size()) {
        if (mismatch(inputs[k], planned[k], inputs[0])) return {};
        continue;
      }
      require(!planned[k].holds_taps, "a correlation adds to tensors that the caller makes");
      if (!append_empty(outputs, inputs[0], planned[k].sizes, planned[k].strides)) return {};
    }
    const int64_t scratch[] = {plan->scratch_bytes() / size_of(planned[0].dtype)}, dense[] = {1};
    if (scratch[0] && !append_empty(outputs, inputs[0], scratch, dense)) return {};
    execute(*plan, inputs, outputs);
    if (scratch[0]) outputs.pop_back();
    return outputs;
  }
};

}  // namespace torchdwt
