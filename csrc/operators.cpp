// Declares the operators. Each back end registers itself.
#include <torch/csrc/stable/library.h>

#include "schemas.h"

STABLE_TORCH_LIBRARY(torchdwt, m) {
  torchdwt::define_kernels(m);
  m.def("instruction_set() -> str");
}
