// Saves a trip through memory where an assignment only changes a band that was just made.
#pragma once

#include "core/backend.h"
#include "core/dataflow.h"

namespace torchdwt {

// Moves each such assignment into the pass that writes its band, if the back end takes it there.
// The dataflow has one pass a stage.
void make_epilogues(Dataflow& flow, const Backend& backend);

}  // namespace torchdwt
