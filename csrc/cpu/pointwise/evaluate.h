// The inner loop of an elementwise pass.
#pragma once

#include "core/pointwise.h"

namespace torchdwt::cpu {

// result[i] = function(operands[0][i], ...) for `count` values.
template <class T>
struct Evaluation {
  Function function;
  int64_t count;
  int arity;
  const T* operands[kMaxOperands] = {};
  T gains[kMaxOperands] = {};
  T* result = nullptr;
};

template <class T>
using Evaluator = void (*)(const Evaluation<T>&);

// The loop for this CPU's instruction set.
template <class T>
Evaluator<T> evaluator();

}  // namespace torchdwt::cpu
