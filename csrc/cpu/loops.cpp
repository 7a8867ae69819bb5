// Compiles the inner loops once for each instruction set, and picks one when first asked.
#include "cpu/loops.h"

#include <cstdlib>
#include <cstring>

#include "core/require.h"
#include "cpu/butterflies.h"
#include "cpu/copies.h"
#include "cpu/isa.h"
#include "cpu/taps/sums.h"

namespace torchdwt::cpu {
namespace {

constexpr const char* kIsaNames[] = {"baseline", "avx2", "avx512"};

IsaLevel best_level() {
#if defined(TORCHDWT_X86)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return IsaLevel::baseline;
  const bool wide = __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw") &&
                    __builtin_cpu_supports("avx512dq");
  return wide ? IsaLevel::avx512 : IsaLevel::avx2;
#else
  return IsaLevel::baseline;
#endif
}

IsaLevel capped_level() {
  const char* cap = std::getenv("TORCHDWT_ISA");
  if (!cap || !*cap) return best_level();
  const auto name = std::ranges::find(kIsaNames, std::string_view(cap));
  require(name != std::end(kIsaNames), "TORCHDWT_ISA must be baseline, avx2 or avx512");
  return std::min(static_cast<IsaLevel>(name - kIsaNames), best_level());
}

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

IsaLevel isa_level() {
  static const IsaLevel chosen = capped_level();
  return chosen;
}

const char* instruction_set() { return kIsaNames[static_cast<int>(isa_level())]; }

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
