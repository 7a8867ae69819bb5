// What the kernels assume of every GPU, and what their plans know of each.
#pragma once

#include <cstdint>

namespace torchdwt::cuda {

constexpr int kWarp = 32;
constexpr unsigned kWholeWarp = 0xffffffffu;
constexpr int kVectorBytes = 16;            // the widest access
constexpr int kSectorBytes = 32;            // the least that global memory moves
constexpr int kLineBytes = 128;             // of the caches
constexpr int64_t kSharedBytes = 48 << 10;  // what a block may have without opting in to more

// To keep its memory busy, a device needs about this many bytes of loads for each processor.
constexpr int64_t kBytesInFlight = 16 << 10;

struct Gpu {
  int processors;
  int shared_bytes;  // of a processor, for all its blocks
};

}  // namespace torchdwt::cuda
