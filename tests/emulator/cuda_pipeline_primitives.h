// Asynchronous copies to shared memory. One happens only when its thread waits for it, so a kernel
// that does not wait finds nothing there.
#pragma once

#include "cuda_runtime.h"

inline void __pipeline_memcpy_async(void* shared, const void* global, size_t bytes) {
  emulator::start_copy(shared, global, static_cast<int>(bytes));
}
inline void __pipeline_commit() {}
inline void __pipeline_wait_prior(size_t pending) { emulator::finish_copies(pending); }
