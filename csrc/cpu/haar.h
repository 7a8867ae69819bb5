// Shares a 2-D Haar pass between threads.
#pragma once

#include "core/haar.h"
#include "cpu/engine.h"
#include "cpu/loops.h"

namespace torchdwt::cpu {

void run_haar_2d(const Pass& pass, void (*loop)(const Quads&), const Pool& pool);

}  // namespace torchdwt::cpu
