// The lossless 5/3 wavelet of JPEG 2000, compiled.
//
// Its rounded sums can be had from means that never overflow. So int32, which the interpreter must
// widen to 64 bits, runs in vectors of its own type, straight from memory.
#pragma once

#include <algorithm>
#include <span>

#include "core/program.h"

namespace torchdwt::cpu {

template <bool inverse>
class LeGall {
 public:
  template <class T>
  static bool fits(std::span<const Instruction<T>> instructions) {
    using Step = Instruction<int>;
    constexpr Delay now = Delay::none, even = Delay::even, odd = Delay::odd;
    static constexpr Step kForward[] = {{now, Op::swap, 0, 0},      {now, Op::lift_odd, 1, 0},
                                        {even, Op::lift_odd, 1, 0}, {now, Op::subtract_odd, 0, 1},
                                        {now, Op::lift_even, 1, 0}, {odd, Op::lift_even, 1, 0},
                                        {now, Op::add_even, 2, 2},  {even, Op::none, 0, 0}};
    static constexpr Step kInverse[] = {{now, Op::lift_even, 1, 0},     {odd, Op::lift_even, 1, 0},
                                        {now, Op::subtract_even, 2, 2}, {now, Op::lift_odd, 1, 0},
                                        {even, Op::lift_odd, 1, 0},     {now, Op::add_odd, 0, 1}};
    const auto same = [](const Instruction<T>& given, const Step& own) {
      return given.delay == own.delay && given.op == own.op && given.a == T(own.a) &&
             given.b == T(own.b);
    };
    return inverse ? std::ranges::equal(instructions, kInverse, same)
                   : std::ranges::equal(instructions, kForward, same);
  }

  template <class Signed, class V, int R, class T, class Shift>
  static TORCHDWT_INLINE void run(const Program<T>& program, V (&even)[R], V (&odd)[R],
                                  Shift& delay) {
    if constexpr (inverse) {
      lift<Signed, 2, false>(even, odd, delay, program.spare_bits);
      lift<Signed, 1, true>(odd, even, delay, program.spare_bits);
    } else {
      TORCHDWT_EACH_PAIR std::swap(even[r], odd[r]);
      lift<Signed, 1, false>(odd, even, delay, program.spare_bits);
      lift<Signed, 2, true>(even, odd, delay, program.spare_bits);
      delay(even);
    }
  }

 private:
  // Adds or subtracts (a + b) >> 1, or (a + b + 2) >> 2, for neighbours a and b in `source`.
  template <class Signed, int shift, bool add, class V, int R, class Shift>
  static TORCHDWT_INLINE void lift(V (&target)[R], V (&source)[R], Shift& delay, int spare_bits) {
    V next[R];
    TORCHDWT_EACH_PAIR next[r] = source[r];
    delay(source);
    TORCHDWT_EACH_PAIR {
      V mean = (next[r] & source[r]) + V(Signed(next[r] ^ source[r]) >> 1);
      if constexpr (shift == 2) mean -= V(Signed(mean) >> 1);
      target[r] = add ? target[r] + mean : target[r] - mean;
    }
    if (spare_bits == 0) return;
    TORCHDWT_EACH_PAIR target[r] = V(Signed(target[r] << spare_bits) >> spare_bits);
  }
};

template <class T>
bool is_le_gall(std::span<const Instruction<T>> instructions) {
  return LeGall<false>::fits(instructions) || LeGall<true>::fits(instructions);
}

}  // namespace torchdwt::cpu
