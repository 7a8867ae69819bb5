// The kernels' side of the schemas in schemas.h, for any back end.
#pragma once

#include <torch/csrc/stable/library.h>
#include <torch/csrc/stable/tensor.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "core/arguments.h"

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

inline Operand operand_of(const Tensor& tensor, bool written) {
  const auto sizes = tensor.sizes(), strides = tensor.strides();
  Operand operand{
      nullptr, dtype_of(tensor), {sizes.begin(), sizes.end()}, {strides.begin(), strides.end()}};
  if (tensor.numel() == 0) return operand;
  // A storage can be shrunk under its tensor, as sharded training does to free parameters.
  int64_t end = tensor.storage_offset() + 1, storage_bytes = 0;
  for (size_t d = 0; d < sizes.size(); ++d) {
    require(!written || sizes[d] == 1 || strides[d] != 0, "an output overlaps itself");
    end += (sizes[d] - 1) * strides[d];
  }
  TORCH_ERROR_CODE_CHECK(aoti_torch_get_storage_size(tensor.get(), &storage_bytes));
  require(end * size_of(operand.dtype) <= storage_bytes, "a tensor is larger than its storage");
  const void* data = written ? tensor.mutable_data_ptr() : tensor.const_data_ptr();
  operand.data = static_cast<char*>(const_cast<void*>(data));
  return operand;
}

// Backend::run(tensor, work) carries out a Pass or a Fold on the tensor's device.
template <class Backend>
struct Operators {
  using Ints = std::vector<int64_t>;
  using Floats = std::vector<double>;

  template <bool synthesis>
  static void transform(Tensor signal, std::vector<Tensor> bands, Ints slots, Floats gains,
                        Ints dims, Ints lengths, Ints modes, Floats carries, Floats programs) {
    require(!bands.empty(), "bands is empty");
    std::vector<Operand> operands;
    for (const Tensor& band : bands) {
      require(band.device() == signal.device(), "a band's device differs from the signal's");
      operands.push_back(operand_of(band, !synthesis));
    }
    const Pass pass = make_pass(synthesis, operand_of(signal, synthesis), operands, slots, gains,
                                {std::move(dims), std::move(lengths), std::move(modes),
                                 std::move(carries), std::move(programs)});
    if (signal.numel() != 0) Backend::run(signal, pass);
  }

  static void lift(Tensor signal, bool synthesis, Ints dims, Ints lengths, Ints modes,
                   Floats carries, Floats programs) {
    const Pass pass = make_pass(synthesis, operand_of(signal, true), {}, {}, {},
                                {dims, lengths, modes, carries, programs});
    if (signal.numel() != 0) Backend::run(signal, pass);
  }

  static void fold(Tensor padded, int64_t dim, int64_t before, int64_t length, int64_t mode) {
    const Fold work = make_fold(operand_of(padded, true), dim, before, length, mode);
    if (padded.numel() != 0) Backend::run(padded, work);
  }

  template <class Library>
  static void implement(Library& library) {
    library.impl("analyze", TORCH_BOX(&transform<false>));
    library.impl("synthesize", TORCH_BOX(&transform<true>));
    library.impl("lift", TORCH_BOX(&lift));
    library.impl("fold", TORCH_BOX(&fold));
  }
};

}  // namespace torchdwt
