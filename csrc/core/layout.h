// From the dims and views of a description to the strides of a pass.
#pragma once

#include <vector>

#include "core/description.h"

namespace torchdwt {

// The dims from outermost to innermost in the memory of the result. Temporaries follow this order.
std::vector<int> memory_order(const Description& description);

// The batch dims that lie outside every transformed one in memory, and that all the levels share.
// Innermost first.
std::vector<int> outer_batch_dims(const Description& description);

// Gives a temporary its strides.
void lay_out(Buffer& temporary, const Description& description, int64_t row_alignment);

// The index in its pass of each band of a level.
int band_in_pass(int64_t index, const Level& level, const Description& description);

// The level has at most kMaxAxes dims.
Pass make_pass(const Level& level, const Description& description);

}  // namespace torchdwt
