// Elementwise passes.
#pragma once

#include "core/backend.h"

namespace torchdwt::cuda {

std::unique_ptr<Kernel> prepare_pointwise(std::vector<Elementwise> passes);

}  // namespace torchdwt::cuda
