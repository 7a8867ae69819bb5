// The inner loops that run a program of steps.
#pragma once

#include <cstdint>

#include "core/program.h"

namespace torchdwt::cpu {

// `block` pairs of rows, with each column a sequence of its own.
template <class T>
struct Across {
  const T *even, *odd;  // the first row of each half
  int64_t even_stride, odd_stride;
  T* out;  // 2 * block rows, interleaved. May be the input
  int64_t pitch, width;
  T* state;  // delays * pitch values
};

// Rows of memory that will be wanted soon.
struct Ahead {
  const char* data = nullptr;
  int64_t first = 0;  // bytes from `data`, which may lead outside its tensor
  int64_t rows = 0, bytes = 0, stride = 0;
};

// `pairs` consecutive pairs of one sequence, a multiple of block * lanes. Each side is interleaved
// when its `odd` is null.
template <class T>
struct Along {
  const T *even, *odd;
  T *out_even, *out_odd;
  int64_t pairs;
  T* state;        // delays * lanes values
  Ahead ahead[2];  // fetched meanwhile, one for each half, so that memory works while the steps do
};

template <class T>
struct Runner {
  int64_t block;  // vectors of each half that stay in registers
  void (*across)(const Program<T>&, const Across<T>&);
  void (*along)(const Program<T>&, const Along<T>&);
};

template <class T>
Runner<T> runner_for(const Program<T>& program);

}  // namespace torchdwt::cpu
