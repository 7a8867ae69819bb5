// The operators that every back end has. torchdwt/engine builds the differentiable ones on them.
#pragma once

namespace torchdwt {

// core/description.h has the format of a description.
template <class Library>
void define_kernels(Library& m) {
  // Plans for the device and dtype of `like`. Returns the bytes of scratch, then the dims of each
  // pass as a bit mask.
  m.def("plan(Tensor like, str description) -> int[]");
  // Runs that plan. The last output is the scratch, if the plan needs any.
  m.def("run(Tensor[] inputs, Tensor(a!)[] outputs, str description) -> ()");
  // The same into new tensors, which is quicker than making them in Python. It returns none at all
  // if the inputs differ from the plan's, or if memory runs out, for `run`'s caller to say why.
  m.def("compute(Tensor[] inputs, str description) -> Tensor[]");
}

}  // namespace torchdwt
