// The instruction sets that the inner loops are compiled for.
//
// The loops are always-inline templates with no target of their own. They take the target of the
// `compiled` function that they are inlined into, so no wider instruction can leak into shared
// code.
#pragma once

#include "cpu/vector.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define TORCHDWT_X86
#include <immintrin.h>
#endif

namespace torchdwt::cpu {

// SSE2 or NEON.
struct Baseline {
  static constexpr int kBytes = 16, kBlock = 6;

  template <auto loop, class... Arguments>
  static void compiled(const Arguments&... arguments) {
    loop(arguments...);
  }
  template <int N>
  static void widen_halves(float* to, const Float16* from) {
    for (int i = 0; i < N; ++i) to[i] = widen(from[i]);
  }
  template <int N>
  static void narrow_halves(Float16* to, const float* from) {
    for (int i = 0; i < N; ++i) to[i] = narrow<Float16>(from[i]);
  }
};

#if defined(TORCHDWT_X86)

constexpr bool kHasWider = true;

#define TORCHDWT_AVX2 __attribute__((target("avx2,fma,f16c"), flatten))
#define TORCHDWT_AVX512 \
  __attribute__((target("avx512f,avx512vl,avx512bw,avx512dq,fma,f16c"), flatten))

struct Avx2 {
  static constexpr int kBytes = 32, kBlock = 6;

  template <auto loop, class... Arguments>
  TORCHDWT_AVX2 static void compiled(const Arguments&... arguments) {
    loop(arguments...);
  }
  template <int N>
  TORCHDWT_AVX2 static void widen_halves(float* to, const Float16* from) {
    if constexpr (N == 8) {
      _mm256_storeu_ps(to, _mm256_cvtph_ps(load<__m128i>(from)));
    } else {
      _mm_storeu_ps(to, _mm_cvtph_ps(_mm_loadu_si64(from)));
    }
  }
  template <int N>
  TORCHDWT_AVX2 static void narrow_halves(Float16* to, const float* from) {
    if constexpr (N == 8) {
      store(to, _mm256_cvtps_ph(_mm256_loadu_ps(from), _MM_FROUND_TO_NEAREST_INT));
    } else {
      _mm_storeu_si64(to, _mm_cvtps_ph(_mm_loadu_ps(from), _MM_FROUND_TO_NEAREST_INT));
    }
  }
};

struct Avx512 {
  static constexpr int kBytes = 64, kBlock = 8;

  template <auto loop, class... Arguments>
  TORCHDWT_AVX512 static void compiled(const Arguments&... arguments) {
    loop(arguments...);
  }
  template <int N>
  TORCHDWT_AVX512 static void widen_halves(float* to, const Float16* from) {
    if constexpr (N == 16) {
      _mm512_storeu_ps(to, _mm512_maskz_cvtph_ps(0xffff, _mm256_loadu_epi16(from)));
    } else {
      Avx2::widen_halves<N>(to, from);
    }
  }
  template <int N>
  TORCHDWT_AVX512 static void narrow_halves(Float16* to, const float* from) {
    if constexpr (N == 16) {
      const __m512 values = _mm512_loadu_ps(from);
      _mm256_storeu_epi16(to, _mm512_maskz_cvtps_ph(0xffff, values, _MM_FROUND_TO_NEAREST_INT));
    } else {
      Avx2::narrow_halves<N>(to, from);
    }
  }
};

#else

constexpr bool kHasWider = false;

#endif

enum class IsaLevel { baseline, avx2, avx512 };

// The best that the CPU has, capped by TORCHDWT_ISA.
IsaLevel isa_level();

// Calls f with a value of that instruction set's type.
template <class F>
auto visit_isa(F&& f) {
#if defined(TORCHDWT_X86)
  if (isa_level() == IsaLevel::avx512) return f(Avx512{});
  if (isa_level() == IsaLevel::avx2) return f(Avx2{});
#endif
  return f(Baseline{});
}

}  // namespace torchdwt::cpu
