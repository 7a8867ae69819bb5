// What the launchers need from their caller, and the limits that they all keep.
#pragma once

#include <cuda_runtime.h>

#include <algorithm>
#include <cstdint>
#include <functional>
#include <memory>

#include "core/pass.h"

namespace torchdwt::cuda {

struct Device {
  cudaStream_t stream;
  int processors;  // streaming multiprocessors
  // Memory that stays valid for the work that is queued on `stream` while the pointer is held.
  std::function<std::shared_ptr<void>(int64_t bytes)> allocate;
};

// Out of place, a pass of two axes may have at most this many delays and instructions on each.
constexpr int kMaxFusedDelays = 8;
constexpr int kMaxFusedInstructions = 32;

void run(const Pass& pass, const Device& device);
void run(const Fold& fold, const Device& device);

}  // namespace torchdwt::cuda
