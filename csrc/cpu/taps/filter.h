// What one thread needs to filter one axis in one call.
#pragma once

#include <algorithm>

#include "cpu/loops.h"
#include "cpu/taps/prefetcher.h"

namespace torchdwt::cpu {

template <class T>
struct Filter {
  const T* taps;     // [2][length]
  double* gradient;  // if not null, correlate into these [2][length] sums instead
  Term<T>* terms;    // room for the arguments of the inner loop
  Prefetcher* prefetcher;
};

// Drops the terms of a missing band, and returns how many are left.
template <class T>
int64_t without_missing(Term<T>* terms, int64_t count) {
  return std::remove_if(terms, terms + count, [](const Term<T>& term) { return !term.data; }) -
         terms;
}

}  // namespace torchdwt::cpu
