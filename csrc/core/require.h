// Refuses whatever could make a kernel leave its tensors. The Python layer has the friendly
// messages; these serve direct callers of torch.ops.torchdwt.
#pragma once

#include <stdexcept>
#include <string>

namespace torchdwt {

[[noreturn]] inline void refuse(const std::string& message) {
  throw std::invalid_argument("torchdwt: " + message);
}

inline void require(bool condition, const char* message) {
  if (!condition) refuse(message);
}

}  // namespace torchdwt
