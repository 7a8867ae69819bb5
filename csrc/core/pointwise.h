// A pass that works element by element: checked, and free of torch.
#pragma once

#include <vector>

#include "core/pass.h"

namespace torchdwt {

enum class Function {
  sum,  // of the operands, each times its gain: a copy, an accumulation, or with none a zero
};

// target = function(operands), over arrays of one shape.
struct Elementwise {
  struct Array {
    Sizes strides;  // in elements; 0 repeats a value, and a negative one runs backwards
    double gain;
  };

  DType dtype;
  Function function;
  Sizes sizes;  // outermost in the target's memory first; merged where possible, and at least two
  Array target;
  std::vector<Array> operands;

  int64_t count() const { return product(sizes); }
};

}  // namespace torchdwt
