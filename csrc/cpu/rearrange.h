// Moves rows in place between the chunked order that a stream leaves and the packed order.
#pragma once

#include "cpu/box.h"
#include "cpu/engine.h"

namespace torchdwt::cpu {

// Puts all the even chunks of `chunk` rows before the odd ones, or undoes that. With chunks of one
// row, the chunked order is simply the interleaved one.
void rearrange(const Box& rows, int64_t element, int64_t chunk, bool inverse, const Pool& pool);

}  // namespace torchdwt::cpu
