// Passes of floats out of place, by their taps.
#pragma once

#include "core/backend.h"

namespace torchdwt::cuda {

// These answer the questions of core/backend.h.
bool filters_fuse(const Pass& pass);
size_t filters_chain(std::span<const Pass> passes);
std::unique_ptr<Kernel> prepare_filters(std::vector<Pass> chain, int processors);

// The kernels to choose from, fastest first. The first three return null for what they cannot take.

// Haar along up to three axes of even length.
std::unique_ptr<Kernel> prepare_haar(const Pass& pass);
// Consecutive levels along one axis.
std::unique_ptr<Kernel> prepare_cascade(std::vector<Pass> chain, int processors);
// Two axes, or an outer one. A second pass may share the launch, if only its arrays and the size
// of its first batch dim differ.
std::unique_ptr<Kernel> prepare_planes(std::vector<Pass> parts, int processors);
// Any analysis or synthesis along one axis.
std::unique_ptr<Kernel> prepare_direct(Pass pass);
std::unique_ptr<Kernel> prepare_correlation(Pass pass, int processors);

}  // namespace torchdwt::cuda
