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

// Haar's 2 x 2 butterflies on `rows` x `columns` quads. Strides count elements.
struct Quads {
  struct Corner {
    char* data;  // null for a missing band
    int64_t row, column;
    double gain;
  };
  Corner signal[4], band[4];
  int64_t rows, columns;
  bool synthesis;
};

// The loops that run one program.
template <class T>
struct Runner {
  void (*across)(const Program<T>&, const Across<T>&);
  void (*along)(const Program<T>&, const Along<T>&);
};

template <class T>
struct Loops {
  int64_t lanes;  // values in a vector
  int64_t block;  // vectors of each half that stay in registers
  bool native;    // the stored type is T
  Runner<T> (*runner_for)(const Program<T>&);
  void (*haar)(const Quads&);
  void (*load)(const RowCopy&);   // stored type to T
  void (*store)(const RowCopy&);  // T to stored type
  void (*copy)(const RowCopy&);   // T to T
};

template <class Stored>
Loops<Compute<Stored>> loops_for();

// "avx512", "avx2" or "baseline": the best that the CPU has, capped by TORCHDWT_ISA.
const char* instruction_set();

}  // namespace torchdwt::cpu
