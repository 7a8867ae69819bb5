// The schemas of the kernels that every back end has. torchdwt/engine builds the differentiable
// operators on them.
#pragma once

namespace torchdwt {

template <class Library>
void define_kernels(Library& m) {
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
  m.def("fold(Tensor(a!) padded, int dim, int before, int length, int extension) -> ()");
}

}  // namespace torchdwt
