// Runs a program on pairs in shared memory.
//
// Each thread takes R consecutive pairs into registers, and a delay passes one value to the next
// lane of the warp. So the steps need no barrier, and shared memory is read and written once. R is
// odd, which spreads a warp over all the banks. Whatever comes from before a line's first pair is
// flushed by its warm-up.
#pragma once

#include "cuda/launch.cuh"

namespace torchdwt::cuda {

// An Axis, as a kernel's parameter.
template <class T, int kCapacity>
struct Steps {
  Instruction<T> instructions[kCapacity];
  int size, spare_bits, delays, phase;
  Mode mode;
  T carry;
  int64_t extended;  // input samples that the mode extends
  int64_t length;    // output samples
  int64_t pairs;     // output pairs, the carry's included

  // Which input sample the slot `half` of output pair `pair` is fed. The carried sample waits in
  // the last pair, whose own input affects nothing, in the slot that has its parity.
  __device__ __forceinline__ bool is_carry(int64_t pair) const {
    return carry != 0 && pair == pairs - 1;
  }
  __device__ __forceinline__ Extension source(int64_t pair, int half) const {
    if (is_carry(pair)) return {extended, half == (phase & 1)};
    return extend(mode, 2 * pair + phase + half, extended);
  }
};

template <class Stored, int kCapacity, class T = Compute<Stored>>
Steps<T, kCapacity> steps_of(const Axis& axis, bool synthesis) {
  const std::vector<Instruction<T>> instructions = axis.instructions_as<T>();
  require(instructions.size() <= kCapacity, "the program is too long for a fused CUDA pass");
  const int64_t length = axis.output_length(synthesis);
  Steps<T, kCapacity> steps{{},
                            static_cast<int>(instructions.size()),
                            kSpareBits<Stored>,
                            axis.delays,
                            static_cast<int>(axis.phase),
                            axis.mode,
                            factor<T>(axis.carry),
                            axis.extended_length(synthesis),
                            length,
                            ceil_div(length, 2)};
  std::copy(instructions.begin(), instructions.end(), steps.instructions);
  return steps;
}

template <class T, int R>
struct DelayInWarp {
  __device__ __forceinline__ void operator()(T (&half)[R]) const {
    const T held = __shfl_up_sync(0xffffffffu, half[R - 1], 1);
    TORCHDWT_UNROLL for (int r = R - 1; r > 0; --r) half[r] = half[r - 1];
    half[0] = held;
  }
};

// A whole warp calls this. Pair r of the thread is at even[r * stride] and odd[r * stride]; bit r
// of `carries` says that it holds a carried sample.
template <int R, class T, int kCapacity>
__device__ __forceinline__ void run_steps(const Steps<T, kCapacity>& steps, T* even, T* odd,
                                          int stride, unsigned carries) {
  T evens[R], odds[R];
  TORCHDWT_EACH_PAIR evens[r] = read(even + r * stride), odds[r] = read(odd + r * stride);
  DelayInWarp<T, R> delay;
  using Signed = std::conditional_t<sizeof(T) == 4, int32_t, int64_t>;
  torchdwt::run<Signed>(Program<T>{steps.instructions, steps.size, steps.spare_bits}, evens, odds,
                        delay);
  TORCHDWT_EACH_PAIR {
    if (carries >> r & 1)
      evens[r] = steps.carry * read((steps.phase & 1 ? odd : even) + r * stride);
    write(even + r * stride, evens[r]);
    write(odd + r * stride, odds[r]);
  }
}

// The value of an Extension of a sequence of n samples, where sample(i) reads one.
template <class T, class Sample>
__device__ __forceinline__ T evaluate(const Extension& from, int64_t n, Sample&& sample) {
  T value = 0;
#pragma unroll 1
  for (int term = 0; term < 3; ++term) {
    const int64_t weight = term == 0 ? from.weight : term == 1 ? from.first : from.last;
    if (weight != 0)
      value += static_cast<T>(weight) * sample(term == 0 ? from.index : term == 1 ? 0 : n - 1);
  }
  return value;
}

}  // namespace torchdwt::cuda
