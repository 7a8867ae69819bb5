// A pass as a direct filter bank.
#pragma once

#include "core/backend.h"

namespace torchdwt::cpu {

bool filtering_fuses(const Pass& pass);
std::unique_ptr<Kernel> prepare_filtering(Pass pass, int64_t threads);

}  // namespace torchdwt::cpu
