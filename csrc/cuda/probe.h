// Whether this library holds code that a GPU can run.
#pragma once

#include <string>

namespace torchdwt::cuda {

// Why the current device cannot run the kernels; empty if it can. Throws if the device fails for
// a reason that may pass, such as a lack of memory.
std::string probe();

}  // namespace torchdwt::cuda
