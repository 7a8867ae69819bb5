// A pass that works element by element, and may then reduce: checked, and free of torch.
#pragma once

#include <vector>

#include "core/pass.h"

namespace torchdwt {

// target = operation(operands), over arrays of one shape.
struct Elementwise {
  struct Array {
    Sizes strides;  // in elements; 0 repeats a value, and a negative one runs backwards
    double gain;
    bool complex;  // the imaginary part follows each element
  };

  DType dtype;
  Operation operation;
  // Outermost in memory first, and merged where possible. There are at least two, and the last two
  // or more are those that a reduction takes.
  Sizes sizes;
  int64_t results;  // the target's elements
  Array target;
  std::vector<Array> operands;

  int64_t count() const { return product(sizes); }
  bool is_complex() const { return !operands.empty() && operands[0].complex; }
};

}  // namespace torchdwt
