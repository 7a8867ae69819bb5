// The inner loops, as a table of functions for the instruction set that this CPU has.
//
// Everything above this table is compiled once and only moves pointers.
#pragma once

#include <cstdint>

#include "core/numbers.h"
#include "core/program.h"

namespace torchdwt::cpu {

// to[row, column] = gain * from[row, column], or += if `add`. Strides count bytes.
struct RowCopy {
  char* to;
  const char* from;
  int64_t rows, columns;
  int64_t to_row, to_column, from_row, from_column;
  double gain = 1;
  bool add = false;
};

// `block` pairs of rows, with each column a sequence of its own.
template <class T>
struct Across {
  const T *even, *odd;  // the first row of each half
  int64_t even_stride, odd_stride;
  T* out;  // 2 * block rows, interleaved. May be the input
  int64_t pitch, width;
  T* state;  // delays * pitch values
};

// `pairs` consecutive pairs of one sequence, a multiple of block * lanes. Each side is interleaved
// when its `odd` is null.
template <class T>
struct Along {
  const T *even, *odd;
  T *out_even, *out_odd;
  int64_t pairs;
  T* state;  // delays * lanes values
};

template <class T>
struct Loops {
  int64_t lanes;  // values in a vector
  int64_t block;  // vectors of each half that stay in registers
  void (*across)(const Program<T>&, const Across<T>&);
  void (*along)(const Program<T>&, const Along<T>&);
  void (*load)(const RowCopy&);   // stored type to T
  void (*store)(const RowCopy&);  // T to stored type
  void (*copy)(const RowCopy&);   // T to T
};

template <class Stored>
Loops<Compute<Stored>> loops_for();

// "avx512", "avx2" or "baseline": the best that the CPU has, capped by TORCHDWT_ISA.
const char* instruction_set();

}  // namespace torchdwt::cpu
