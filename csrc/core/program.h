// A wavelet as the engines see it: a causal program over a stream of (even, odd) pairs.
//
// Feeding it the samples 2i + phase and 2i + phase + 1 yields the outputs 2i and 2i + 1, provided
// that the `delays` pairs before were fed too. Its only memory is one value for each delay.
// torchdwt/wavelets/program.py writes programs.
#pragma once

#include <cstdint>
#include <type_traits>

#include "core/compiler.h"

namespace torchdwt {

constexpr int kMaxInstructions = 128;

// The half that is held back by one pair before the operation.
enum class Delay : uint8_t { none, even, odd };

enum class Op : uint8_t {
  none,
  swap,
  lift_even,  // even += a * odd; for integers, sum += a * odd
  lift_odd,   // odd += a * even; for integers, sum += a * even
  rung,       // even, odd = even + a * odd, odd - a * even
  scale,      // even *= a; odd *= b
  add_even,   // even += (sum + a) >> b; sum = 0. Integers only, like the next three
  add_odd,
  subtract_even,
  subtract_odd,
};

template <class T>
struct Instruction {
  Delay delay;
  Op op;
  T a, b;
};

template <class T>
struct Program {
  const Instruction<T>* instructions;
  int size;
  int spare_bits;  // by which an integer T is wider than the stored type, to which each step wraps
};

#define TORCHDWT_EACH_PAIR TORCHDWT_UNROLL for (int r = 0; r < R; ++r)

template <Op op, class Signed, class V, int R, class T>
TORCHDWT_INLINE void operate(const Instruction<T>& step, int spare_bits, V (&even)[R], V (&odd)[R],
                             V (&sum)[R]) {
  constexpr bool integer = std::is_integral_v<T>;
  constexpr bool to_even = op == Op::lift_even || op == Op::add_even || op == Op::subtract_even;
  V(&target)[R] = to_even ? even : odd;
  [[maybe_unused]] V(&source)[R] = to_even ? odd : even;
  [[maybe_unused]] const T a = step.a, b = step.b;
  TORCHDWT_EACH_PAIR {
    [[maybe_unused]] const V before = even[r];
    if constexpr (op == Op::swap) {
      even[r] = odd[r], odd[r] = before;
    } else if constexpr (op == Op::lift_even || op == Op::lift_odd) {
      (integer ? sum[r] : target[r]) += a * source[r];
    } else if constexpr (op == Op::rung && !integer) {
      even[r] += a * odd[r], odd[r] -= a * before;
    } else if constexpr (op == Op::scale && !integer) {
      even[r] *= a, odd[r] *= b;
    } else if constexpr (op >= Op::add_even && integer) {
      const V rounded = V(Signed(sum[r] + a) >> static_cast<int>(b));
      const V wide = op >= Op::subtract_even ? target[r] - rounded : target[r] + rounded;
      target[r] = V(Signed(wide << spare_bits) >> spare_bits);
      sum[r] = V{};
    }
  }
}

// Runs the program on R consecutive pairs, which stay in registers. V is a T or a vector of them,
// and Signed its signed twin. delay(half) shifts a half by one pair and keeps what falls out for
// the next call; where neighbours live is all that differs between the engines.
template <class Signed, class V, int R, class T, class Shift>
TORCHDWT_INLINE void run(const Program<T>& program, V (&even)[R], V (&odd)[R], Shift& delay) {
  V sum[R] = {};
  for (int k = 0; k < program.size; ++k) {
    const Instruction<T>& step = program.instructions[k];
    // One jump for each instruction: choosing the delay apart costs as much as the arithmetic.
#define TORCHDWT_CASE(op, which, shift)                                \
  case 3 * static_cast<int>(Op::op) + static_cast<int>(Delay::which):  \
    shift;                                                             \
    operate<Op::op, Signed>(step, program.spare_bits, even, odd, sum); \
    break;
#define TORCHDWT_CASES(op) \
  TORCHDWT_CASE(op, none, ) TORCHDWT_CASE(op, even, delay(even)) TORCHDWT_CASE(op, odd, delay(odd))
    switch (3 * static_cast<int>(step.op) + static_cast<int>(step.delay)) {
      TORCHDWT_CASES(none)
      TORCHDWT_CASES(swap)
      TORCHDWT_CASES(lift_even)
      TORCHDWT_CASES(lift_odd)
      TORCHDWT_CASES(rung)
      TORCHDWT_CASES(scale)
      TORCHDWT_CASES(add_even)
      TORCHDWT_CASES(add_odd)
      TORCHDWT_CASES(subtract_even)
      TORCHDWT_CASES(subtract_odd)
    }
#undef TORCHDWT_CASES
#undef TORCHDWT_CASE
  }
}

}  // namespace torchdwt
