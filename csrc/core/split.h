// Decides which axes fuse, and in which order passes run.
#pragma once

#include "core/backend.h"
#include "core/dataflow.h"

namespace torchdwt {

// The same transform with one pass a stage, through more temporaries where it needs them. It is no
// longer `packed`: every level has its views, and one with no bands works in place.
Dataflow split_into_passes(Dataflow flow, const Backend& backend);

}  // namespace torchdwt
