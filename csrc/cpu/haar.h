// Shares a 2-D Haar pass between threads.
#pragma once

#include "core/backend.h"
#include "core/haar.h"

namespace torchdwt::cpu {

// Null unless the pass is 2-D Haar, of a kind that has loops of its own.
std::unique_ptr<Kernel> prepare_haar(const Pass& pass, int64_t threads);

}  // namespace torchdwt::cpu
