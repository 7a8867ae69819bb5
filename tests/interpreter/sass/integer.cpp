// Arithmetic and logic on integers and predicates.
#include "warp.h"

namespace sass {
namespace {

using Pairs = Lanes<uint64_t>;

bool carries_out(const Instruction& in) { return in.leading_predicates > 0; }

Words carry_in(const Instruction& in, const Warp& warp) {
  Words sum{};
  for (size_t k = in.leading_predicates; k < in.predicates.size(); ++k) {
    const Mask carry = warp.test(in.predicates[k]);
    sum = each([&](int lane) { return sum[lane] + contains(carry, lane); });
  }
  return sum;
}

// The adder sees -x as ~x + 1, so subtracting zero carries.
Pairs addend(const Value& value, const Words& bits) {
  const uint32_t flip = -uint32_t(value.negated || value.inverted);
  const uint64_t one = value.negated;
  return each([&](int lane) { return (bits[lane] ^ flip) + one; });
}

// Writes a + b + c, with the instruction's carries in and out.
void write_sum(const Instruction& in, Warp& warp, const Pairs& a, const Pairs& b, const Pairs& c) {
  const Words carry = carry_in(in, warp);
  const Pairs sum = each([&](int lane) { return a[lane] + b[lane] + c[lane] + carry[lane]; });
  const Words overflow = each([&](int lane) { return uint32_t(sum[lane] >> 32); });
  warp.write(in.values[0], each([&](int lane) { return uint32_t(sum[lane]); }));
  for (uint32_t k = 0; k < in.leading_predicates; ++k) {
    warp.write(in.predicates[k], where([&](int lane) { return overflow[lane] > k; }));
  }
}

void add(const Instruction& in, Warp& warp) {
  if (in.predicates.empty()) {
    const Words a = warp.word(in.values[1]), b = warp.word(in.values[2]),
                c = warp.word(in.values[3]);
    return warp.write(in.values[0], each([&](int lane) { return a[lane] + b[lane] + c[lane]; }));
  }
  const auto term = [&](int k) { return addend(in.values[k], warp.raw(in.values[k])); };
  write_sum(in, warp, term(1), term(2), term(3));
}

// IMAD.WIDE and IMAD.HI: the whole product, plus a pair of registers.
void multiply_add_wide(const Instruction& in, Warp& warp, const Words& a, const Words& b) {
  const Pairs product =
      in.has("U32")
          ? each([&](int lane) { return uint64_t{a[lane]} * b[lane]; })
          : each([&](int lane) { return uint64_t(int64_t{int32_t(a[lane])} * int32_t(b[lane])); });
  const Pairs c = warp.pair(in.values[3]);
  const Words carry = carry_in(in, warp);
  const Pairs sum = each([&](int lane) { return product[lane] + c[lane] + carry[lane]; });
  if (in.has("HI")) {
    warp.write(in.values[0], each([&](int lane) { return uint32_t(sum[lane] >> 32); }));
  } else {
    warp.write(in.values[0], sum);
  }
  if (carries_out(in))
    warp.write(in.predicates[0], where([&](int lane) { return sum[lane] < c[lane]; }));
}

void multiply_add(const Instruction& in, Warp& warp) {
  const Words a = warp.word(in.values[1]), b = warp.word(in.values[2]);
  if (in.has("WIDE") || in.has("HI")) return multiply_add_wide(in, warp, a, b);
  check(!carries_out(in), "only a wide product can carry out");
  const Words c = warp.word(in.values[3]), carry = carry_in(in, warp);
  warp.write(in.values[0],
             each([&](int lane) { return a[lane] * b[lane] + c[lane] + carry[lane]; }));
}

// LEA d, a, b, n is (a << n) + b. LEA.HI d, a, b, c, n takes the upper word of (c:a) << n instead.
void shift_add(const Instruction& in, Warp& warp) {
  const Words low = warp.raw(in.values[1]);
  const int shift = in.values.back().bits;
  Words shifted = each([&](int lane) { return low[lane] << shift; });
  if (in.has("HI")) {
    const Words high = in.has("SX32")
                           ? each([&](int lane) { return uint32_t(int32_t(low[lane]) >> 31); })
                           : warp.raw(in.values[3]);
    shifted = each([&](int lane) { return high[lane] << shift | low[lane] >> 1 >> (31 - shift); });
  }
  write_sum(in, warp, addend(in.values[1], shifted), addend(in.values[2], warp.raw(in.values[2])),
            {});
}

// SHF d, low, n, high shifts the pair, and keeps one word of it.
void funnel_shift(const Instruction& in, Warp& warp) {
  const Words low = warp.raw(in.values[1]), amount = warp.raw(in.values[2]),
              high = warp.raw(in.values[3]);
  const bool wide = in.has("U64") || in.has("S64");
  const uint32_t wrap = !in.has("W") ? ~0u : wide ? 63 : 31, most = wide ? 63 : 32;
  const Words n = each([&](int lane) { return std::min(amount[lane] & wrap, most); });
  Pairs bits = each([&](int lane) { return uint64_t{high[lane]} << 32 | low[lane]; });
  if (in.has("L")) {
    bits = each([&](int lane) { return bits[lane] << n[lane]; });
  } else if (in.has("S32") || in.has("S64")) {
    bits = each([&](int lane) { return uint64_t(int64_t(bits[lane]) >> n[lane]); });
  } else {
    bits = each([&](int lane) { return bits[lane] >> n[lane]; });
  }
  const int kept = in.has("HI") ? 32 : 0;
  warp.write(in.values[0], each([&](int lane) { return uint32_t(bits[lane] >> kept); }));
}

// Bit 4a + 2b + c of the table is the result for the bits a, b and c.
inline uint32_t look_up(uint32_t table, uint32_t a, uint32_t b, uint32_t c) {
  const auto entry = [&](int k) { return -(table >> k & 1); };
  const auto choose = [](uint32_t bit, uint32_t one, uint32_t zero) {
    return (bit & one) | (~bit & zero);
  };
  const auto by_c = [&](int k) { return choose(c, entry(k + 1), entry(k)); };
  return choose(a, choose(b, by_c(6), by_c(4)), choose(b, by_c(2), by_c(0)));
}

void logic(const Instruction& in, Warp& warp) {
  const Words a = warp.word(in.values[1]), b = warp.word(in.values[2]), c = warp.word(in.values[3]);
  const uint32_t table = in.values[4].bits;
  const Words result = each([&](int lane) { return look_up(table, a[lane], b[lane], c[lane]); });
  warp.write(in.values[0], result);
  if (in.leading_predicates == 0) return;
  const Mask nonzero = where([&](int lane) { return result[lane] != 0; });
  warp.write(in.predicates[0], nonzero | warp.test(in.predicates[1]));
}

void predicate_logic(const Instruction& in, Warp& warp) {
  const Mask a = warp.test(in.predicates[2]), b = warp.test(in.predicates[3]),
             c = warp.test(in.predicates[4]);
  for (const int k : {0, 1}) warp.write(in.predicates[k], look_up(in.values[k].bits, a, b, c));
}

Mask less_than(const Instruction& in, const Words& a, const Words& b) {
  const uint32_t sign = in.has("U32") ? 0 : 1u << 31;
  return where([&](int lane) { return (a[lane] ^ sign) < (b[lane] ^ sign); });
}

void compare(const Instruction& in, Warp& warp) {
  const Words a = warp.word(in.values[0]), b = warp.word(in.values[1]);
  const Mask less = less_than(in, a, b),
             equal = where([&](int lane) { return a[lane] == b[lane]; });
  Mask result = 0;
  if (in.has("LT") || in.has("LE") || in.has("NE")) result |= less;
  if (in.has("GT") || in.has("GE") || in.has("NE")) result |= ~less & ~equal;
  if (in.has("EQ") || in.has("LE") || in.has("GE")) result |= equal;
  // These are the upper words of a longer comparison. If they are equal, the lower ones decide.
  if (in.has("EX")) result = (result & ~equal) | (warp.test(in.predicates[3]) & equal);
  write_comparison(in, warp, result);
}

void write_choice(const Instruction& in, Warp& warp, Mask first, const Words& a, const Words& b) {
  warp.write(in.values[0],
             each([&](int lane) { return contains(first, lane) ? a[lane] : b[lane]; }));
}

void select(const Instruction& in, Warp& warp) {
  write_choice(in, warp, warp.test(in.predicates[0]), warp.word(in.values[1]),
               warp.word(in.values[2]));
}

// The minimum if the predicate holds, or else the maximum.
void extreme(const Instruction& in, Warp& warp) {
  const Words a = warp.word(in.values[1]), b = warp.word(in.values[2]);
  write_choice(in, warp, ~(less_than(in, a, b) ^ warp.test(in.predicates[0])), a, b);
}

// Each digit of the selector picks one of eight bytes, or with its top bit, that byte's sign.
void permute_bytes(const Instruction& in, Warp& warp) {
  const Words low = warp.raw(in.values[1]), selector = warp.raw(in.values[2]),
              high = warp.raw(in.values[3]);
  Words result{};
  for (int k = 0; k < 4; ++k) {
    result = each([&](int lane) {
      const uint32_t digit = selector[lane] >> 4 * k;
      const uint32_t byte = (digit & 4 ? high[lane] : low[lane]) >> 8 * (digit & 3) & 255;
      return result[lane] | (digit & 8 ? (byte >> 7) * 255 : byte) << 8 * k;
    });
  }
  warp.write(in.values[0], result);
}

uint32_t low_bits(uint32_t count) { return count < 32 ? (1u << count) - 1 : ~0u; }

void extend_sign(const Instruction& in, Warp& warp) {
  const Words a = warp.raw(in.values[1]), count = warp.raw(in.values[2]);
  warp.write(in.values[0], each([&](int lane) {
               const uint32_t kept = low_bits(in.has("W") ? count[lane] & 31 : count[lane]);
               const uint32_t sign = in.has("U32") ? 0 : kept ^ kept >> 1;
               return ((a[lane] & kept) ^ sign) - sign;
             }));
}

void bit_mask(const Instruction& in, Warp& warp) {
  const Words first = warp.raw(in.values[1]), count = warp.raw(in.values[2]);
  warp.write(in.values[0], each([&](int lane) {
               return first[lane] < 32 ? low_bits(count[lane]) << first[lane] : 0;
             }));
}

void find_leading_one(const Instruction& in, Warp& warp) {
  const Words a = warp.word(in.values[1]);
  warp.write(in.values[0], each([&](int lane) {
               const int zeros = std::countl_zero(a[lane]);
               return a[lane] == 0 ? -1 : in.has("SH") ? zeros : 31 - zeros;
             }));
}

template <uint32_t (*f)(uint32_t)>
void unary(const Instruction& in, Warp& warp) {
  const Words a = warp.word(in.values[1]);
  warp.write(in.values[0], each([&](int lane) { return f(a[lane]); }));
}

uint32_t same(uint32_t a) { return a; }
uint32_t magnitude(uint32_t a) { return a >> 31 ? -a : a; }
uint32_t ones(uint32_t a) { return std::popcount(a); }
uint32_t reversed(uint32_t a) {
  return where([&](int bit) { return contains(a, 31 - bit); });
}

// P2R d, PR, a, mask puts the predicates into the masked bits of one byte of a.
void pack_predicates(const Instruction& in, Warp& warp) {
  const int first = in.values[1].name == "UPR" ? kUniformPredicates : 0;
  const int shift = in.has("B1") ? 8 : in.has("B2") ? 16 : in.has("B3") ? 24 : 0;
  Words result = warp.raw(in.values[2]);
  for_lanes(in.values[3].bits & 0x7f, [&](int k) {
    const uint32_t bit = 1u << (shift + k);
    const Mask set = warp.predicates[first + k];
    result = each(
        [&](int lane) { return contains(set, lane) ? result[lane] | bit : result[lane] & ~bit; });
  });
  warp.write(in.values[0], result);
}

void unpack_predicates(const Instruction& in, Warp& warp) {
  const int first = in.values[0].name == "UPR" ? kUniformPredicates : 0;
  const Words a = warp.raw(in.values[1]);
  const int shift = 8 * in.values[1].bytes[0];
  for_lanes(in.values.size() > 2 ? in.values[2].bits & 0x7f : 0x7f, [&](int k) {
    warp.write(Predicate{first + k}, where([&](int lane) { return a[lane] >> (shift + k) & 1; }));
  });
}

constexpr Operation kOperations[] = {
    {"BMSK", bit_mask},
    {"BREV", unary<reversed>},
    {"FLO", find_leading_one, "U32 SH"},
    {"IABS", unary<magnitude>},
    {"IADD3", add, "X"},
    {"IMAD", multiply_add, "MOV SHL IADD U32 WIDE HI X"},
    {"IMNMX", extreme, "U32"},
    {"ISETP", compare, "LT LE GT GE EQ NE U32 AND OR XOR EX"},
    {"LEA", shift_add, "HI X SX32"},
    {"LOP3", logic, "LUT"},
    {"MOV", unary<same>},
    {"P2R", pack_predicates, "B1 B2 B3"},
    {"P2UR", pack_predicates, "B1 B2 B3"},
    {"PLOP3", predicate_logic, "LUT"},
    {"POPC", unary<ones>},
    {"PRMT", permute_bytes},
    {"R2P", unpack_predicates},
    {"R2UP", unpack_predicates},
    {"R2UR", unary<same>},
    {"SEL", select},
    {"SGXT", extend_sign, "U32 W"},
    {"SHF", funnel_shift, "L R W U32 S32 U64 S64 HI"},
};

}  // namespace

std::span<const Operation> integer_operations() { return kOperations; }

}  // namespace sass
