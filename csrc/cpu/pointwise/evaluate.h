// The inner loop of an elementwise pass.
#pragma once

#include "core/pointwise.h"

namespace torchdwt::cpu {

constexpr int64_t kWholeVectors = 8;  // values

// result[i] = function(operands[0][i], ...). Each array has room for `count` values, rounded up to
// kWholeVectors. A complex value has its two parts side by side.
template <class T>
struct Evaluation {
  struct Operand {
    const T* data = nullptr;  // null for 0
    bool complex = false;
    int64_t mask = -1;  // of the index: 0 repeats the first vector
    T gain = 1;
  };

  Operation operation;
  bool complex;
  int64_t count;
  Operand operands[kMaxOperands] = {};
  T* result = nullptr;
  bool complex_result = false;
};

template <class T>
using Evaluator = void (*)(const Evaluation<T>&);

// The loop for this CPU's instruction set.
template <class T>
Evaluator<T> evaluator();

}  // namespace torchdwt::cpu
