// Declares the operators. Each back end registers itself.
#include <torch/csrc/stable/library.h>

#include "schemas.h"

STABLE_TORCH_LIBRARY(torchdwt, m) {
  torchdwt::define_kernels(m);
  // Asks the system for huge pages under a fresh CPU tensor. Values do not change.
  m.def("advise_huge_pages(Tensor fresh) -> ()");
  m.def("instruction_set() -> str");
}
