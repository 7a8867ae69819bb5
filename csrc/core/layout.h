// From the dims and views of a dataflow to the strides of a pass.
#pragma once

#include "core/dataflow.h"

namespace torchdwt {

// The places of these strides, from the largest stride. Equal ones keep their order.
SmallVector<int> by_stride(const Sizes& strides);

// How a dataflow lies in memory. Its dims count from the start.
class MemoryOrder {
 public:
  MemoryOrder(const Dataflow& flow, int64_t row_alignment);

  // Gives a temporary its strides, with its dims in the order of the result's.
  void lay_out(Buffer& temporary) const;

  // The batch dims that lie outside every transformed one, and that all the stages share.
  // Innermost first.
  SmallVector<int> outer_batch_dims(const Dataflow& flow) const;

 private:
  SmallVector<int> order_;  // outermost first
  uint64_t transformed_ = 0;
  int64_t row_alignment_;
};

// The element at which a view starts in its buffer.
int64_t offset_of(const View& view, const Dataflow& flow);

// The level's axes, outermost in its signal's memory first, which is their order in a pass.
SmallVector<int> axis_order(const Level& level, const Dataflow& flow);

// The index of a band once the level's axes are in that `order`.
int band_in_pass(int64_t index, const Level& level, const SmallVector<int>& order);

// The level has at most kMaxAxes dims.
Pass make_pass(const Level& level, const Dataflow& flow);

Elementwise make_elementwise(const Assignment& assignment, const Dataflow& flow);

}  // namespace torchdwt
