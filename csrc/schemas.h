// The operators that every back end has. A description is the JSON of a map: see maps/map.h.
#pragma once

namespace torchdwt {

template <class Library>
void define_kernels(Library& m) {
  // Exported programs name this one, so its schema never changes.
  m.def("transform(Tensor[] inputs, SymInt[] sizes, str description) -> Tensor[]");
  // The same into `out`, and with no input in place. It uses a `scratch` that is large enough.
  m.def("transform_(Tensor[] inputs, Tensor(a!) out, Tensor(b!)[] scratch, str description) -> ()");
  // Plans for tensors of the device and dtype of `like`, each listed as its rank, its sizes and its
  // strides. Returns the bytes of scratch, and then Plan::pass_dims.
  m.def("plan(Tensor like, int[] inputs, int[] outputs, int[] sizes, str description) -> int[]");
  // Follows a TapsRecipe. Returns the taps and their derivatives: (1 + parameters, 2, length).
  m.def("taps(Tensor parameters, int[] program, float[] numbers) -> Tensor");
}

}  // namespace torchdwt
