// The passes that run lifting steps on a device: every pass in place, and integers out of place.
#pragma once

#include <memory>

#include "core/backend.h"

namespace torchdwt::cuda {

// Whether one kernel should take all the axes of this pass in place, which has two or three.
bool lifting_fuses(const Pass& pass, int processors);

// `processors` is the device's number of streaming multiprocessors.
std::unique_ptr<Kernel> prepare_lifting(Pass pass, int processors);

}  // namespace torchdwt::cuda
