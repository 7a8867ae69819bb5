// The inner loops, as a table of functions for the instruction set that this CPU has.
//
// Everything above this table is compiled once and only moves pointers.
#pragma once

#include <cstdint>

#include "core/numbers.h"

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

// The same from planes with dense rows of 7 or more samples to their bands. The last sample of an
// odd side is paired with itself. Strides count bytes.
struct OddPlanes {
  struct Side {
    char* data;  // null for a missing band
    int64_t plane, row;
    double gain;
  };
  Side signal, band[4];
  int64_t planes, height, width;  // of the signal
};

class Prefetcher;

// One row of input to a filter, and its weight in each of two outputs.
template <class T>
struct Term {
  const char* data;
  int64_t step;  // bytes to the next row
  T weight[2];
};

// out[e][column] = sum over the terms of weight[e] * data[column], for `rows` dense rows. A
// correlation reads `out` instead, and sets each weight to the sum of out[e][column] *
// data[column].
template <class T>
struct Sums {
  Term<T>* terms;
  int64_t count;
  char* out[2];         // the second may be null
  int64_t out_step[2];  // bytes to the next row
  int64_t rows, columns;
  Prefetcher* prefetcher;
  bool interleave = false;  // both outputs go to out[0], alternately
};

template <class T>
struct Loops {
  int64_t lanes;                  // values in a vector
  int64_t stored_bytes;           // the size of the stored type
  void (*load)(const RowCopy&);   // stored type to T
  void (*store)(const RowCopy&);  // T to stored type
  void (*copy)(const RowCopy&);   // T to T
  // For floats only:
  void (*haar)(const Quads&) = nullptr;
  void (*odd_haar)(const OddPlanes&) = nullptr;
  void (*sum)(const Sums<T>&) = nullptr;
  void (*sum_stored)(const Sums<T>&) = nullptr;  // of terms that have the stored type
  void (*correlate)(const Sums<T>&) = nullptr;
};

template <class Stored>
Loops<Compute<Stored>> loops_for();

// "avx512", "avx2" or "baseline": the best that the CPU has, capped by TORCHDWT_ISA.
const char* instruction_set();

}  // namespace torchdwt::cpu
