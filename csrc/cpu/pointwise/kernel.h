// Elementwise passes.
#pragma once

#include "core/backend.h"

namespace torchdwt::cpu {

std::unique_ptr<Kernel> prepare_pointwise(std::vector<Elementwise> passes, int64_t threads);

}  // namespace torchdwt::cpu
