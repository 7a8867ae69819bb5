// Refuses whatever could make a kernel leave its tensors. The Python layer has the friendly
// messages; these serve direct callers of torch.ops.torchdwt.
#pragma once

#include <stdexcept>
#include <string>

namespace torchdwt {

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(std::string("torchdwt: ") + message);
}

}  // namespace torchdwt
