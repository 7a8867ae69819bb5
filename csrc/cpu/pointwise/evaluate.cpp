#include "cpu/pointwise/evaluate.h"

#include "cpu/isa.h"

namespace torchdwt::cpu {
namespace {

template <class Isa, class T>
struct Evaluate {
  static TORCHDWT_INLINE void run(const Evaluation<T>& arguments) {
    const Evaluation<T> e = arguments;
    int64_t i = 0;
    for (; i + N <= e.count; i += N) store(e.result + i, sum<Vector<T, N>>(e, i));
    for (; i < e.count; ++i) e.result[i] = sum<T>(e, i);
  }

 private:
  static constexpr int N = kLanes<Isa, T>;

  template <class V>
  static TORCHDWT_INLINE V sum(const Evaluation<T>& e, int64_t i) {
    V total{};
    for (int k = 0; k < e.arity; ++k) total += e.gains[k] * load<V>(e.operands[k] + i);
    return total;
  }
};

}  // namespace

template <class T>
Evaluator<T> evaluator() {
  return visit_isa([](auto isa) -> Evaluator<T> {
    using Isa = decltype(isa);
    return Isa::template compiled<Evaluate<Isa, T>::run, Evaluation<T>>;
  });
}

template Evaluator<float> evaluator<float>();
template Evaluator<double> evaluator<double>();

}  // namespace torchdwt::cpu
