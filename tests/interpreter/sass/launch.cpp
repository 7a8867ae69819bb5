// Runs a grid: one block after another, and in a block, each warp in turn up to the next barrier.
#include "launch.h"

#include <cstring>
#include <memory>

#include "warp.h"

namespace sass {
namespace {

// Where the driver puts things in the first bank of constants.
constexpr int kBlockSizeAt = 0x0, kGridSizeAt = 0xc, kSharedWindowAt = 0x1c, kLocalWindowAt = 0x24;
constexpr int kStackPointerAt = 0x28, kSharedBytesAt = 0x2c, kParameterWindowAt = 0x44;
constexpr int kParametersAt = 0x160;
constexpr int kBankBytes = 1 << 16;

constexpr int64_t kEndless = int64_t{1} << 28;  // instructions of one warp

const Operation& operation_of(const Instruction& in) {
  const std::string_view opcode = in.opcode;
  for (const auto family :
       {integer_operations(), floating_operations(), memory_operations(), warp_operations()}) {
    for (const Operation& operation : family) {
      if (opcode != operation.opcode && !(opcode[0] == 'U' && opcode.substr(1) == operation.opcode))
        continue;
      const std::vector<std::string_view> known = split(operation.modifiers, " ");
      for (const std::string& modifier : in.modifiers) {
        if (std::ranges::count(known, modifier) == 0) {
          throw std::runtime_error("the interpreter does not know the modifier " + modifier);
        }
      }
      return operation;
    }
  }
  throw std::runtime_error("the interpreter does not know the opcode " + in.opcode);
}

std::vector<std::vector<char>> constant_memory(const Launch& launch, const Code& code) {
  std::vector<std::vector<char>> banks;
  for (const Bytes& bank : code.banks) {
    banks.emplace_back(bank.data, bank.data + bank.size);
    if (bank.size) banks.back().resize(kBankBytes + sizeof(uint64_t));
  }
  const auto set = [&](int at, uint32_t value) {
    std::memcpy(&banks[0][at], &value, sizeof value);
  };
  for (int dim = 0; dim < 3; ++dim) {
    set(kBlockSizeAt + 4 * dim, launch.block[dim]);
    set(kGridSizeAt + 4 * dim, launch.grid[dim]);
  }
  set(kSharedWindowAt, kSharedWindow);
  set(kLocalWindowAt, kLocalWindow);
  set(kParameterWindowAt, kParameterWindow);
  set(kStackPointerAt, code.stack_bytes);
  set(kSharedBytesAt, launch.shared_bytes);
  const int64_t parameter_bytes = code.banks[0].size - kParametersAt;
  if (parameter_bytes > 0)
    std::memcpy(&banks[0][kParametersAt], launch.arguments[0], parameter_bytes);
  return banks;
}

// Makes a path of the warp the running one, if any can run.
bool resume(Warp& warp) {
  std::vector<Path>& paths = warp.others;
  const auto is_free = [&](const Path& path) {
    if (path.state != Path::State::converging) return path.state == Path::State::running;
    return (*path.awaited & warp.alive & ~path.lanes) == 0;
  };
  auto chosen = std::ranges::find_if(paths, is_free);
  // A device too gives up on converging when nothing else can run.
  if (chosen == paths.end())
    chosen = std::ranges::find(paths, Path::State::converging, &Path::state);
  if (chosen == paths.end()) return false;
  warp.path = {chosen->next, chosen->lanes};
  paths.erase(chosen);
  return true;
}

// Sets the running path aside, as one with any that waits at the same place.
void suspend(Warp& warp) {
  if (warp.path.lanes == 0) return;
  for (Path& other : warp.others) {
    if (other.next != warp.path.next || other.state != warp.path.state) continue;
    other.lanes |= warp.path.lanes;
    return;
  }
  warp.others.push_back(warp.path);
}

// Empties the list, and returns how many different lines it had.
int64_t take_distinct(std::vector<uint64_t>& lines) {
  std::ranges::sort(lines);
  const int64_t count = std::unique(lines.begin(), lines.end()) - lines.begin();
  lines.clear();
  return count;
}

class Grid {
 public:
  Grid(const Launch& launch, const Code& code, Counts& counts, int64_t* issued)
      : code_(code),
        issued_(issued),
        constants_(constant_memory(launch, code)),
        banks_(constants_.begin(), constants_.end()),
        decoded_(code.length),
        threads_(launch.block[0] * launch.block[1] * launch.block[2]),
        block_{launch, banks_, counts, std::vector<char>(code.shared_bytes + launch.shared_bytes)} {
    for (int first = 0; first < threads_; first += kLanes) {
      warps_.push_back({block_, first, std::vector<char>(kLanes * code.stack_bytes)});
    }
  }

  void run() {
    const int64_t* size = block_.launch.grid;
    auto& [x, y, z] = block_.index;
    for (z = 0; z < size[2]; ++z) {
      for (y = 0; y < size[1]; ++y) {
        for (x = 0; x < size[0]; ++x) run_block();
      }
    }
  }

 private:
  struct Decoded {
    void (*run)(const Instruction&, Warp&);
    Instruction instruction;
  };

  void run_block() {
    std::ranges::fill(block_.shared, char(0xff));  // NaN, in every type of float
    for (Warp& warp : warps_) {
      warp.alive = where([&](int lane) { return warp.first_thread + lane < threads_; });
      warp.others = {Path{0, warp.alive}};
      warp.predicates[kTruePredicate] = kAllLanes;
      warp.loading = 0;
      warp.has_loaded = false;
      warp.issued = 0;
    }
    while (std::ranges::any_of(warps_, &Warp::alive)) {
      for (Warp& warp : warps_) {
        for (Path& path : warp.others) path.state = Path::State::running;
        while (resume(warp)) {
          run_path(warp);
          suspend(warp);
        }
      }
    }
    count_block();
  }

  void count_block() {
    Counts& counts = block_.counts;
    const int64_t longest = std::ranges::max_element(warps_, {}, &Warp::issued)->issued;
    counts.longest_warp = std::max(counts.longest_warp, longest);
    counts.longest_warps += longest;
    counts.loading_warps += std::ranges::count_if(warps_, &Warp::has_loaded);
    counts.loaded.lines += take_distinct(block_.loaded.lines);
    counts.stored.lines += take_distinct(block_.stored.lines);
  }

  void run_path(Warp& warp) {
    while (warp.path.lanes && warp.path.state == Path::State::running) {
      const int at = warp.path.next++;
      check(at >= 0 && at < code_.length, "a branch leaves the kernel");
      try {
        const auto& [run, instruction] = decode(at);
        issued_[at] += 1;
        check(++warp.issued < kEndless, "a warp seems never to end");
        warp.wait_for(instruction.waits_for);
        warp.active = warp.path.lanes & warp.test(instruction.guard);
        if (warp.active) run(instruction, warp);
      } catch (const std::exception& error) {
        throw std::runtime_error(std::string(error.what()) + ", in `" + code_.text[at] +
                                 "` of block " + std::to_string(block_.index[0]));
      }
    }
  }

  // On first use, so code that never runs may have instructions that are not implemented.
  const Decoded& decode(int at) {
    if (!decoded_[at]) {
      Instruction instruction = parse(code_.text[at], code_.encodings + 2 * at, banks_);
      const auto run = operation_of(instruction).run;
      decoded_[at].reset(new Decoded{run, std::move(instruction)});
    }
    return *decoded_[at];
  }

  const Code& code_;
  int64_t* issued_;
  std::vector<std::vector<char>> constants_;
  std::vector<Bank> banks_;
  std::vector<std::unique_ptr<Decoded>> decoded_;
  int threads_;
  Block block_;
  std::vector<Warp> warps_;
};

}  // namespace

const char* interpret(const Launch* launch, const Code* code, Counts* counts, int64_t* issued) {
  static std::string message;
  try {
    Grid(*launch, *code, *counts, issued).run();
    return nullptr;
  } catch (const std::exception& error) {
    message = error.what();
    return message.c_str();
  }
}

}  // namespace sass
