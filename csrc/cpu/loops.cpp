// Compiles the inner loops once for each instruction set, and picks one when first asked.
#include "cpu/loops.h"

#include "cpu/butterflies.h"
#include "cpu/copies.h"
#include "cpu/isa.h"
#include "cpu/taps/sums.h"

namespace torchdwt::cpu {
namespace {

template <class Isa, class Stored, class T = Compute<Stored>>
Loops<T> table() {
  Loops<T> loops{kLanes<Isa, T>, sizeof(Stored),
                 Isa::template compiled<Rows<Isa, T, Stored>::copy, RowCopy>,
                 Isa::template compiled<Rows<Isa, Stored, T>::copy, RowCopy>,
                 Isa::template compiled<Rows<Isa, T, T>::copy, RowCopy>};
  if constexpr (std::is_floating_point_v<T>) {
    loops.haar = Isa::template compiled<Butterflies<Isa, Stored>::run, Quads>;
    loops.odd_haar = Isa::template compiled<OddButterflies<Isa, Stored>::run, OddPlanes>;
    loops.sum = Isa::template compiled<WeightedSums<Isa, T>::run, Sums<T>>;
    loops.sum_stored = Isa::template compiled<WeightedSums<Isa, Stored>::run, Sums<T>>;
    loops.correlate = Isa::template compiled<DotProducts<Isa, T>::run, Sums<T>>;
  }
  return loops;
}

}  // namespace

template <class Stored>
Loops<Compute<Stored>> loops_for() {
  return visit_isa([](auto isa) { return table<decltype(isa), Stored>(); });
}

template Loops<float> loops_for<Float16>();
template Loops<float> loops_for<BFloat16>();
template Loops<float> loops_for<float>();
template Loops<double> loops_for<double>();
template Loops<uint32_t> loops_for<int8_t>();
template Loops<uint32_t> loops_for<int16_t>();
template Loops<uint32_t> loops_for<uint32_t>();
template Loops<uint64_t> loops_for<int32_t>();
template Loops<uint64_t> loops_for<int64_t>();

}  // namespace torchdwt::cpu
