// The schemas of the kernels. Each back end registers itself; torchdwt/engine has the
// differentiable operators built on these.
#include <torch/csrc/stable/library.h>

STABLE_TORCH_LIBRARY(torchdwt, m) {
  // One level, out of place. core/arguments.h describes the arguments.
  m.def(
      "analyze(Tensor signal, Tensor(a!)[] bands, int[] slots, float[] gains, int[] dims, "
      "int[] lengths, int[] modes, float[] carries, float[] programs) -> ()");
  m.def(
      "synthesize(Tensor(a!) signal, Tensor[] bands, int[] slots, float[] gains, int[] dims, "
      "int[] lengths, int[] modes, float[] carries, float[] programs) -> ()");
  // One level in place, between a signal and its packed bands.
  m.def(
      "lift(Tensor(a!) signal, bool synthesis, int[] dims, int[] lengths, int[] modes, "
      "float[] carries, float[] programs) -> ()");
  // The adjoint of a mode's extension, in place.
  m.def("fold(Tensor(a!) padded, int dim, int before, int length, int mode) -> ()");
  // Asks the system for huge pages under a fresh CPU tensor. Values do not change.
  m.def("advise_huge_pages(Tensor fresh) -> ()");
  m.def("instruction_set() -> str");
}
