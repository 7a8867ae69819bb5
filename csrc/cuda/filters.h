// Passes of floats out of place, by their taps. These answer the questions of core/backend.h.
#pragma once

#include "core/backend.h"

namespace torchdwt::cuda {

bool filters_fuse(const Pass& pass);
size_t filters_chain(std::span<const Pass> passes);
std::unique_ptr<Kernel> prepare_filters(std::vector<Pass> chain, int processors);

}  // namespace torchdwt::cuda
