// One instruction of sm_80 machine code (SASS), parsed from the disassembler's text.
#pragma once

#include <algorithm>
#include <bitset>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace sass {

// Uniform registers and predicates are numbered after the others, and kept for each lane too.
constexpr int kZeroRegister = 255;
constexpr int kUniformRegisters = 256;
constexpr int kRegisters = kUniformRegisters + 64;
constexpr int kTruePredicate = 7;
constexpr int kUniformPredicates = 8;
constexpr int kPredicates = kUniformPredicates + 8;

constexpr int kInstructionBytes = 16;
constexpr int kScoreboards = 6;

// The modifiers that change a result. Each operation lists those that it accepts.
constexpr std::string_view kModifierNames[] = {
    "128",  "32",      "64",   "ADD",  "ALL",   "AND",  "ANY",  "B1",    "B2",    "B3",
    "BF16", "BF16_V2", "BFLY", "CEIL", "CLEAR", "CONV", "D2",   "D4",    "D8",    "DIV",
    "DOWN", "EQ",      "EQU",  "EX",   "EXCH",  "F16",  "F32",  "F64",   "FLOOR", "GE",
    "GEU",  "GT",      "GTU",  "HI",   "L",     "LE",   "LEU",  "LT",    "LTU",   "M2",
    "M4",   "M8",      "MAX",  "MIN",  "NAN",   "NE",   "NEU",  "NUM",   "OR",    "RP",
    "RZ",   "S16",     "S32",  "S64",  "S8",    "SH",   "SX32", "TRUNC", "U16",   "U32",
    "U64",  "U8",      "UP",   "W",    "WIDE",  "X",    "XOR",  "ZFILL"};

constexpr size_t index_of_modifier(std::string_view name) {
  return std::ranges::find(kModifierNames, name) - kModifierNames;
}

// A name that is looked up while compiling, so that `has("HI")` only tests a bit.
struct Modifier {
  size_t index;
  consteval Modifier(const char* name) : index(index_of_modifier(name)) {
    if (index == std::size(kModifierNames)) throw "not in kModifierNames";
  }
};

struct Value {
  enum class Kind { in_register, immediate, constant, address, name };

  Kind kind = Kind::immediate;
  int index = kZeroRegister;  // of a register, or of a barrier such as B2
  uint64_t bits = 0;          // of an immediate, or of a constant at a fixed address
  bool negated = false, inverted = false, absolute = false;
  int bytes[2] = {0, 2};  // where the parts start that a suffix such as H1_H1 or B2 selects
  std::string name;       // such as SR_TID.X

  // An address, or a constant's: register * scale + uniform register + offset.
  int scale = 1;
  bool wide = false;  // the register is a pair
  int uniform = kZeroRegister;
  int64_t offset = 0;
  int bank = 0;
};

struct Predicate {
  int index = kTruePredicate;
  bool inverted = false;
  bool is_sign = false;  // the sign of register `index` stands in for a predicate
};

// As in `@!P0 IADD3.X R4, P1, R2, c[0x0][0x160], RZ, P2, !PT`.
struct Instruction {
  Predicate guard;
  std::string opcode;
  std::vector<std::string> modifiers;
  std::vector<Value> values;          // the destination first, if there is one
  std::vector<Predicate> predicates;  // those that are written first
  size_t leading_predicates = 0;      // how many stand before the last value
  std::bitset<std::size(kModifierNames)> modifier_bits;

  // A load holds a scoreboard until its data has come, and the first user waits for that.
  unsigned holds = 0, waits_for = 0;  // a bit for each scoreboard

  bool has(Modifier modifier) const { return modifier_bits[modifier.index]; }
};

using Bank = std::span<const char>;

// `encoding` is the instruction's 128 bits, and `banks` the constant memory.
Instruction parse(std::string_view text, const uint64_t* encoding, std::span<const Bank> banks);

// The words of `text`, between any of the separators.
std::vector<std::string_view> split(std::string_view text, std::string_view separators);

inline void check(bool holds, const char* otherwise) {
  if (!holds) throw std::runtime_error(otherwise);
}

}  // namespace sass
