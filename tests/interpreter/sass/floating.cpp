// Arithmetic on floats of 16, 32 and 64 bits, and conversions. Subnormals are never flushed.
#include <cmath>
#include <limits>

#include "core/numbers.h"
#include "warp.h"

namespace sass {
namespace {

using torchdwt::BFloat16;
using torchdwt::Float16;
using torchdwt::narrow;
using torchdwt::widen;

template <class Bits>
Lanes<Bits> with_sign(const Value& value, const Lanes<Bits>& bits, Bits sign) {
  const Bits kept = value.absolute ? ~sign : ~Bits{0}, flipped = value.negated ? sign : 0;
  return each([&](int lane) { return (bits[lane] & kept) ^ flipped; });
}

template <class T>
Lanes<T> read(const Warp& warp, const Value& value) {
  if constexpr (sizeof(T) == 4) {
    return std::bit_cast<Lanes<T>>(with_sign(value, warp.raw(value), 1u << 31));
  } else if (value.kind == Value::Kind::immediate) {  // it holds the upper word
    return each([&](int) { return std::bit_cast<T>(value.bits << 32); });
  } else {
    return std::bit_cast<Lanes<T>>(with_sign(value, warp.raw_pair(value), uint64_t{1} << 63));
  }
}

// One of the two 16-bit floats of an operand.
template <class Half>
Lanes<float> read_half(const Warp& warp, const Value& value, int half) {
  const Words bits = with_sign(value, warp.raw(value), 0x80008000u);
  const int shift = 8 * value.bytes[half];
  return each([&](int lane) { return widen(Half{uint16_t(bits[lane] >> shift)}); });
}

template <class Half>
Words packed(const Lanes<float>& low, const Lanes<float>& high) {
  return each([&](int lane) {
    return uint32_t{narrow<Half>(high[lane]).bits} << 16 | narrow<Half>(low[lane]).bits;
  });
}

template <class T>
void add(const Instruction& in, Warp& warp) {
  const Lanes<T> a = read<T>(warp, in.values[1]), b = read<T>(warp, in.values[2]);
  warp.write(in.values[0], each([&](int lane) { return a[lane] + b[lane]; }));
}

template <class T>
void multiply(const Instruction& in, Warp& warp) {
  const Lanes<T> a = read<T>(warp, in.values[1]), b = read<T>(warp, in.values[2]);
  const T scale = T(1 << (in.has("M2") + 2 * in.has("M4") + 3 * in.has("M8"))) /
                  T(1 << (in.has("D2") + 2 * in.has("D4") + 3 * in.has("D8")));
  warp.write(in.values[0], each([&](int lane) { return a[lane] * b[lane] * scale; }));
}

template <class T>
void multiply_add(const Instruction& in, Warp& warp) {
  const Lanes<T> a = read<T>(warp, in.values[1]), b = read<T>(warp, in.values[2]),
                 c = read<T>(warp, in.values[3]);
  warp.write(in.values[0], each([&](int lane) { return std::fma(a[lane], b[lane], c[lane]); }));
}

// With a final U, a test also holds for NaN.
template <class T>
Mask holds(std::string_view test, const Instruction& in, const Lanes<T>& a, const Lanes<T>& b) {
  const Mask less = where([&](int lane) { return a[lane] < b[lane]; });
  const Mask equal = where([&](int lane) { return a[lane] == b[lane]; });
  const Mask greater = where([&](int lane) { return a[lane] > b[lane]; });
  const bool ordered = in.has("NUM"), unequal = test.starts_with("NE");
  Mask result = test.ends_with('U') || in.has("NAN") ? ~(less | equal | greater) : 0;
  if (ordered || unequal || test[0] == 'L') result |= less;
  if (ordered || unequal || test[0] == 'G') result |= greater;
  if (ordered || test[0] == 'E' || (test[1] == 'E' && !unequal)) result |= equal;
  return result;
}

template <class T>
void compare(const Instruction& in, Warp& warp) {
  const Lanes<T> a = read<T>(warp, in.values[0]), b = read<T>(warp, in.values[1]);
  write_comparison(in, warp, holds<T>(in.modifiers[0], in, a, b));
}

// FSET.BF.test.AND gives 1 or 0.
void compare_to_float(const Instruction& in, Warp& warp) {
  const Lanes<float> a = read<float>(warp, in.values[1]), b = read<float>(warp, in.values[2]);
  const Mask result = holds<float>(in.modifiers[1], in, a, b) & warp.test(in.predicates[0]);
  warp.write(in.values[0], each([&](int lane) { return contains(result, lane) ? 1.0f : 0.0f; }));
}

void select(const Instruction& in, Warp& warp) {
  const Words a = read<uint32_t>(warp, in.values[1]), b = read<uint32_t>(warp, in.values[2]);
  const Mask first = warp.test(in.predicates[0]);
  warp.write(in.values[0],
             each([&](int lane) { return contains(first, lane) ? a[lane] : b[lane]; }));
}

void extreme(const Instruction& in, Warp& warp) {
  const Lanes<float> a = read<float>(warp, in.values[1]), b = read<float>(warp, in.values[2]);
  const Mask least = warp.test(in.predicates[0]);
  warp.write(in.values[0], each([&](int lane) {
               return contains(least, lane) ? std::fmin(a[lane], b[lane])
                                            : std::fmax(a[lane], b[lane]);
             }));
}

// Integer division starts from this. A device may be off by one unit in the last place.
void reciprocal(const Instruction& in, Warp& warp) {
  const Lanes<float> a = read<float>(warp, in.values[1]);
  warp.write(in.values[0], each([&](int lane) { return 1 / a[lane]; }));
}

// HADD2, HMUL2 and HFMA2. The compiler also uses them to widen a half and to load an immediate.
template <class Half>
void on_halves(const Instruction& in, Warp& warp) {
  const auto result = [&](int half) {
    const Lanes<float> a = read_half<Half>(warp, in.values[1], half),
                       b = read_half<Half>(warp, in.values[2], half);
    if (in.opcode[1] == 'A') return each([&](int lane) { return a[lane] + b[lane]; });
    if (in.opcode[1] == 'M') return each([&](int lane) { return a[lane] * b[lane]; });
    const Lanes<float> c = read_half<Half>(warp, in.values[3], half);
    return each([&](int lane) { return std::fma(a[lane], b[lane], c[lane]); });
  };
  if (in.has("F32")) return warp.write(in.values[0], result(0));
  warp.write(in.values[0], packed<Half>(result(0), result(1)));
}

void half_arithmetic(const Instruction& in, Warp& warp) {
  in.has("BF16_V2") ? on_halves<BFloat16>(in, warp) : on_halves<Float16>(in, warp);
}

void write_halves(const Instruction& in, Warp& warp, const Lanes<float>& low,
                  const Lanes<float>& high) {
  warp.write(in.values[0],
             in.has("BF16") ? packed<BFloat16>(low, high) : packed<Float16>(low, high));
}

void pack_halves(const Instruction& in, Warp& warp) {
  write_halves(in, warp, read<float>(warp, in.values[2]), read<float>(warp, in.values[1]));
}

// F2F.to.from
void convert(const Instruction& in, Warp& warp) {
  const std::string_view to = in.modifiers[0], from = in.modifiers[1];
  Lanes<float> a;
  if (from == "F64") {
    const Lanes<double> wide = read<double>(warp, in.values[1]);
    a = each([&](int lane) { return float(wide[lane]); });
  } else {
    a = from == "F16" ? read_half<Float16>(warp, in.values[1], 0) : read<float>(warp, in.values[1]);
  }
  if (to == "F64") return warp.write(in.values[0], each([&](int lane) { return double{a[lane]}; }));
  if (to == "F32") return warp.write(in.values[0], a);
  write_halves(in, warp, a, {});
}

// Holds every integer and float exactly.
using Exact = long double;

Lanes<Exact> read_integer(const Instruction& in, const Warp& warp) {
  const bool wide = in.has("U64") || in.has("S64");
  const int width = wide                             ? 64
                    : in.has("U16") || in.has("S16") ? 16
                    : in.has("U8") || in.has("S8")   ? 8
                                                     : 32;
  const bool is_unsigned = in.has("U64") || in.has("U32") || in.has("U16") || in.has("U8");
  const Lanes<uint64_t> bits = warp.raw_pair(in.values[1]);
  return each([&](int lane) {
    const uint64_t top = bits[lane] >> 8 * in.values[1].bytes[0] << (64 - width);
    return is_unsigned ? Exact(top >> (64 - width)) : Exact(int64_t(top) >> (64 - width));
  });
}

template <class T>
Lanes<T> rounded(const Instruction& in, const Lanes<Exact>& exact) {
  return each([&](int lane) {
    const T nearest = exact[lane];
    if (in.has("RP") && nearest < exact[lane]) return std::nextafter(nearest, T{INFINITY});
    if (in.has("RZ") && std::abs(nearest) > std::abs(exact[lane]))
      return std::nextafter(nearest, T{0});
    return nearest;
  });
}

void from_integer(const Instruction& in, Warp& warp) {
  const Lanes<Exact> exact = read_integer(in, warp);
  if (in.has("F64")) return warp.write(in.values[0], rounded<double>(in, exact));
  warp.write(in.values[0], rounded<float>(in, exact));
}

template <class T>
T whole(const Instruction& in, T a) {
  if (in.has("TRUNC")) return std::trunc(a);
  return in.has("FLOOR") ? std::floor(a) : in.has("CEIL") ? std::ceil(a) : std::nearbyint(a);
}

template <class Integer, class T>
void write_saturated(const Instruction& in, Warp& warp, const Lanes<T>& a) {
  using Limits = std::numeric_limits<Integer>;
  warp.write(in.values[0], each([&](int lane) -> Integer {
               const T value = whole(in, a[lane]);
               if (std::isnan(value)) return 0;
               return value >= T(Limits::max()) ? Limits::max()
                                                : Integer(std::max(value, T(Limits::min())));
             }));
}

void to_integer(const Instruction& in, Warp& warp) {
  const auto from = [&](const auto& a) {
    if (in.has("U64")) return write_saturated<uint64_t>(in, warp, a);
    if (in.has("S64")) return write_saturated<int64_t>(in, warp, a);
    if (in.has("U32")) return write_saturated<uint32_t>(in, warp, a);
    write_saturated<int32_t>(in, warp, a);
  };
  in.has("F64") ? from(read<double>(warp, in.values[1])) : from(read<float>(warp, in.values[1]));
}

void round_to_whole(const Instruction& in, Warp& warp) {
  const auto from = [&](const auto& a) {
    warp.write(in.values[0], each([&](int lane) { return whole(in, a[lane]); }));
  };
  in.has("F64") ? from(read<double>(warp, in.values[1])) : from(read<float>(warp, in.values[1]));
}

constexpr std::string_view kComparisons =
    "LT LE GT GE EQ NE LTU LEU GTU GEU EQU NEU NAN NUM AND OR XOR FTZ";
constexpr std::string_view kFromIntegers = "F32 F64 U8 S8 U16 S16 U32 S32 U64 S64 RP RZ";

constexpr Operation kOperations[] = {
    {"DADD", add<double>},
    {"DFMA", multiply_add<double>},
    {"DMUL", multiply<double>},
    {"DSETP", compare<double>, kComparisons},
    {"F2F", convert, "BF16 F16 F32 F64"},
    {"F2FP", pack_halves, "BF16 F16 F32 PACK_AB"},
    {"F2I", to_integer, "F64 U32 U64 S64 TRUNC FLOOR CEIL FTZ NTZ"},
    {"FADD", add<float>, "FTZ"},
    {"FFMA", multiply_add<float>, "FTZ"},
    {"FMNMX", extreme, "FTZ"},
    {"FMUL", multiply<float>, "FTZ M2 M4 M8 D2 D4 D8"},
    {"FRND", round_to_whole, "F64 TRUNC FLOOR CEIL"},
    {"FSEL", select},
    {"FSET", compare_to_float, "BF LT LE GT GE EQ NE LTU LEU GTU GEU EQU NEU AND FTZ"},
    {"FSETP", compare<float>, kComparisons},
    {"HADD2", half_arithmetic, "F32"},
    {"HFMA2", half_arithmetic, "MMA BF16_V2"},
    {"HMUL2", half_arithmetic},
    {"I2F", from_integer, kFromIntegers},
    {"I2FP", from_integer, kFromIntegers},
    {"MUFU", reciprocal, "RCP"},
};

}  // namespace

std::span<const Operation> floating_operations() { return kOperations; }

}  // namespace sass
