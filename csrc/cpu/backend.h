// The CPU engine, as a plan sees it.
#pragma once

#include "core/backend.h"

namespace torchdwt::cpu {

std::unique_ptr<Backend> make_backend(int64_t threads);

}  // namespace torchdwt::cpu
