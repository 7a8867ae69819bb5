// A pass as a program of steps, in place or not.
#pragma once

#include "core/backend.h"

namespace torchdwt::cpu {

bool lifting_fuses(const Pass& pass);
std::unique_ptr<Kernel> prepare_lifting(Pass pass, int64_t threads);

}  // namespace torchdwt::cpu
