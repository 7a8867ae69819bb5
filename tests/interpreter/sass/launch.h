// What the interpreter is given and what it counts. machine_code.py mirrors these structs.
#pragma once

#include <cstdint>

namespace sass {

constexpr int kBanks = 4;

struct Bytes {
  const char* data;
  int64_t size;
};

// What the host's code asked of the runtime.
struct Launch {
  const char* kernel;  // its mangled name
  int64_t grid[3], block[3];
  int64_t shared_bytes;  // the dynamic part
  void* const* arguments;
  const Bytes* memory;  // all that the kernel may touch
  int64_t memory_count;
};

// What the compiler made of a kernel.
struct Code {
  int64_t length;
  const char* const* text;
  const uint64_t* encodings;  // two for each instruction
  Bytes banks[kBanks];        // of constants; the first ends with room for the one parameter
  int64_t shared_bytes, stack_bytes;
};

// With global memory, in one direction.
struct Traffic {
  int64_t bytes, sectors;  // summed over requests; a sector has 32 bytes
  int64_t footprint;       // the bytes of all the sectors that were touched, each counted once
  int64_t lines;           // of 128 bytes: those that a block touched, summed over blocks
};

struct Counts {
  Traffic loaded, stored;
  int64_t shared_requests, shared_cycles;  // equal if no banks conflict
  int64_t local_bytes;                     // spills, and arrays that are indexed at run time
  int64_t loading_warps;
  int64_t round_trips;    // how often a warp waited for global loads
  int64_t longest_warp;   // in instructions
  int64_t longest_warps;  // the longest of each block, summed over blocks
};

// Runs every block, and adds to `issued` how often warps issued each instruction. Returns null, or
// what went wrong.
extern "C" const char* interpret(const Launch* launch, const Code* code, Counts* counts,
                                 int64_t* issued);

}  // namespace sass
