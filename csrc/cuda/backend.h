// The CUDA back end, as a plan sees it.
#pragma once

#include <memory>

#include "core/backend.h"
#include "core/taps_recipe.h"
#include "cuda/hardware.h"

namespace torchdwt::cuda {

// No kernel is given a pass with more batch dims than this: the back end loops over the others.
constexpr int kMaxBatchDims = 4;

std::unique_ptr<Backend> make_backend(Gpu gpu);

void make_taps(const TapsCall& call, const Executor& executor);

}  // namespace torchdwt::cuda
