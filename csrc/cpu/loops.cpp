// Compiles the inner loops once for each instruction set, and picks one when first asked.
//
// The loops are always-inline templates with no target of their own. They take the target of the
// `compiled` function that they are inlined into, so no wider instruction can leak into shared
// code.
#include "cpu/loops.h"

#include <cstdlib>
#include <cstring>

#include "core/arguments.h"
#include "cpu/butterflies.h"
#include "cpu/rows.h"
#include "cpu/steps.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define TORCHDWT_X86
#include <immintrin.h>
#endif

namespace torchdwt::cpu {
namespace {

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

enum Level { baseline, avx2, avx512 };
constexpr const char* kLevelNames[] = {"baseline", "avx2", "avx512"};

Level best_level() {
#if defined(TORCHDWT_X86)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return baseline;
  const bool wide = __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") &&
                    __builtin_cpu_supports("avx512dq");
  return wide ? avx512 : avx2;
#else
  return baseline;
#endif
}

Level capped_level() {
  const Level best = best_level();
  const char* cap = std::getenv("TORCHDWT_ISA");
  if (!cap || !*cap) return best;
  for (const Level level : {baseline, avx2, avx512}) {
    if (std::strcmp(cap, kLevelNames[level]) == 0) return level < best ? level : best;
  }
  require(false, "TORCHDWT_ISA must be baseline, avx2 or avx512");
  return best;
}

Level level() {
  static const Level chosen = capped_level();
  return chosen;
}

template <class Isa, class T, class Shape>
Runner<T> runner() {
  using S = Steps<Isa, T, Shape>;
  return {Isa::template compiled<S::across, Program<T>, Across<T>>,
          Isa::template compiled<S::along, Program<T>, Along<T>>};
}

// To keep the build short, shapes are compiled only for float, and not for an x86 without AVX2.
template <class Isa, class T, size_t index = 0>
Runner<T> runner_for([[maybe_unused]] const Program<T>& program) {
  if constexpr (std::is_same_v<T, float> && (!kHasWider || Isa::kBytes > 16) &&
                index < kCompiledShapes) {
    if (Shape<index>::fits(program)) return runner<Isa, T, Shape<index>>();
    return runner_for<Isa, T, index + 1>(program);
  } else {
    return runner<Isa, T, AnyShape>();
  }
}

template <class Isa, class Stored, class T = Compute<Stored>>
Loops<T> table() {
  using S = Steps<Isa, T>;
  return {S::N,
          S::R,
          sizeof(Stored) == sizeof(T),
          runner_for<Isa, T>,
          Isa::template compiled<Butterflies<Isa, Stored>::run, Quads>,
          Isa::template compiled<Rows<Isa, T, Stored>::copy, RowCopy>,
          Isa::template compiled<Rows<Isa, Stored, T>::copy, RowCopy>,
          Isa::template compiled<Rows<Isa, T, T>::copy, RowCopy>};
}

}  // namespace

const char* instruction_set() { return kLevelNames[level()]; }

template <class Stored>
Loops<Compute<Stored>> loops_for() {
#if defined(TORCHDWT_X86)
  if (level() == avx512) return table<Avx512, Stored>();
  if (level() == avx2) return table<Avx2, Stored>();
#endif
  return table<Baseline, Stored>();
}

template Loops<float> loops_for<Float16>();
template Loops<float> loops_for<BFloat16>();
template Loops<float> loops_for<float>();
template Loops<double> loops_for<double>();
template Loops<uint32_t> loops_for<int8_t>();
template Loops<uint32_t> loops_for<int16_t>();
template Loops<uint64_t> loops_for<int32_t>();
template Loops<uint64_t> loops_for<int64_t>();

}  // namespace torchdwt::cpu
