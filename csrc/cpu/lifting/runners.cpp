// Compiles the loops that run a program, for each instruction set and each common wavelet.
#include "cpu/lifting/runners.h"

#include "cpu/isa.h"
#include "cpu/lifting/le_gall.h"
#include "cpu/lifting/steps.h"

namespace torchdwt::cpu {
namespace {

template <class Isa, class T, class Shape>
Runner<T> runner() {
  using S = Steps<Isa, T, Shape>;
  return {S::R, Isa::template compiled<S::across, Program<T>, Across<T>>,
          Isa::template compiled<S::along, Program<T>, Along<T>>};
}

// To keep the build short, shapes are compiled only for float, and not for an x86 without AVX2.
template <class Isa, class T, size_t index = 0>
Runner<T> find_runner([[maybe_unused]] const Program<T>& program) {
  if constexpr (std::is_same_v<T, uint32_t>) {
    const std::span instructions(program.instructions, program.size);
    if (LeGall<false>::fits(instructions)) return runner<Isa, T, LeGall<false>>();
    if (LeGall<true>::fits(instructions)) return runner<Isa, T, LeGall<true>>();
  }
  if constexpr (std::is_same_v<T, float> && (!kHasWider || Isa::kBytes > 16) &&
                index < kCompiledShapes) {
    if (Shape<index>::fits(program)) return runner<Isa, T, Shape<index>>();
    return find_runner<Isa, T, index + 1>(program);
  } else {
    return runner<Isa, T, AnyShape>();
  }
}

}  // namespace

template <class T>
Runner<T> runner_for(const Program<T>& program) {
  return visit_isa([&](auto isa) { return find_runner<decltype(isa), T>(program); });
}

template Runner<float> runner_for(const Program<float>&);
template Runner<double> runner_for(const Program<double>&);
template Runner<uint32_t> runner_for(const Program<uint32_t>&);
template Runner<uint64_t> runner_for(const Program<uint64_t>&);

}  // namespace torchdwt::cpu
