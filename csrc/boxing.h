// Calls through torch's stable ABI, on which no C++ object of ours may cross: this library may have
// been built by another compiler than torch, with another standard library and other exceptions.
#pragma once

#include <torch/csrc/stable/library.h>
#include <torch/csrc/stable/tensor.h>

#include <cstdio>
#include <exception>
#include <string_view>
#include <vector>

#include "core/compiler.h"

namespace torchdwt {

using torch::stable::Tensor;

// A `str` argument, read where torch holds it. Torch 2.13's own conversion leaks each one.
class Text {
 public:
  explicit Text(StableIValue value) : handle_(torch::stable::detail::to<StringHandle>(value)) {}
  Text(const Text&) = delete;
  ~Text() { torch_delete_string(handle_); }

  operator std::string_view() const {
    const char* data = nullptr;
    size_t length = 0;
    TORCH_ERROR_CODE_CHECK(torch_string_c_str(handle_, &data));
    TORCH_ERROR_CODE_CHECK(torch_string_length(handle_, &length));
    return {data, length};
  }

 private:
  StringHandle handle_;
};

// Takes over an argument from the stack, and makes a result for it.
template <class T>
T unbox(StableIValue value) {
  return torch::stable::detail::to<T>(value);
}
template <class T>
StableIValue box(const T& value) {
  return torch::stable::detail::from(value);
}

using Failure = char[512];

template <void (*kernel)(StableIValue*)>
TORCHDWT_NOINLINE bool succeeds(StableIValue* stack, Failure& failure) noexcept {
  try {
    kernel(stack);
    return true;
  } catch (const std::exception& error) {
    std::snprintf(failure, sizeof failure, "%s", error.what());
    return false;
  }
}

// A kernel as torch registers it. Torch raises the error itself, so its exception passes through
// this frame alone, which has nothing to destroy.
template <void (*kernel)(StableIValue*)>
void boxed(StableIValue* stack, uint64_t, uint64_t) {
  Failure failure;
  if (!succeeds<kernel>(stack, failure)) aoti_torch_check(false, "torchdwt", "", 0, failure);
}

}  // namespace torchdwt
