// The types that tensors store, and the types that the steps compute in.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>

#include "core/compiler.h"

namespace torchdwt {

enum class DType { float16, bfloat16, float32, float64, int8, int16, int32, int64 };

struct Float16 {
  uint16_t bits;
};
struct BFloat16 {
  uint16_t bits;
};

// Integers are summed in a wider type, and an unsigned one, whose overflow is defined.
template <class Stored>
using Compute =
    std::conditional_t<std::is_integral_v<Stored>,
                       std::conditional_t<(sizeof(Stored) < 4 || std::is_same_v<Stored, uint32_t>),
                                          uint32_t, uint64_t>,
                       std::conditional_t<std::is_same_v<Stored, double>, double, float>>;

// Calls f with a value of the type that dtype stores.
template <class F>
auto visit(DType dtype, F&& f) {
  switch (dtype) {
    case DType::float16: return f(Float16{});
    case DType::bfloat16: return f(BFloat16{});
    case DType::float32: return f(float{});
    case DType::float64: return f(double{});
    case DType::int8: return f(int8_t{});
    case DType::int16: return f(int16_t{});
    case DType::int32: return f(int32_t{});
    default: return f(int64_t{});
  }
}

// The same for code that only passes of several axes reach, which are never of integers.
template <class F>
void visit_floating(DType dtype, F&& f) {
  visit(dtype, [&](auto stored) {
    if constexpr (!std::is_integral_v<decltype(stored)>) f(stored);
  });
}

inline bool is_integer(DType dtype) { return dtype >= DType::int8; }
inline int64_t size_of(DType dtype) {
  return visit(dtype, [](auto stored) { return int64_t{sizeof stored}; });
}

template <class To, class From>
TORCHDWT_INLINE To bit_cast(const From& from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

// A gain, tap or weight as a T. Integer passes only have whole ones.
template <class T>
TORCHDWT_INLINE T factor(double value) {
  if constexpr (std::is_integral_v<T>) {
    return static_cast<T>(static_cast<int64_t>(value));
  } else {
    return static_cast<T>(value);
  }
}

// The bfloat16 nearest to the float with these bits, in the low half. Free of branches, because
// Bits may be a vector.
template <class Bits>
TORCHDWT_INLINE Bits round_to_bfloat16(const Bits& bits) {
  const Bits nan = 0u - ((0x7f800000u - (bits & 0x7fffffffu)) >> 31);
  return ((bits + 0x7fffu + ((bits >> 16) & 1u)) | nan) >> 16;
}

template <class Stored>
TORCHDWT_INLINE Compute<Stored> widen(Stored value) {
  if constexpr (std::is_same_v<Stored, BFloat16>) {
    return bit_cast<float>(uint32_t{value.bits} << 16);
  } else if constexpr (std::is_same_v<Stored, Float16>) {
#if defined(__CUDA_ARCH__)
    float result;
    asm("cvt.f32.f16 %0, %1;" : "=f"(result) : "h"(value.bits));
    return result;
#else
    const uint32_t sign = uint32_t{value.bits & 0x8000u} << 16, rest = value.bits & 0x7fffu;
    uint32_t bits = (rest << 13) + (rest < 0x7c00u ? 0x38000000u : 0x70000000u);
    if (rest < 0x400u) bits = bit_cast<uint32_t>(static_cast<float>(rest) * 0x1p-24f);
    return bit_cast<float>(sign | bits);
#endif
  } else {
    return static_cast<Compute<Stored>>(value);
  }
}

template <class Stored>
TORCHDWT_INLINE Stored narrow(Compute<Stored> value) {
  if constexpr (std::is_same_v<Stored, BFloat16>) {
    return {static_cast<uint16_t>(round_to_bfloat16(bit_cast<uint32_t>(value)))};
  } else if constexpr (std::is_same_v<Stored, Float16>) {
#if defined(__CUDA_ARCH__)
    Float16 result;
    asm("cvt.rn.f16.f32 %0, %1;" : "=h"(result.bits) : "f"(value));
    return result;
#else
    const uint32_t bits = bit_cast<uint32_t>(value), rest = bits & 0x7fffffffu;
    uint32_t half = (rest - 0x38000000u + 0xfffu + ((rest >> 13) & 1u)) >> 13;
    // Adding 0.5 makes the hardware round to a multiple of 2^-24, the spacing of subnormals.
    if (rest < 0x38800000u) half = bit_cast<uint32_t>(bit_cast<float>(rest) + 0.5f) & 0x7ffu;
    if (rest >= 0x47800000u) half = rest > 0x7f800000u ? 0x7e00u : 0x7c00u;
    return {static_cast<uint16_t>(((bits >> 16) & 0x8000u) | half)};
#endif
  } else {
    return static_cast<Stored>(value);
  }
}

}  // namespace torchdwt
