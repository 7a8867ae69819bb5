// Programs whose instructions are known when compiling. Only their numbers are read at run time.
//
// An interpreted delay must move a whole block of registers, which costs more than the arithmetic.
// A compiled one only renames them.
#pragma once

#include <string_view>
#include <utility>

#include "core/program.h"

namespace torchdwt::cpu {

// An instruction is a letter for its Delay, then one for its Op.
constexpr std::string_view kDelayLetters = "-eo", kOpLetters = ".xEORS";

// The common wavelets, in each direction and with their gradients. tests/engine/test_engine.py
// checks that these are all there. Any other program is interpreted.
constexpr std::string_view kShapes[] = {
    // haar
    "-R -S",
    "-S -R",
    // db2
    "-x -R eR -S",
    "-S -R oR e.",
    // db3
    "-x -R eR eR -S",
    "-x -S -R eR eR",
    // db4
    "-x -R eR eR eR -S",
    "-S -R oR oR oR e.",
    // sym4
    "-x -R oR eR oR -S",
    "-S -R eR oR eR e.",
    // coif1
    "-R oR eR -S",
    "-S -R oR eR",
    // cdf53
    "-O oO -E eE -S",
    "-E oE -O eO -S",
    "-S -E oE -O eO",
    "-S -O oO -E eE",
    // cdf97
    "-O oO -E eE -O oO -E eE -S",
    "-E oE -O eO -E oE -O eO -S",
    "-S -E oE -O eO -E oE -O eO",
    "-S -O oO -E eE -O oO -E eE",
    // dd97
    "eO oO oO oO eE eE -S",
    "eE oE oE oE eO eO -S",
    "-S -E oE oO eO eO eO o.",
    "-S -O oO oE eE eE eE o.",
    // dd137
    "eO oO oO oO -E eE eE eE -S o.",
    "eE oE oE oE -O eO eO eO -S o.",
    "-S eE oE oE oE -O eO eO eO o.",
    "-S eO oO oO oO -E eE eE eE o.",
};

// Instrumenting them all takes minutes, and they all touch memory alike.
#if defined(__SANITIZE_ADDRESS__)
constexpr size_t kCompiledShapes = 3;
#else
constexpr size_t kCompiledShapes = std::size(kShapes);
#endif

struct AnyShape {
  template <class Signed, class V, int R, class T, class Shift>
  static TORCHDWT_INLINE void run(const Program<T>& program, V (&even)[R], V (&odd)[R],
                                  Shift& delay) {
    torchdwt::run<Signed>(program, even, odd, delay);
  }
};

template <size_t index>
class Shape {
  static constexpr std::string_view kText = kShapes[index];
  static constexpr int kSize = (kText.size() + 1) / 3;

  static constexpr Delay delay_of(int k) {
    return static_cast<Delay>(kDelayLetters.find(kText[3 * k]));
  }
  static constexpr Op op_of(int k) { return static_cast<Op>(kOpLetters.find(kText[3 * k + 1])); }

 public:
  template <class T>
  static bool fits(const Program<T>& program) {
    bool same = program.size == kSize;
    for (int k = 0; same && k < kSize; ++k) {
      same = program.instructions[k].delay == delay_of(k) && program.instructions[k].op == op_of(k);
    }
    return same;
  }

  template <class Signed, int k = 0, class V, int R, class T, class Shift>
  static TORCHDWT_INLINE void run(const Program<T>& program, V (&even)[R], V (&odd)[R],
                                  Shift& delay) {
    if constexpr (k < kSize) {
      const Instruction<T>& step = program.instructions[k];
      if constexpr (delay_of(k) != Delay::none) delay(delay_of(k) == Delay::even ? even : odd);
      if constexpr (op_of(k) == Op::scale) {
        // Adding -0 changes no value, but keeps these products from fusing with the next step's
        // sums, which would round some pairs of a block differently from others.
        const T nothing = -static_cast<T>(program.spare_bits);
        TORCHDWT_EACH_PAIR even[r] = step.a * even[r] + nothing, odd[r] = step.b * odd[r] + nothing;
      } else {
        operate<op_of(k), Signed>(step, 0, even, odd, even);
      }
      run<Signed, k + 1>(program, even, odd, delay);
    }
  }
};

}  // namespace torchdwt::cpu
