// A model of a launch's time, by which a plan ranks its choices. tests/interpreter/gpus.py has the
// same terms, and feeds them with exact counts.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/boundary.h"
#include "cuda/hardware.h"

namespace torchdwt::cuda {

// The instructions of an average block.
struct Work {
  double issued = 0;           // by all its warps
  double longest = 0;          // by the warp that the others wait for
  double more_in_slowest = 0;  // what that warp adds in the slowest block

  void operator+=(const Work& other) {
    issued += other.issued;
    longest += other.longest;
    more_in_slowest += other.more_in_slowest;
  }
};

struct LaunchWork {
  int64_t blocks;
  int warps;       // of a block
  int most_warps;  // that a processor has registers for
  int shared_bytes;
  Work block;
  double bytes;  // read and written, each counted once
  double lines;  // of the cache, that blocks touch
};

inline double launch_cycles(Gpu gpu, const LaunchWork& work) {
  constexpr double kBytesPerCycle = 10;  // a processor's share of the memory, in an A100 or H100
  constexpr double kIssuesPerCycle = 3.5, kCyclesBetweenIssues = 7, kLatency = 850;
  constexpr int kLineOverhead = 32, kReservedBytes = 1024, kMostBlocks = 16;

  const int resident = std::clamp(std::min(work.most_warps / work.warps,
                                           gpu.shared_bytes / (work.shared_bytes + kReservedBytes)),
                                  1, kMostBlocks);
  const int64_t waves = ceil_div(work.blocks, int64_t{resident} * gpu.processors);
  const double bytes =
      (work.bytes + kLineOverhead * work.lines) * kLineBytes / (kLineBytes + kLineOverhead);
  const double memory = bytes / (kBytesPerCycle * gpu.processors);
  const double issue = ceil_div(work.blocks, gpu.processors) * work.block.issued / kIssuesPerCycle;
  const double tail = waves * (kLatency + kCyclesBetweenIssues * work.block.longest) +
                      kCyclesBetweenIssues * work.block.more_in_slowest;
  // The three overlap, but not perfectly. Of two close choices, the one with fewer instructions is
  // the safer, as older GPUs issue them more slowly.
  const auto fourth = [](double x) { return x * x * x * x; };
  return std::sqrt(std::sqrt(fourth(memory) + fourth(issue) + fourth(tail))) + issue / 8;
}

}  // namespace torchdwt::cuda
