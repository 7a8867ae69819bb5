// Torch's tensors as the core sees them, and new ones for it.
#pragma once

#include <torch/csrc/stable/tensor.h>

#include <string>
#include <vector>

#include "core/dataflow.h"

#if defined(__linux__)
#include <sys/mman.h>
#include <unistd.h>
#endif

namespace torchdwt {

using torch::headeronly::ScalarType;
using torch::stable::Tensor;

inline Layout layout_of(const Tensor& tensor) {
  const auto sizes = tensor.sizes(), strides = tensor.strides();
  const auto with = [&](DType dtype, bool complex = false) {
    return Layout{dtype, complex, {sizes.data(), sizes.size()}, {strides.data(), strides.size()}};
  };
  switch (tensor.scalar_type()) {
    case ScalarType::Half: return with(DType::float16);
    case ScalarType::BFloat16: return with(DType::bfloat16);
    case ScalarType::Float: return with(DType::float32);
    case ScalarType::Double: return with(DType::float64);
    case ScalarType::ComplexHalf: return with(DType::float16, true);
    case ScalarType::ComplexFloat: return with(DType::float32, true);
    case ScalarType::ComplexDouble: return with(DType::float64, true);
    case ScalarType::Char: return with(DType::int8);
    case ScalarType::Short: return with(DType::int16);
    case ScalarType::Int: return with(DType::int32);
    case ScalarType::Long: return with(DType::int64);
    default: refuse("unsupported dtype");
  }
}

inline std::vector<Layout> layouts_of(const std::vector<Tensor>& tensors) {
  std::vector<Layout> layouts;
  layouts.reserve(tensors.size());
  for (const Tensor& tensor : tensors) layouts.push_back(layout_of(tensor));
  return layouts;
}

// Layouts with the dtype of `kind`, from a list that has each one's rank, sizes and strides.
inline std::vector<Layout> listed_layouts(std::span<const int64_t> list, Layout kind) {
  std::vector<Layout> layouts;
  for (; !list.empty(); list = list.subspan(1 + 2 * list[0])) {
    require(list[0] >= 0 && list[0] <= (std::ssize(list) - 1) / 2, "a layout is cut short");
    kind.sizes = list.subspan(1, list[0]);
    kind.strides = list.subspan(1 + list[0], list[0]);
    layouts.push_back(kind);
  }
  return layouts;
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

// Under a large new tensor, the faults of small pages can cost more than filling it.
inline void ask_for_large_pages([[maybe_unused]] const Tensor& fresh,
                                [[maybe_unused]] int64_t bytes) {
#if defined(MADV_HUGEPAGE)
  if (bytes < 4 << 20 || !fresh.is_cpu()) return;
  char* const data = data_of(fresh, bytes, true);
  const int64_t skipped = -reinterpret_cast<uintptr_t>(data) % sysconf(_SC_PAGESIZE);
  madvise(data + skipped, bytes - skipped, MADV_HUGEPAGE);  // only advice, so it may fail
#endif
}

// The stable ABI drops the class of torch's error, so Python restores it from this message.
inline Tensor allocate(const Tensor& like, int32_t dtype, const Sizes& sizes, const Sizes& strides,
                       int64_t bytes) {
  int32_t device = 0;
  TORCH_ERROR_CODE_CHECK(aoti_torch_get_device_type(like.get(), &device));
  AtenTensorHandle handle = nullptr;
  if (aoti_torch_empty_strided(std::ssize(sizes), sizes.data(), strides.data(), dtype, device,
                               like.get_device_index(), &handle) != AOTI_TORCH_SUCCESS) {
    refuse(std::string(like.is_cpu() ? "CPU" : "CUDA") + " out of memory. Tried to allocate " +
           std::to_string(bytes) + " bytes");
  }
  const Tensor fresh(handle);
  ask_for_large_pages(fresh, bytes);
  return fresh;
}

inline Tensor new_bytes(const Tensor& like, int64_t bytes) {
  return allocate(like, aoti_torch_dtype_uint8(), {bytes}, {1}, bytes);
}

// A tensor for a buffer, on the device of `like`. If that is complex, the first dim is the parts.
inline Tensor new_tensor(const Tensor& like, Buffer buffer, bool complex) {
  const int64_t bytes = buffer.bytes(), parts = complex ? buffer.sizes[0] : 1;
  int32_t dtype = 0;
  TORCH_ERROR_CODE_CHECK(aoti_torch_get_dtype(like.get(), &dtype));
  if (buffer.holds_taps || (complex && parts == 1)) {
    dtype =
        buffer.dtype == DType::float64 ? aoti_torch_dtype_float64() : aoti_torch_dtype_float32();
  }
  if (complex) {
    buffer.sizes.erase(buffer.sizes.begin());
    buffer.strides.erase(buffer.strides.begin());
    for (int64_t& stride : buffer.strides) stride /= parts;
  }
  return allocate(like, dtype, buffer.sizes, buffer.strides, bytes);
}

}  // namespace torchdwt
