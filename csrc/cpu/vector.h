// Portable vectors, on the compiler's vector extension. Without it, a vector is one value.
#pragma once

#include <cstring>
#include <type_traits>
#include <utility>

#include "core/numbers.h"

namespace torchdwt::cpu {

#if defined(__GNUC__)

constexpr bool kHasVectors = true;

template <class T, int N>
struct VectorOf {
  typedef T type __attribute__((vector_size(N * sizeof(T))));
};

// Lane i of the result is lane Pattern::at(i, N) of a followed by b.
template <class Pattern, class V, int... I>
TORCHDWT_INLINE V shuffle(const V& a, const V& b, std::integer_sequence<int, I...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, Pattern::at(I, sizeof...(I))...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){Pattern::at(I, sizeof...(I))...});
#endif
}

template <class Pattern, class V>
TORCHDWT_INLINE V shuffle(const V& a, const V& b) {
  return shuffle<Pattern>(a, b, std::make_integer_sequence<int, sizeof a / sizeof a[0]>{});
}

// Into the second-level cache. The address need not be valid.
TORCHDWT_INLINE void prefetch(const void* base, int64_t offset) {
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(base) + offset), 0,
                     2);
}

// Otherwise GCC loads a value again for each use, and loads are what a filter runs short of.
template <class V>
TORCHDWT_INLINE void keep_in_register([[maybe_unused]] V& value) {
#if defined(__x86_64__) && !defined(__clang__)
  asm("" : "+v"(value));
#endif
}

template <class To, class From>
TORCHDWT_INLINE To convert(const From& from) {
  return __builtin_convertvector(from, To);
}

#else

constexpr bool kHasVectors = false;

template <class T, int N>
struct VectorOf {
  using type = T;
};

template <class Pattern, class V>
TORCHDWT_INLINE V shuffle(const V& a, const V& b) {
  return Pattern::at(0, 1) == 0 ? a : b;
}

TORCHDWT_INLINE void prefetch(const void*, int64_t) {}

template <class V>
TORCHDWT_INLINE void keep_in_register(V&) {}

template <class To, class From>
TORCHDWT_INLINE To convert(const From& from) {
  return static_cast<To>(from);
}

#endif

constexpr int64_t kCacheLine = 64;
constexpr int64_t kPrefetchDistance = 2048;  // bytes

template <class T, int N>
using Vector = typename VectorOf<T, N>::type;

template <class Isa, class T>
constexpr int kLanes = kHasVectors ? Isa::kBytes / sizeof(T) : 1;

template <int half>
struct Unzip {
  static constexpr int at(int i, int) { return 2 * i + half; }
};

// The even lanes of a sequence, given its first vector and one that starts at that one's last lane.
struct EvensOverlapped {
  static constexpr int at(int i, int n) { return 2 * i + (2 * i >= n); }
};

// Likewise the odd lanes. The sequence is one short of them, so its last lane is repeated.
struct OddsOverlapped {
  static constexpr int at(int i, int n) { return 2 * i + 1 + (2 * i + 1 >= n && i < n - 1); }
};

struct Reversed {
  static constexpr int at(int i, int n) { return n - 1 - i; }
};

template <int half>
struct Zip {
  static constexpr int at(int i, int n) { return (half * n + i) / 2 + (half * n + i) % 2 * n; }
};

// The last lane of the first vector, then all but the last of the second.
struct ShiftIn {
  static constexpr int at(int i, int n) { return n - 1 + i; }
};

// A Zip within each four lanes.
template <int half>
struct ZipFours {
  static constexpr int at(int i, int n) { return i / 4 * 4 + 2 * half + i % 4 / 2 + i % 2 * n; }
};

// That half of the first vector, and then of the second.
template <int half>
struct Halves {
  static constexpr int at(int i, int n) { return i + (half + (2 * i >= n)) * n / 2; }
};

// Four vectors of four lanes or eight of eight, as a matrix.
template <class V, int n>
TORCHDWT_INLINE void transpose(V (&v)[n]) {
  TORCHDWT_UNROLL for (int round = 0; round < n / 2; ++round) {
    V* const four = v + round / 2 * 4;
    const V a = four[0], b = four[1];
    four[0] = shuffle<ZipFours<0>>(a, four[2]);
    four[1] = shuffle<ZipFours<1>>(a, four[2]);
    four[2] = shuffle<ZipFours<0>>(b, four[3]);
    four[3] = shuffle<ZipFours<1>>(b, four[3]);
  }
  TORCHDWT_UNROLL for (int k = 4; k < n; ++k) {
    const V upper = v[k - 4];
    v[k - 4] = shuffle<Halves<0>>(upper, v[k]);
    v[k] = shuffle<Halves<1>>(upper, v[k]);
  }
}

template <class V>
TORCHDWT_INLINE V load(const void* address) {
  V vector;
  memcpy(&vector, address, sizeof vector);
  return vector;
}

template <class V>
TORCHDWT_INLINE void store(void* address, const V& vector) {
  memcpy(address, &vector, sizeof vector);
}

}  // namespace torchdwt::cpu
