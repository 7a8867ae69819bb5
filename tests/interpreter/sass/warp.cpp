// What concerns a warp as a whole: branches, barriers, shuffles, votes and its place in the grid.
//
// A branch that only some lanes take splits the running path. As on a device, paths join again only
// where the code says so, with BSYNC, WARPSYNC or BAR.
#include "warp.h"

namespace sass {
namespace {

// The active lanes that also pass a branch's own predicate.
Mask taking(const Instruction& in, const Warp& warp) {
  return in.predicates.empty() ? warp.active : warp.active & warp.test(in.predicates[0]);
}

// Moves some of the running lanes to another instruction or state.
void divert(Warp& warp, const Path& to) {
  if (to.lanes == warp.path.lanes) {
    warp.path = to;
  } else if (to.lanes) {
    warp.path.lanes &= ~to.lanes;
    warp.others.push_back(to);
  }
}

void branch(const Instruction& in, Warp& warp) {
  if (in.has("DIV") || in.has("CONV")) {
    const Mask named =
        in.values.size() > 1 ? warp.word(in.values[0])[std::countr_zero(warp.active)] : kAllLanes;
    const bool diverged = named & warp.alive & ~warp.path.lanes;
    if (diverged != in.has("DIV")) return;
  }
  divert(warp, {int(in.values.back().bits / kInstructionBytes), taking(in, warp)});
}

// Sends each lane to the byte address in its register, plus an offset.
void branch_each(const Instruction& in, Warp& warp, int32_t offset) {
  const Words targets = warp.raw(in.values[0]);
  for (Mask left = taking(in, warp); left;) {
    const uint32_t target = targets[std::countr_zero(left)];
    const Mask lanes = left & where([&](int lane) { return targets[lane] == target; });
    divert(warp, {int32_t(target + offset) / kInstructionBytes, lanes});
    left &= ~lanes;
  }
}

void branch_by_table(const Instruction& in, Warp& warp) {
  const int32_t offset = in.values.size() > 1 ? in.values[1].bits : 0;
  branch_each(in, warp, warp.path.next * kInstructionBytes + offset);
}

void return_from_call(const Instruction& in, Warp& warp) {
  branch_each(in, warp, in.values[1].bits);
}

void exit_thread(const Instruction& in, Warp& warp) {
  const Mask lanes = taking(in, warp);
  warp.alive &= ~lanes;
  warp.path.lanes &= ~lanes;
}

Mask& convergence_barrier(Warp& warp, const Value& name) {
  return warp.convergence_barriers.at(name.index);
}

void expect_convergence(const Instruction& in, Warp& warp) {
  convergence_barrier(warp, in.values[0]) = warp.active;
}

void leave_convergence(const Instruction& in, Warp& warp) {
  convergence_barrier(warp, in.values[0]) &= ~taking(in, warp);
}

void await(Warp& warp, const Mask& lanes) {
  if (warp.others.empty() && warp.active == warp.path.lanes) return;
  divert(warp, {warp.path.next, warp.active, Path::State::converging, &lanes});
}

void converge(const Instruction& in, Warp& warp) {
  await(warp, convergence_barrier(warp, in.values[0]));
}

void synchronise_warp(const Instruction& in, Warp& warp) {
  warp.synchronising = warp.word(in.values[0])[std::countr_zero(warp.active)];
  await(warp, warp.synchronising);
}

// Saves or restores a convergence barrier, around a call.
void move_barrier(const Instruction& in, Warp& warp) {
  if (in.values[0].kind == Value::Kind::name) {
    convergence_barrier(warp, in.values[0]) = warp.raw(in.values[1])[std::countr_zero(warp.active)];
    return;
  }
  Mask& barrier = convergence_barrier(warp, in.values[1]);
  warp.write(in.values[0], each([&](int) { return barrier; }));
  if (in.has("CLEAR")) barrier = 0;
}

void synchronise_block(const Instruction& in, Warp& warp) {
  check(in.values.size() == 1, "barriers for part of a block are not implemented");
  divert(warp, {warp.path.next, warp.active, Path::State::at_barrier});
}

// SHFL p, d, a, b, c. The second byte of c masks the lane bits that name a segment of the warp, and
// its first byte is the last lane in a segment that may be read (the first, for UP).
void shuffle(const Instruction& in, Warp& warp) {
  const Words a = warp.raw(in.values[1]), b = warp.raw(in.values[2]), c = warp.raw(in.values[3]);
  const bool up = in.has("UP"), down = in.has("DOWN"), butterfly = in.has("BFLY");
  const auto segment = [&](int lane) { return int(c[lane] >> 8 & 31); };
  const Lanes<int> sources = each([&](int lane) {
    const int n = b[lane] & 31;
    return up          ? lane - n
           : down      ? lane + n
           : butterfly ? lane ^ n
                       : (lane & segment(lane)) | (n & ~segment(lane));
  });
  const Mask valid = where([&](int lane) {
    const int bound = (lane & segment(lane)) | (c[lane] & 31 & ~segment(lane));
    return up ? sources[lane] >= bound : sources[lane] <= bound;
  });
  warp.write(in.values[0],
             each([&](int lane) { return a[contains(valid, lane) ? sources[lane] : lane]; }));
  warp.write(in.predicates[0], valid);
}

void vote(const Instruction& in, Warp& warp) {
  const Mask ballot = warp.active & warp.test(in.predicates[1]);
  const bool all = ballot == warp.active, any = ballot != 0;
  if (!in.values.empty()) warp.write(in.values[0], each([&](int) { return ballot; }));
  warp.write(in.predicates[0], (in.has("ALL")   ? all
                                : in.has("ANY") ? any
                                                : all || !any)
                                   ? kAllLanes
                                   : 0);
}

uint32_t special_register(const Warp& warp, std::string_view name, int lane) {
  if (name == "SRZ") return 0;
  if (name == "SR_LANEID") return lane;
  if (name == "SR_LTMASK") return kLaneBit[lane] - 1;
  if (name == "SR_SWINHI") return kSharedWindow;
  if (name == "SR_LWINHI") return kLocalWindow;
  const int dim = name.back() - 'X';
  if (name.starts_with("SR_CTAID.")) return warp.block.index.at(dim);
  check(name.starts_with("SR_TID."), "this special register is not implemented");
  const int64_t* block = warp.block.launch.block;
  uint32_t thread = warp.first_thread + lane;
  for (int d = 0; d < dim; ++d) thread /= block[d];
  return thread % uint32_t(block[dim]);
}

void read_special(const Instruction& in, Warp& warp) {
  warp.write(in.values[0],
             each([&](int lane) { return special_register(warp, in.values[1].name, lane); }));
}

// The compiler's way to clear a pair of registers.
void clear(const Instruction& in, Warp& warp) {
  check(in.values[1].name == "SRZ", "this special register is not implemented");
  in.has("32") ? warp.write(in.values[0], Words{}) : warp.write(in.values[0], Lanes<uint64_t>{});
}

void wait_for_scoreboard(const Instruction& in, Warp& warp) {
  warp.wait_for(1u << in.values[0].index);
}

void nothing(const Instruction&, Warp&) {}

constexpr Operation kOperations[] = {
    {"BAR", synchronise_block, "SYNC DEFER_BLOCKING"},
    {"BMOV", move_barrier, "32 CLEAR"},
    {"BRA", branch, "U DIV CONV"},
    {"BREAK", leave_convergence},
    {"BRX", branch_by_table},
    {"BRXU", branch_by_table},
    {"BSSY", expect_convergence},
    {"BSYNC", converge},
    {"CALL", branch, "REL NOINC"},
    {"CCTL", nothing, "IVALL"},
    {"CS2R", clear, "32"},
    {"DEPBAR", wait_for_scoreboard, "LE"},
    {"ERRBAR", nothing},
    {"EXIT", exit_thread},
    {"LDGDEPBAR", nothing},
    {"MEMBAR", nothing, "SC ALL CTA GPU SYS"},
    {"NOP", nothing},
    {"RET", return_from_call, "REL NODEC"},
    {"S2R", read_special},
    {"S2UR", read_special},
    {"SHFL", shuffle, "UP DOWN BFLY IDX"},
    {"VOTE", vote, "ALL ANY EQ"},
    {"VOTEU", vote, "ALL ANY EQ"},
    {"WARPSYNC", synchronise_warp, "EXCLUSIVE"},
    {"YIELD", nothing},
};

}  // namespace

std::span<const Operation> warp_operations() { return kOperations; }

}  // namespace sass
