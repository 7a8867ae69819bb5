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

constexpr int kMaxInstructions = 160;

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

// Runs the program on R consecutive pairs, which stay in registers. V is a T or a vector of them,
// and Signed its signed twin. delay(half) shifts a half by one pair and keeps what falls out for
// the next call; where neighbours live is all that differs between the engines.
template <class Signed, class V, int R, class T, class Shift>
TORCHDWT_INLINE void run(const Program<T>& program, V (&even)[R], V (&odd)[R], Shift& delay) {
  [[maybe_unused]] V sum[R] = {};
  for (int k = 0; k < program.size; ++k) {
    const Instruction<T>& step = program.instructions[k];
    if (step.delay == Delay::even) {
      delay(even);
    } else if (step.delay == Delay::odd) {
      delay(odd);
    }
    const T a = step.a;
    const Op op = step.op;
    if (op == Op::swap) {
      TORCHDWT_EACH_PAIR {
        const V before = even[r];
        even[r] = odd[r], odd[r] = before;
      }
    } else if constexpr (std::is_floating_point_v<T>) {
      if (op == Op::rung) {
        TORCHDWT_EACH_PAIR {
          const V before = even[r];
          even[r] += a * odd[r];
          odd[r] -= a * before;
        }
      } else if (op == Op::lift_even) {
        TORCHDWT_EACH_PAIR even[r] += a * odd[r];
      } else if (op == Op::lift_odd) {
        TORCHDWT_EACH_PAIR odd[r] += a * even[r];
      } else if (op == Op::scale) {
        const T b = step.b;
        TORCHDWT_EACH_PAIR even[r] *= a, odd[r] *= b;
      }
    } else if (op == Op::lift_even) {
      TORCHDWT_EACH_PAIR sum[r] += a * odd[r];
    } else if (op == Op::lift_odd) {
      TORCHDWT_EACH_PAIR sum[r] += a * even[r];
    } else if (op != Op::none) {
      const int shift = static_cast<int>(step.b), spare = program.spare_bits;
      TORCHDWT_EACH_PAIR sum[r] = V(Signed(sum[r] + a) >> shift);
      if (op >= Op::subtract_even) {
        TORCHDWT_EACH_PAIR sum[r] = T{0} - sum[r];
      }
      if (op == Op::add_even || op == Op::subtract_even) {
        TORCHDWT_EACH_PAIR even[r] = V(Signed((even[r] + sum[r]) << spare) >> spare);
      } else {
        TORCHDWT_EACH_PAIR odd[r] = V(Signed((odd[r] + sum[r]) << spare) >> spare);
      }
      TORCHDWT_EACH_PAIR sum[r] = V{};
    }
  }
}

}  // namespace torchdwt
