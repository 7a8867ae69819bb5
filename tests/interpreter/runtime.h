// A stand-in for the CUDA runtime: as much of it as the launchers and nvcc's own stubs call.
#pragma once

#include <vector>

#include "sass/launch.h"

namespace runtime {

// Mirrored in machine_code.py.
struct Settings {
  int64_t processors, shared_bytes;        // that the device claims to have
  bool (*on_launch)(const sass::Launch*);  // false if the launch failed
};
extern "C" Settings runtime_settings;

// What kernels may touch from now on.
extern std::vector<sass::Bytes> memory;

}  // namespace runtime
