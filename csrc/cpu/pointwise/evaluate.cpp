#include "cpu/pointwise/evaluate.h"

#include "core/functions.h"
#include "cpu/isa.h"

namespace torchdwt {

#if defined(TORCHDWT_X86)
TORCHDWT_AVX2 static void take_root(cpu::Vector<float, 8>& x) { x = _mm256_sqrt_ps(x); }
TORCHDWT_AVX2 static void take_root(cpu::Vector<double, 4>& x) { x = _mm256_sqrt_pd(x); }
#endif

// std::sqrt may set errno, so the compiler would leave it scalar.
template <class V>
  requires(!std::is_floating_point_v<V>)
struct Root<V> {
  static TORCHDWT_INLINE V of(V x) {
#if defined(TORCHDWT_X86)
    if constexpr (sizeof x == 32) {
      take_root(x);
      return x;
    }
#endif
    for (unsigned lane = 0; lane < sizeof x / sizeof x[0]; ++lane) x[lane] = std::sqrt(x[lane]);
    return x;
  }
};

}  // namespace torchdwt

namespace torchdwt::cpu {
namespace {

template <class Isa, class T>
struct Evaluate {
  static TORCHDWT_INLINE void run(const Evaluation<T>& arguments) {
    const Evaluation<T> e = arguments;
    // The functions that take most of a job's time get loops of their own, with no choice inside.
    const Operation& given = e.operation;
    const bool soft = given.function == Function::shrink && given.rule == Rule::soft;
    if (e.complex && soft) return each<true>(e, {Function::shrink, Rule::soft});
    if (e.complex) return each<true>(e, given);
    if (soft) return each<false>(e, {Function::shrink, Rule::soft});
    if (given.function == Function::sum) return each<false>(e, {Function::sum});
    if (given.function == Function::square) return each<false>(e, {Function::square});
    if (given.function == Function::significant) return each<false>(e, {Function::significant});
    each<false>(e, given);
  }

 private:
  static constexpr int N = kLanes<Isa, T>;
  using V = Vector<T, N>;

  template <bool complex>
  static TORCHDWT_INLINE void each(const Evaluation<T>& e, const Operation& operation) {
    for (int64_t i = 0; i < e.count; i += N) {
      Number<V> in[kMaxOperands] = {};
      TORCHDWT_UNROLL for (int k = 0; k < kMaxOperands; ++k) {
        const auto& [data, has_parts, mask, gain] = e.operands[k];
        if (complex && has_parts) {
          const V first = load<V>(data + 2 * (i & mask)),
                  second = load<V>(data + 2 * (i & mask) + N);
          in[k] = {gain * shuffle<Unzip<0>>(first, second),
                   gain * shuffle<Unzip<1>>(first, second)};
        } else if (data) {
          in[k].re = gain * load<V>(data + (i & mask));
        }
      }
      const Number<V> result = evaluate<complex, T>(operation, in);
      if (complex && e.complex_result) {
        store(e.result + 2 * i, shuffle<Zip<0>>(result.re, result.im));
        store(e.result + 2 * i + N, shuffle<Zip<1>>(result.re, result.im));
      } else {
        store(e.result + i, result.re);
      }
    }
  }
};

template <class Isa, class T>
Evaluator<T> evaluator_for() {
  return Isa::template compiled<Evaluate<Isa, T>::run, Evaluation<T>>;
}

}  // namespace

// AVX2 serves AVX-512 too: GCC would take the comparisons of wider portable vectors apart.
template <class T>
Evaluator<T> evaluator() {
#if defined(TORCHDWT_X86)
  if (isa_level() != IsaLevel::baseline) return evaluator_for<Avx2, T>();
#endif
  return evaluator_for<Baseline, T>();
}

template Evaluator<float> evaluator<float>();
template Evaluator<double> evaluator<double>();

}  // namespace torchdwt::cpu
