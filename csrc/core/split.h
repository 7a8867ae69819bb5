// Decides which axes fuse, and in which order passes run.
#pragma once

#include "core/backend.h"
#include "core/description.h"

namespace torchdwt {

// The same transform with one pass a level, through more temporaries where it needs them. It is no
// longer `packed`: every level has its views, and one with no bands works in place.
Description split_into_passes(Description description, const Backend& backend);

}  // namespace torchdwt
