#include "cpu/pointwise/evaluate.h"

#include "core/functions.h"
#include "cpu/isa.h"

namespace torchdwt::cpu {
namespace {

template <class Isa, class T>
struct Evaluate {
  static TORCHDWT_INLINE void run(const Evaluation<T>& arguments) {
    const Evaluation<T> e = arguments;
    if (e.complex) return each<true>(e, e.operation);
    // The functions that take most of a job's time get loops of their own, with no choice inside.
    const Operation& given = e.operation;
    if (given.function == Function::sum) return each<false>(e, {Function::sum});
    if (given.function == Function::square) return each<false>(e, {Function::square});
    if (given.function == Function::significant) return each<false>(e, {Function::significant});
    if (given.function == Function::shrink && given.rule == Rule::soft) {
      return each<false>(e, {Function::shrink, Rule::soft});
    }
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
        const auto& [re, im, mask, gain] = e.operands[k];
        if (re) in[k].re = gain * load<V>(re + (i & mask));
        if (complex && im) in[k].im = gain * load<V>(im + (i & mask));
      }
      const Number<V> result = evaluate<complex, T>(operation, in);
      store(e.result[0] + i, result.re);
      if (complex) store(e.result[1] + i, result.im);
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
