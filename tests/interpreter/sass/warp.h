// The state of a warp, and how instructions read and write it: all 32 lanes at a time, in loops
// that the compiler vectorises.
#pragma once

#include <array>
#include <bit>
#include <unordered_map>

#include "instruction.h"
#include "launch.h"

namespace sass {

constexpr int kLanes = 32;
using Mask = uint32_t;  // a bit for each lane
constexpr Mask kAllLanes = ~Mask{0};

template <class T>
using Lanes = std::array<T, kLanes>;
using Words = Lanes<uint32_t>;

// The array of f(lane).
template <class F>
inline auto each(const F& f) {
  Lanes<decltype(f(0))> result;
#pragma GCC unroll 4  // unrolled whole, the loop would not be vectorised
  for (int lane = 0; lane < kLanes; ++lane) result[lane] = f(lane);
  return result;
}

// A table, as vector units may lack shifts by different amounts.
constexpr Words kLaneBit = [] {
  Words bits;
  for (int lane = 0; lane < kLanes; ++lane) bits[lane] = 1u << lane;
  return bits;
}();

inline bool contains(Mask mask, int lane) { return mask & kLaneBit[lane]; }

// The lanes for which f(lane) holds.
template <class F>
inline Mask where(const F& f) {
  Mask mask = 0;
#pragma GCC unroll 4
  for (int lane = 0; lane < kLanes; ++lane) mask |= kLaneBit[lane] & -Mask(f(lane));
  return mask;
}

template <class F>
inline void for_lanes(Mask mask, const F& f) {
  if (mask == kAllLanes) {
    for (int lane = 0; lane < kLanes; ++lane) f(lane);
  } else {
    for (; mask; mask &= mask - 1) f(std::countr_zero(mask));
  }
}

// The upper halves of generic addresses that are not global. No host pointer has them.
constexpr uint32_t kSharedWindow = 0x7f000000, kLocalWindow = 0x7e000000;
constexpr uint32_t kParameterWindow = 0x7d000000;

// The sectors of global memory that a launch has touched.
class SectorSet {
 public:
  // Whether it is new.
  bool insert(uint64_t sector) {
    if (!page_ || sector / kPageSectors != page_index_) {
      page_index_ = sector / kPageSectors;
      page_ = &pages_[page_index_];
    }
    const bool known = (*page_)[sector % kPageSectors];
    (*page_)[sector % kPageSectors] = true;
    return !known;
  }

 private:
  static constexpr size_t kPageSectors = 1 << 15;
  std::unordered_map<uint64_t, std::bitset<kPageSectors>> pages_;
  std::bitset<kPageSectors>* page_ = nullptr;  // the latest
  uint64_t page_index_ = 0;
};

// What has been touched of global memory, in one direction.
struct Touched {
  SectorSet sectors;            // by the launch
  std::vector<uint64_t> lines;  // by the running block; some are listed many times
};

// What the warps of a block share. One serves each block of a launch in turn.
struct Block {
  const Launch& launch;
  std::span<const Bank> banks;
  Counts& counts;
  std::vector<char> shared;
  std::array<uint32_t, 3> index{};
  Touched loaded{}, stored{};
};

// Lanes that are at one instruction and run together.
struct Path {
  enum class State { running, converging, at_barrier };

  int next;  // instruction
  Mask lanes;
  State state = State::running;
  const Mask* awaited = nullptr;  // the lanes that a converging path waits for
};

struct Warp {
  Block& block;
  int first_thread;
  std::vector<char> stacks;  // one for each lane

  alignas(64) std::array<Words, kRegisters> registers{};
  std::array<Mask, kPredicates> predicates{};
  std::array<Mask, 16> convergence_barriers{};
  Mask synchronising = 0;  // the lanes that WARPSYNC named
  Mask alive = 0;
  Path path{};                 // the one that is running
  std::vector<Path> others{};  // of a diverged warp
  Mask active = 0;             // the lanes of the path that pass the instruction's guard

  unsigned loading = 0;  // the scoreboards that global loads hold
  bool has_loaded = false;
  int64_t issued = 0;

  // Loads that are issued before a wait overlap, so all of them are over after it.
  void wait_for(unsigned scoreboards) {
    if (!(loading & scoreboards)) return;
    block.counts.round_trips += 1;
    loading = 0;
  }

  // The k-th register from this one. Those after RZ are zero too.
  static int after(int index, int k) { return index == kZeroRegister ? index : index + k; }

  // Without the operand's sign or inversion, whose meaning depends on the type.
  Words raw(const Value& value, int k = 0) const {
    if (value.kind == Value::Kind::in_register) return registers[after(value.index, k)];
    const uint32_t word = value.bits >> 32 * k;
    return each([&](int) { return word; });
  }

  Lanes<uint64_t> raw_pair(const Value& value) const {
    const Words low = raw(value), high = raw(value, 1);
    return each([&](int lane) { return uint64_t{high[lane]} << 32 | low[lane]; });
  }

  Words word(const Value& value) const { return signed_as(value, raw(value)); }
  Lanes<uint64_t> pair(const Value& value) const { return signed_as(value, raw_pair(value)); }

  Mask test(const Predicate& predicate) const {
    const auto negative = [&](int lane) { return registers[predicate.index][lane] >> 31; };
    const Mask mask = predicate.is_sign ? where(negative) : predicates[predicate.index];
    return predicate.inverted ? ~mask : mask;
  }

  template <class T>
  void write(const Value& value, const Lanes<T>& result) {
    if constexpr (sizeof(T) == 8) {
      const auto bits = std::bit_cast<Lanes<uint64_t>>(result);
      write_register(value.index, each([&](int lane) { return uint32_t(bits[lane]); }));
      write_register(after(value.index, 1),
                     each([&](int lane) { return uint32_t(bits[lane] >> 32); }));
    } else {
      write_register(value.index, std::bit_cast<Words>(result));
    }
  }

  void write(const Predicate& predicate, Mask result) {
    if (predicate.index == kTruePredicate) return;
    predicates[predicate.index] = (predicates[predicate.index] & ~active) | (result & active);
  }

  void write_register(int index, const Words& result) {
    if (index == kZeroRegister) return;
    const Words& old = registers[index];
    const Mask mask = active;
    registers[index] = each([&](int lane) {
      const uint32_t chosen = -uint32_t(contains(mask, lane));
      return (result[lane] & chosen) | (old[lane] & ~chosen);
    });
  }

  template <class T>
  static Lanes<T> signed_as(const Value& value, const Lanes<T>& bits) {
    const T flip = -T(value.negated || value.inverted), one = value.negated;
    return each([&](int lane) -> T { return (bits[lane] ^ flip) + one; });
  }
};

// What an opcode does. Its uniform twin, with a U in front, does the same.
struct Operation {
  std::string_view opcode;
  void (*run)(const Instruction&, Warp&);
  std::string_view modifiers = "";  // all that it may have
};

std::span<const Operation> integer_operations();
std::span<const Operation> floating_operations();
std::span<const Operation> memory_operations();
std::span<const Operation> warp_operations();

// Ends a comparison: combines it, and its opposite, with a third predicate.
inline void write_comparison(const Instruction& in, Warp& warp, Mask result) {
  const Mask other = warp.test(in.predicates[2]);
  const auto combined = [&](Mask mask) {
    return in.has("AND") ? mask & other : in.has("OR") ? mask | other : mask ^ other;
  };
  warp.write(in.predicates[0], combined(result));
  warp.write(in.predicates[1], combined(~result));
}

}  // namespace sass
