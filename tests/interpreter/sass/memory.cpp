// Loads and stores, each checked for bounds and alignment, and counted as a device would serve it.
// Global addresses are the host's own.
#include <cstring>

#include "warp.h"

namespace sass {
namespace {

enum class Space { global, shared, local, constant, generic };

constexpr int kSectorBytes = 32, kLineBytes = 128;
constexpr int kSharedBanks = 32;  // of 4 bytes

using Addresses = Lanes<uint64_t>;

// What one instruction asks of one kind of memory.
struct Request {
  Space space;
  Addresses addresses;
  Mask lanes;
  int bytes;  // for each lane
  int bank;   // of constants
};

int bytes_of(const Instruction& in) {
  if (in.has("128")) return 16;
  if (in.has("64") || in.has("F64")) return 8;
  return in.has("U16") || in.has("S16") ? 2 : in.has("U8") || in.has("S8") ? 1 : 4;
}

Request request_of(const Instruction& in, const Warp& warp, const Value& at, Space space) {
  const bool wide = space == Space::global || space == Space::generic;
  const auto upper = [&](int index, bool used) -> const Words& {
    return warp.registers[used ? Warp::after(index, 1) : kZeroRegister];
  };
  const Words &low = warp.registers[at.index], &high = upper(at.index, at.wide);
  const int lane = std::countr_zero(warp.active);
  const uint64_t common =
      (uint64_t{upper(at.uniform, wide)[lane]} << 32 | warp.registers[at.uniform][lane]) +
      at.offset;
  const uint64_t kept = wide ? ~uint64_t{0} : space == Space::constant ? 0xffff : 0xffffff;
  const uint32_t scale = at.scale;
  const Addresses addresses =
      each([&](int k) { return ((uint64_t{high[k]} << 32 | low[k] * scale) + common) & kept; });
  return {space, addresses, warp.active, bytes_of(in), at.bank};
}

// Calls f for each kind of memory that the request's lanes point into.
template <class F>
void for_spaces(Request request, const F& f) {
  if (request.space != Space::generic) return f(request);
  constexpr std::pair<Space, uint32_t> windows[] = {{Space::shared, kSharedWindow},
                                                    {Space::local, kLocalWindow},
                                                    {Space::constant, kParameterWindow}};
  for (const auto& [space, window] : windows) {
    const Mask lanes =
        request.lanes & where([&](int lane) { return request.addresses[lane] >> 32 == window; });
    if (lanes == 0) continue;
    f({space, each([&](int lane) { return request.addresses[lane] & 0xffffff; }), lanes,
       request.bytes, 0});
    request.lanes &= ~lanes;
  }
  request.space = Space::global;
  if (request.lanes) f(request);
}

Mask lanes_within(const Request& request, uint64_t begin, int64_t size) {
  if (size < request.bytes) return 0;
  const uint64_t last = size - request.bytes;
  return where([&](int lane) { return request.addresses[lane] - begin <= last; });
}

// The tensor that holds the bytes at this address, or null.
const Bytes* tensor_at(uint64_t address, int bytes, const Launch& launch) {
  const auto holds = [&](const Bytes& tensor) {
    const uint64_t offset = address - reinterpret_cast<uint64_t>(tensor.data);
    return tensor.size >= bytes && offset <= uint64_t(tensor.size - bytes);
  };
  const Bytes* end = launch.memory + launch.memory_count;
  const Bytes* tensor = std::find_if(launch.memory, end, holds);
  return tensor == end ? nullptr : tensor;
}

bool is_in_tensors(const Request& request, const Launch& launch) {
  for (Mask left = request.lanes; left;) {
    const Bytes* tensor =
        tensor_at(request.addresses[std::countr_zero(left)], request.bytes, launch);
    if (!tensor) return false;
    left &= ~lanes_within(request, reinterpret_cast<uint64_t>(tensor->data), tensor->size);
  }
  return true;
}

// Where each lane's data is on the host.
Lanes<char*> locate(const Request& request, Warp& warp) {
  const uint32_t odd_bits = request.bytes - 1;
  const auto misaligned = [&](int lane) {
    return (uint32_t(request.addresses[lane]) & odd_bits) != 0;
  };
  check(!(request.lanes & where(misaligned)), "a misaligned address");
  if (request.space == Space::global) {
    check(is_in_tensors(request, warp.block.launch), "an address outside every tensor");
    return std::bit_cast<Lanes<char*>>(request.addresses);
  }
  Bank memory = request.space == Space::shared ? warp.block.shared : warp.block.banks[request.bank];
  int64_t step = 0;  // from one lane's memory to the next
  if (request.space == Space::local) {
    step = warp.stacks.size() / kLanes;
    memory = Bank(warp.stacks).first(step);
  }
  check(!(request.lanes & ~lanes_within(request, 0, memory.size())), "an address out of bounds");
  char* first = const_cast<char*>(memory.data());
  return each([&](int lane) { return first + lane * step + request.addresses[lane]; });
}

// Lanes that ask for the same address count once.
void count_global(const Request& request, const Launch& launch, Traffic& traffic,
                  Touched& touched) {
  Addresses sorted;
  int count = 0;
  for_lanes(request.lanes, [&](int lane) { sorted[count++] = request.addresses[lane]; });
  if (!std::is_sorted(sorted.begin(), sorted.begin() + count))
    std::sort(sorted.begin(), sorted.begin() + count);
  int addresses = 0, sectors = 0, new_sectors = 0;
  for (int k = 0; k < count; ++k) {
    addresses += k == 0 || sorted[k] != sorted[k - 1];
    if (k > 0 && sorted[k] / kSectorBytes == sorted[k - 1] / kSectorBytes) continue;
    sectors += 1;
    new_sectors += touched.sectors.insert(sorted[k] / kSectorBytes);
    // On a GPU torch starts a storage on a line, but on the host it may start in the middle of one.
    const auto start =
        reinterpret_cast<uint64_t>(tensor_at(sorted[k], request.bytes, launch)->data);
    const uint64_t line = (sorted[k] - (start & kLineBytes / 2)) / kLineBytes;
    if (touched.lines.empty() || touched.lines.back() != line) touched.lines.push_back(line);
  }
  traffic.bytes += addresses * request.bytes;
  traffic.sectors += sectors;
  traffic.footprint += new_sectors * kSectorBytes;
}

// The most different words that these lanes want from one bank.
int deepest_bank(const Words& words, Mask lanes) {
  Mask banks = 0;
  for (int lane = 0; lane < kLanes; ++lane)
    banks |= Mask(contains(lanes, lane)) << words[lane] % kSharedBanks;
  if (std::popcount(banks) == std::popcount(lanes)) return 1;
  uint8_t depth[kSharedBanks] = {};
  while (lanes) {
    const uint32_t word = words[std::countr_zero(lanes)];
    depth[word % kSharedBanks] += 1;
    lanes &= where([&](int lane) { return words[lane] != word; });
  }
  return std::ranges::max(depth);
}

// Shared memory serves 128 bytes' worth of lanes at once, and one word of each bank a cycle.
void count_shared(const Request& request, Counts& counts) {
  const int together = 4 * kSharedBanks / std::max(request.bytes, 4);
  const Words words = each([&](int lane) { return uint32_t(request.addresses[lane]) / 4; });
  for (int first = 0; first < kLanes; first += together) {
    const Mask lanes = request.lanes & kAllLanes >> (kLanes - together) << first;
    if (lanes == 0) continue;
    counts.shared_requests += 1;
    counts.shared_cycles += deepest_bank(words, lanes);
  }
}

void count(const Request& request, Warp& warp, bool stored) {
  Counts& counts = warp.block.counts;
  if (request.space == Space::shared) count_shared(request, counts);
  if (request.space == Space::local)
    counts.local_bytes += std::popcount(request.lanes) * request.bytes;
  if (request.space != Space::global) return;
  if (stored) return count_global(request, warp.block.launch, counts.stored, warp.block.stored);
  count_global(request, warp.block.launch, counts.loaded, warp.block.loaded);
  warp.has_loaded = true;
}

// Calls f with the type of what goes into one register.
template <class F>
void with_part(const Instruction& in, const F& f) {
  if (in.has("U8")) return f(uint8_t{});
  if (in.has("S8")) return f(int8_t{});
  if (in.has("U16")) return f(uint16_t{});
  in.has("S16") ? f(int16_t{}) : f(uint32_t{});
}

template <Space space>
void load(const Instruction& in, Warp& warp) {
  const int first = in.values[0].index;
  for_spaces(request_of(in, warp, in.values[1], space), [&](const Request& request) {
    const Lanes<char*> from = locate(request, warp);
    count(request, warp, false);
    if (request.space == Space::global) warp.loading |= in.holds;
    if (first == kZeroRegister) return;
    with_part(in, [&]<class Part>(Part) {
      for (int k = 0; 4 * k < request.bytes; ++k) {
        for_lanes(request.lanes, [&](int lane) {
          warp.registers[first + k][lane] = reinterpret_cast<const Part*>(from[lane])[k];
        });
      }
    });
  });
}

void load_constant(const Instruction& in, Warp& warp) {
  const Value& at = in.values[1];
  const bool fixed = at.index == kZeroRegister && at.uniform == kZeroRegister;
  if (!fixed || bytes_of(in) < 4) return load<Space::constant>(in, warp);
  in.has("64") ? warp.write(in.values[0], warp.raw_pair(at))
               : warp.write(in.values[0], warp.raw(at));
}

template <Space space>
void store(const Instruction& in, Warp& warp) {
  for_spaces(request_of(in, warp, in.values[0], space), [&](const Request& request) {
    check(request.space != Space::constant, "a store to a parameter");
    const Lanes<char*> to = locate(request, warp);
    count(request, warp, true);
    with_part(in, [&]<class Part>(Part) {
      for (int k = 0; 4 * k < request.bytes; ++k) {
        const Words& data = warp.registers[Warp::after(in.values[1].index, k)];
        for_lanes(request.lanes,
                  [&](int lane) { reinterpret_cast<Part*>(to[lane])[k] = data[lane]; });
      }
    });
  });
}

// cp.async. Lanes that fail the predicate store zeros. The data arrives at once, so a missing wait
// goes unnoticed.
void copy_to_shared(const Instruction& in, Warp& warp) {
  const Request target = request_of(in, warp, in.values[0], Space::shared);
  Request source = request_of(in, warp, in.values[1], Space::global);
  if (!in.predicates.empty()) source.lanes &= warp.test(in.predicates[0]);
  // With ZFILL, the low bits of the address say how many bytes at the end are zeros.
  const uint64_t odd_bits = in.has("ZFILL") ? source.bytes - 1 : 0;
  const Addresses zeros = each([&](int lane) { return source.addresses[lane] & odd_bits; });
  source.addresses = each([&](int lane) { return source.addresses[lane] & ~odd_bits; });
  const Lanes<char*> to = locate(target, warp);
  count(target, warp, true);
  for_lanes(target.lanes, [&](int lane) { std::memset(to[lane], 0, target.bytes); });
  if (source.lanes == 0) return;
  const Lanes<char*> from = locate(source, warp);
  count(source, warp, false);
  warp.loading |= 1;  // these copies are awaited on the first scoreboard
  for_lanes(source.lanes,
            [&](int lane) { std::memcpy(to[lane], from[lane], source.bytes - zeros[lane]); });
}

// atomicAdd. RED has no destination for the old value.
template <Space space>
void atomic_add(const Instruction& in, Warp& warp) {
  const Value &at = in.values.end()[-2], &addend = in.values.back();
  for_spaces(request_of(in, warp, at, space), [&](const Request& request) {
    const Lanes<char*> to = locate(request, warp);
    count(request, warp, true);
    const Words data = warp.raw(addend);
    for_lanes(request.lanes, [&](int lane) {
      uint32_t& word = *reinterpret_cast<uint32_t*>(to[lane]);
      const uint32_t old = word;
      const float sum = std::bit_cast<float>(old) + std::bit_cast<float>(data[lane]);
      word = in.has("F32") ? std::bit_cast<uint32_t>(sum) : old + data[lane];
      if (in.values.size() == 3 && in.values[0].index != kZeroRegister)
        warp.registers[in.values[0].index][lane] = old;
    });
  });
}

// Sizes, then hints for caches and ordering, which change nothing here.
constexpr std::string_view kAccess =
    "U8 S8 U16 S16 64 128 E CONSTANT STRONG SM GPU SYS EF EL EU LU NA LTC64B LTC128B LTC256B "
    "BYPASS ZFILL";
constexpr std::string_view kAtomic = "ADD F32 S32 E FTZ RN STRONG SM GPU SYS";

constexpr Operation kOperations[] = {
    {"ATOM", atomic_add<Space::generic>, kAtomic},
    {"ATOMG", atomic_add<Space::global>, kAtomic},
    {"ATOMS", atomic_add<Space::shared>, kAtomic},
    {"LD", load<Space::generic>, kAccess},
    {"LDC", load_constant, kAccess},
    {"LDG", load<Space::global>, kAccess},
    {"LDGSTS", copy_to_shared, kAccess},
    {"LDL", load<Space::local>, kAccess},
    {"LDS", load<Space::shared>, kAccess},
    {"RED", atomic_add<Space::global>, kAtomic},
    {"ST", store<Space::generic>, kAccess},
    {"STG", store<Space::global>, kAccess},
    {"STL", store<Space::local>, kAccess},
    {"STS", store<Space::shared>, kAccess},
};

}  // namespace

std::span<const Operation> memory_operations() { return kOperations; }

}  // namespace sass
