// What the kernels take for granted. A description may come from a file, so none is trusted.
#pragma once

#include "core/dataflow.h"

namespace torchdwt {

// Throws std::invalid_argument unless every stage stays inside its buffers. It also marks the
// buffers that are written or hold taps, and gives each axis the simplest mode that means the same.
void check(Dataflow& flow);

}  // namespace torchdwt
