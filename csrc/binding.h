// The operators of schemas.h, for any back end. A Device supplies:
//
//   workers(tensor)    the threads or multiprocessors that a plan for this tensor may count on
//   backend(workers)   a std::unique_ptr<Backend>
//   run(tensor, plan, buffers, scratch)   calls plan.run with an Executor for the tensor's device
#pragma once

#include <torch/csrc/stable/library.h>
#include <torch/csrc/stable/tensor.h>

#include <algorithm>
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

template <class Device>
class Operators {
 public:
  template <class Library>
  static void implement(Library& library) {
    library.impl("plan", TORCH_BOX(&plan));
    library.impl("run", TORCH_BOX(&run));
  }

 private:
  static std::shared_ptr<const Plan> find(const Tensor& like, std::string description) {
    static Cache<Plan>& plans = Cache<Plan>::create(512);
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

  static void run(std::vector<Tensor> inputs, std::vector<Tensor> outputs,
                  std::string description) {
    require(!outputs.empty(), "outputs is empty");
    const Tensor& first = inputs.empty() ? outputs[0] : inputs[0];
    const auto plan = find(first, std::move(description));
    const std::vector<Buffer>& expected = plan->tensors();
    require(inputs.size() + outputs.size() == expected.size() + (plan->scratch_bytes() > 0),
            "the number of tensors differs from the plan's");
    const auto device = first.device();
    std::vector<char*> buffers(expected.size());
    for (size_t k = 0; k < expected.size(); ++k) {
      const bool written = k >= inputs.size();
      const Tensor& tensor = written ? outputs[k - inputs.size()] : inputs[k];
      require(written || !expected[k].written, "the plan writes to an input");
      require(tensor.device() == device, "the tensors are on different devices");
      require(dtype_of(tensor) == expected[k].dtype, "a dtype differs from the plan's");
      require(std::ranges::equal(tensor.sizes(), expected[k].sizes) &&
                  std::ranges::equal(tensor.strides(), expected[k].strides),
              "a shape or its strides differ from the plan's");
      buffers[k] = data_of(tensor, expected[k].bytes(), written);
    }
    require(outputs.back().device() == device, "the tensors are on different devices");
    char* scratch = data_of(outputs.back(), plan->scratch_bytes(), true);
    require(reinterpret_cast<uintptr_t>(scratch) % 64 == 0, "the scratch is not aligned");
    Device::run(first, *plan, buffers.data(), scratch);
  }
};

}  // namespace torchdwt
