// Vectors between the type that a tensor stores and the type that kernels compute in.
#pragma once

#include "cuda/launch.cuh"

namespace torchdwt::cuda {

// Halves are loaded as 32-bit words, which the compiler unpacks in fewer instructions.
template <int N, class Stored>
__device__ __forceinline__ Vector<Compute<Stored>, N> read_widened(const Stored* address) {
  Vector<Compute<Stored>, N> wide;
  if constexpr (sizeof(Stored) == 2 && N > 1) {
    const auto words = read_vector<N / 2>(reinterpret_cast<const uint32_t*>(address));
    TORCHDWT_UNROLL for (int k = 0; k < N; ++k) {
      const uint32_t word = words.at[k / 2];
      wide.at[k] = std::is_same_v<Stored, BFloat16>
                       ? bit_cast<float>(k % 2 ? word & 0xffff0000u : word << 16)
                       : widen(Stored{static_cast<uint16_t>(k % 2 ? word >> 16 : word)});
    }
  } else {
    const auto stored = read_vector<N>(address);
    TORCHDWT_UNROLL for (int k = 0; k < N; ++k) wide.at[k] = widen(stored.at[k]);
  }
  return wide;
}

template <class Half>
__device__ __forceinline__ uint32_t narrow_pair(float low, float high) {
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 800
  uint32_t word;
  if constexpr (std::is_same_v<Half, BFloat16>) {
    asm("cvt.rn.bf16x2.f32 %0, %1, %2;" : "=r"(word) : "f"(high), "f"(low));
  } else {
    asm("cvt.rn.f16x2.f32 %0, %1, %2;" : "=r"(word) : "f"(high), "f"(low));
  }
  return word;
#else
  return narrow<Half>(low).bits | uint32_t{narrow<Half>(high).bits} << 16;
#endif
}

template <class Stored, int N>
__device__ __forceinline__ void write_narrowed(Stored* address,
                                               const Vector<Compute<Stored>, N>& wide) {
  if constexpr (sizeof(Stored) > 2) {
    write_vector(address, wide);
  } else if constexpr (N == 1) {
    write(address, Stored{static_cast<uint16_t>(narrow_pair<Stored>(wide.at[0], 0))});
  } else {
    Vector<uint32_t, N / 2> words;
    TORCHDWT_UNROLL for (int k = 0; k < N / 2; ++k) {
      words.at[k] = narrow_pair<Stored>(wide.at[2 * k], wide.at[2 * k + 1]);
    }
    write_vector(reinterpret_cast<uint32_t*>(address), words);
  }
}

// Makes the compiler keep an address in global memory as it is, in two registers. It would
// otherwise recompute part of the sum behind it at every access that starts from there.
template <class T>
__device__ __forceinline__ T* settled(T* address) {
#if defined(__CUDA_ARCH__)
  size_t bits = __cvta_generic_to_global(address);
  asm("" : "+l"(bits));
  address = static_cast<T*>(__cvta_global_to_generic(bits));
#endif
  return address;
}

// Makes the compiler keep a number in a register, and not work it out again at each use.
__device__ __forceinline__ int settled(int value) {
#if defined(__CUDA_ARCH__)
  asm volatile("" : "+r"(value));
#endif
  return value;
}

// The address `count` times `bytes` further on, in one instruction. Ahead of a loop the compiler
// would otherwise widen the factors, or keep their product in two registers.
template <class T>
__device__ __forceinline__ T* advanced(T* address, uint32_t count, uint32_t bytes) {
  using Byte = std::conditional_t<std::is_const_v<T>, const char, char>;
  const uint64_t distance = uint64_t{count} * static_cast<uint32_t>(settled(bytes));
  return reinterpret_cast<T*>(reinterpret_cast<Byte*>(address) + distance);
}

inline bool is_aligned(const void* address, int64_t bytes) {
  return reinterpret_cast<uintptr_t>(address) % bytes == 0;
}

}  // namespace torchdwt::cuda
