// Passes of floats out of place, by their taps.
#pragma once

#include "core/backend.h"
#include "cuda/hardware.h"

namespace torchdwt::cuda {

// These answer the questions of core/backend.h.
bool filters_fuse(const Pass& pass);
bool filters_take_epilogue(const Pass& pass);
size_t filters_chain(std::span<const Pass> passes);
std::unique_ptr<Kernel> prepare_filters(std::vector<Pass> chain, Gpu gpu);

// Whether the planes of a pass of two axes lie closer in memory than their own columns, as they do
// with channels last.
inline bool planes_are_neighbours(const Array& array) {
  return !array.batch_stride.empty() && array.batch_stride.back() > 0 &&
         array.batch_stride.back() < array.axis_stride[1];
}

// The kernels to choose from. All but the last two return null for what they cannot take.

// Haar along up to three axes of even length.
std::unique_ptr<Kernel> prepare_haar(const Pass& pass);
// Consecutive levels along one axis.
std::unique_ptr<Kernel> prepare_cascade(std::vector<Pass> chain, int processors);
// Two axes of at most 8 samples and 8 coefficients.
std::unique_ptr<Kernel> prepare_tiny_planes(const Pass& pass);
// Two axes with short filters, any stride and the simpler modes.
std::unique_ptr<Kernel> prepare_columns(const Pass& pass, Gpu gpu);
// Two axes, or an outer one. A second pass may share the launch, if only its arrays and the size
// of its first batch dim differ. No other kernel does an epilogue.
std::unique_ptr<Kernel> prepare_planes(std::vector<Pass> parts, Gpu gpu);
// Any analysis or synthesis along one axis.
std::unique_ptr<Kernel> prepare_direct(Pass pass);
std::unique_ptr<Kernel> prepare_correlation(Pass pass, int processors);

}  // namespace torchdwt::cuda
