// From the operators' raw arguments to a Pass.
//
// Whatever could make a kernel leave its tensors is refused here, with std::invalid_argument. The
// Python layer has the friendly messages; these serve callers of torch.ops.torchdwt.
#pragma once

#include <cstdint>
#include <vector>

#include "core/pass.h"

namespace torchdwt {

struct Operand {
  char* data;
  DType dtype;
  std::vector<int64_t> sizes, strides;
};

// One entry for each axis, except `programs`, which joins each axis's phase, instruction count and
// instructions (delay, op, a, b).
struct AxisArguments {
  std::vector<int64_t> dims, lengths, modes;
  std::vector<double> carries, programs;
};

// Band k is number slots[k], counting with dims[0] as the highest bit. No bands means in place.
Pass make_pass(bool synthesis, const Operand& signal, const std::vector<Operand>& bands,
               const std::vector<int64_t>& slots, const std::vector<double>& gains,
               const AxisArguments& axes);

Fold make_fold(const Operand& padded, int64_t dim, int64_t before, int64_t length, int64_t mode);

void require(bool condition, const char* message);

}  // namespace torchdwt
