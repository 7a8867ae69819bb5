// Runs a program of lifting steps on a tile of lines in shared memory.
//
// Each thread owns consecutive pairs of one line, and takes them into registers. A delay hands one
// value to the next thread along the line, through a *mailbox* in shared memory and across a
// barrier. So the tile is read and written once, however long the program is, and the choice of
// each instruction is paid once for all of a thread's pairs.
//
// A program is causal, and remembers one pair for each delay. So what lies before a line's inputs
// reaches only its first outputs, the *warm-up*, which are dropped, and what lies after them
// reaches none that are kept. Slots that hold no input therefore need not be cleared.
#pragma once

#include <array>
#include <utility>

#include "cuda/line_tile.cuh"

namespace torchdwt::cuda {

// A delay and an operation that have a loop of their own in the kernels. An instruction that is not
// listed becomes two: its delay, and its operation. The loops are tried in turn, so they stand in
// the order in which programs tend to use them.
struct Form {
  Delay delay;
  Op op;
  bool operator==(const Form&) const = default;
};

// Not std::to_array, which nvcc 12.4 and 12.6 cannot compile from GCC 13's headers.
template <class T>
constexpr auto forms_for() {
  using enum Op;
  constexpr Delay now = Delay::none, even = Delay::even, odd = Delay::odd;
  if constexpr (std::is_integral_v<T>) {
    return std::array{Form{now, swap},         Form{now, lift_odd}, Form{even, lift_odd},
                      Form{now, subtract_odd}, Form{now, add_odd},  Form{now, lift_even},
                      Form{odd, lift_even},    Form{now, add_even}, Form{now, subtract_even},
                      Form{even, none},        Form{odd, none}};
  } else {
    return std::array{Form{now, swap},      Form{now, lift_odd},  Form{odd, lift_odd},
                      Form{even, lift_odd}, Form{now, lift_even}, Form{even, lift_even},
                      Form{odd, lift_even}, Form{now, rung},      Form{even, rung},
                      Form{odd, rung},      Form{now, scale},     Form{even, none},
                      Form{odd, none}};
  }
}

template <class T>
constexpr auto kForms = forms_for<T>();

template <class T>
struct Operands {
  T a, b;
};

// The program of an axis, as a kernel's parameter.
template <class Stored, int kCapacity = kMaxInstructions>
struct Steps {
  using T = Register<Stored>;
  static constexpr uint8_t kEnd = kForms<T>.size();

  explicit Steps(const Axis& axis) : carry(factor<T>(axis.carry)) {
    const auto find = [](Form form) {
      return static_cast<uint8_t>(std::ranges::find(kForms<T>, form) - kForms<T>.begin());
    };
    uint8_t* form = forms;
    Operands<T>* operand = operands;
    for (auto [delay, op, a, b] : axis.instructions) {
      if (delay != Delay::none && (op == Op::none || find({delay, op}) == kEnd)) {
        *form++ = find({std::exchange(delay, Delay::none), Op::none});
      }
      if (op == Op::none) continue;
      *form++ = find({delay, op});
      *operand++ = {factor<T>(a), factor<T>(b)};
    }
    *form = kEnd;
  }

  __device__ __forceinline__ Stored carried(Stored sample) const {
    return narrow<Stored>(carry * widen(sample));
  }

  Operands<T> operands[kCapacity] = {};  // of each form that has an operation
  T carry;
  uint8_t forms[2 * kCapacity + 1] = {};
};

template <class Sum, class T>
__device__ __forceinline__ void multiply_add(Sum& sum, T a, T b) {
#if defined(__CUDA_ARCH__)
  if constexpr (sizeof(Sum) > sizeof(T)) {  // or the compiler widens the samples first
    asm("mad.wide.s32 %0, %1, %2, %0;" : "+l"(sum) : "r"(a), "r"(b));
    return;
  }
#endif
  sum += static_cast<Sum>(a) * static_cast<Sum>(b);
}

// A thread's pairs, while the program runs. The last is at index 0, so that a delay and its
// operation can update them in order, without a copy.
template <class Stored>
class Pairs {
 public:
  using T = Register<Stored>;
  static constexpr int R = kPairsPerThread<T>;

  __device__ __forceinline__ explicit Pairs(const TileThread<Stored>& me)
      : last_even_(me.slot(2 * R * (me.rank + 1) - 2)),
        last_odd_(last_even_ + me.tile.odd_slots),
        mailboxes_(me.mailboxes()),
        own_(threadIdx.x),
        previous_(larger(own_ - me.tile.lanes(), 0)) {
    TORCHDWT_EACH_PAIR {
      even_[r] = read(last_even_ - r);
      odd_[r] = read(last_odd_ - r);
    }
  }

  __device__ __forceinline__ void put_back() const {
    TORCHDWT_EACH_PAIR {
      write(last_even_ - r, even_[r]);
      write(last_odd_ - r, odd_[r]);
    }
  }

  // Loops, and not a switch or a chain of ifs: for those the compiler keeps two copies of the
  // pairs, or issues every branch under a predicate.
  template <int kCapacity, size_t... kIndex>
  __device__ __forceinline__ void run(const Steps<Stored, kCapacity>& steps,
                                      std::index_sequence<kIndex...>) {
    Cursor cursor{steps.forms[0], steps.forms, steps.operands};
    while (cursor.form != steps.kEnd) {
      (repeat<kIndex, kForms<T>[kIndex].delay, kForms<T>[kIndex].op>(cursor), ...);
    }
  }

 private:
  struct Cursor {
    int form;
    const uint8_t* forms;
    const Operands<T>* operands;
  };

  template <int kForm, Delay kDelay, Op kOp>
  __device__ __forceinline__ void repeat(Cursor& cursor) {
#pragma unroll 1
    for (; cursor.form == kForm; cursor.form = *++cursor.forms) {
      if constexpr (kDelay != Delay::none) delay(kDelay == Delay::even ? even_ : odd_);
      if constexpr (kOp != Op::none) {
        const auto [a, b] = *cursor.operands++;
        apply<kOp>(a, b);
      }
    }
  }

  // A thread's two mailboxes take turns. So it may write one while its neighbour still reads the
  // other, and one barrier for each delay is enough.
  __device__ __forceinline__ void delay(T (&half)[R]) {
    write(mailboxes_ + own_, half[0]);
    __syncthreads();
    TORCHDWT_UNROLL for (int r = 0; r + 1 < R; ++r) half[r] = half[r + 1];
    half[R - 1] = read(mailboxes_ + previous_);
    own_ ^= kThreads;
    previous_ ^= kThreads;
  }

  // Integers differ from `operate` only in that the samples stay narrow beside their wide sums.
  template <Op kOp>
  __device__ __forceinline__ void apply(T a, T b) {
    if constexpr (!std::is_integral_v<T> || kOp == Op::swap) {
      operate<kOp, T>(Instruction<T>{Delay::none, kOp, a, b}, 0, even_, odd_, even_);
    } else {
      using Sum = Compute<Stored>;
      TORCHDWT_EACH_PAIR {
        if constexpr (kOp == Op::lift_even || kOp == Op::lift_odd) {
          multiply_add(sum_[r], a, (kOp == Op::lift_even ? odd_ : even_)[r]);
        } else {
          T& target = (kOp == Op::add_even || kOp == Op::subtract_even ? even_ : odd_)[r];
          const Sum rounded = static_cast<std::make_signed_t<Sum>>(sum_[r] + a) >> (b & 31);
          target =
              static_cast<Stored>(kOp >= Op::subtract_even ? target - rounded : target + rounded);
          sum_[r] = 0;
        }
      }
    }
  }

  T *last_even_, *last_odd_, *mailboxes_;
  int own_, previous_;
  T even_[R], odd_[R];
  Compute<Stored> sum_[R] = {};
};

// The whole block calls this, between filling the tile and storing it. It has both their barriers.
template <class Stored, int kCapacity>
__device__ __forceinline__ void run_steps(const Steps<Stored, kCapacity>& steps,
                                          const TileThread<Stored>& me) {
  __syncthreads();
  Pairs<Stored> pairs(me);
  pairs.run(steps, std::make_index_sequence<Steps<Stored>::kEnd>());
  pairs.put_back();
  __syncthreads();
}

}  // namespace torchdwt::cuda
