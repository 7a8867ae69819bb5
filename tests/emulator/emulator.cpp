// Runs a launch on the host, one fibre a thread, and holds it to what a device would.
//
// Blocks run one after another, and so do the warps between two barriers, in the chosen order. A
// shadow of memory remembers who last touched each element, so a race is reported even if this
// order happens to give the right values.
#include <algorithm>
#include <cstdlib>
#include <map>
#include <numeric>
#include <random>
#include <set>
#include <vector>

#include "cuda_runtime.h"
#include "fibre.h"

dim3 threadIdx, blockIdx, blockDim;

namespace torchdwt::cuda {
alignas(16) char shared_memory[48 << 10];
}

namespace emulator {

Settings emulator_settings;
Counts emulator_counts;

namespace {

using torchdwt::cuda::shared_memory;
constexpr unsigned kWarp = 32, kSeveral = ~0u;

struct Touch {
  uint32_t launch, block, epoch, thread;  // an epoch is the time between two barriers
};
struct Shadow {
  Touch write, read;
};
struct Region {
  uintptr_t begin, end;
  int64_t granule;
  std::unique_ptr<Shadow, void (*)(void*)> shadow{nullptr, std::free};  // touched pages only
};

enum class State { ready, at_shuffle, at_barrier, finished };
struct Thread {
  Fibre fibre;
  State state = State::finished;
  uint64_t offered = 0, received = 0;
  unsigned delta = 0;
  std::map<const void*, int> visits = {};  // of each place in the code, since the last barrier
};

// What one instruction of a warp touched.
struct Request {
  std::set<uintptr_t> sectors, words;
};

std::vector<Region> regions;
std::vector<std::unique_ptr<Thread>> threads;
std::map<std::pair<const void*, int>, Request> requests;
Fibre scheduler;
Thread* current;
const std::function<void()>* kernel;
cudaError_t failure;
uint32_t launch_id, epoch, block_epoch;
size_t shared_bytes;
Shadow shared_shadow[2][sizeof shared_memory / 4];  // by half of a word, so mostly the first

void pause(State state) {
  current->state = state;
  current->fibre.switch_to(scheduler);
}

// The thread is never resumed, so the access that it was about to make does not happen.
void fail(cudaError_t why) {
  failure = why;
  pause(State::finished);
}

void thread_body() {
  current->fibre.arrive();
  for (;;) {
    (*kernel)();
    pause(State::finished);
  }
}

std::vector<unsigned> ordered(unsigned count) {
  std::vector<unsigned> order(count);
  std::iota(order.begin(), order.end(), 0);
  if (emulator_settings.order == 1) std::reverse(order.begin(), order.end());
  if (emulator_settings.order > 1)
    std::shuffle(order.begin(), order.end(), std::minstd_rand(emulator_settings.order + epoch));
  return order;
}

void count_requests() {
  for (const auto& [place, request] : requests) {
    emulator_counts.sectors += request.sectors.size();
    if (request.words.empty()) continue;
    int64_t banks[kWarp] = {};
    for (const uintptr_t word : request.words) ++banks[word % kWarp];
    emulator_counts.shared_requests += (request.words.size() + kWarp - 1) / kWarp;
    emulator_counts.shared_cycles += *std::max_element(banks, banks + kWarp);
  }
  requests.clear();
}

// Runs a warp until all its lanes are at a barrier or finished.
void run_warp(unsigned warp) {
  const unsigned first = warp * kWarp, lanes = std::min(kWarp, blockDim.x - first);
  const std::vector<unsigned> order = ordered(lanes);
  for (unsigned shuffling = 1; shuffling && !failure;) {
    shuffling = 0;
    for (const unsigned lane : order) {
      current = threads[threadIdx.x = first + lane].get();
      if (current->state == State::ready && !failure) scheduler.switch_to(current->fibre);
      shuffling += current->state == State::at_shuffle;
    }
    if (shuffling && shuffling != kWarp && !failure)
      failure = "a shuffle that part of the warp never reaches";
    for (unsigned lane = 0; lane < kWarp && shuffling && !failure; ++lane) {
      Thread& thread = *threads[first + lane];
      thread.received = threads[first + lane - (lane >= thread.delta ? thread.delta : 0)]->offered;
      thread.state = State::ready;
    }
  }
  count_requests();
}

void run_block() {
  std::memset(shared_memory, 0xff, shared_bytes);  // NaN, if used before it is written
  block_epoch = epoch + 1;
  for (unsigned waiting = blockDim.x; waiting && !failure;) {
    ++epoch;
    for (unsigned k = 0; k < blockDim.x; ++k)
      threads[k]->state = State::ready, threads[k]->visits.clear();
    for (const unsigned warp : ordered((blockDim.x + kWarp - 1) / kWarp)) run_warp(warp);
    waiting = std::count_if(threads.begin(), threads.begin() + blockDim.x,
                            [](auto& thread) { return thread->state == State::at_barrier; });
    if (waiting && waiting != blockDim.x && !failure)
      failure = "a barrier that part of the block never reaches";
  }
}

void check_order(const Touch& earlier, bool shared) {
  if (earlier.launch != launch_id || (shared && earlier.epoch < block_epoch)) return;
  if (!shared && earlier.block != blockIdx.x) fail("a race between blocks");
  if (earlier.epoch == epoch && earlier.thread != threadIdx.x) fail("a missing barrier");
}

void watch(Shadow& shadow, bool written, bool shared) {
  Touch now{launch_id, blockIdx.x, epoch, threadIdx.x};
  check_order(shadow.write, shared);
  if (written) {
    check_order(shadow.read, shared);
    shadow.write = now;
    return;
  }
  if (shadow.read.launch == launch_id && shadow.read.block != now.block) now.block = kSeveral;
  if (shadow.read.epoch == epoch && shadow.read.thread != now.thread) now.thread = kSeveral;
  shadow.read = now;
}

}  // namespace

void map(const void* begin, int64_t bytes, int64_t granule) {
  const auto address = reinterpret_cast<uintptr_t>(begin);
  regions.push_back({address, address + bytes, granule});
  if (emulator_settings.watch)
    regions.back().shadow.reset(
        static_cast<Shadow*>(std::calloc(bytes / granule + 1, sizeof(Shadow))));
}

void unmap(const void* begin) {
  regions.erase(std::find_if(regions.begin(), regions.end(), [&](const Region& region) {
    return region.begin == reinterpret_cast<uintptr_t>(begin);
  }));
}

void barrier() { pause(State::at_barrier); }

uint64_t shuffle_up(unsigned mask, uint64_t value, unsigned delta) {
  if (mask != ~0u) fail("a shuffle of part of a warp, which is not emulated");
  current->offered = value, current->delta = delta;
  pause(State::at_shuffle);
  return current->received;
}

__attribute__((noinline)) void trace(const void* pointer, int bytes, bool written) {
  const auto address = reinterpret_cast<uintptr_t>(pointer);
  const uintptr_t offset = address - reinterpret_cast<uintptr_t>(shared_memory);
  const bool shared = offset < shared_bytes && offset + bytes <= shared_bytes;
  if (address % bytes) fail("a misaligned access");
  if (shared && emulator_settings.watch)
    watch(shared_shadow[offset / 2 % 2][offset / 4], written, true);
  if (!shared) {
    const auto region = std::find_if(regions.begin(), regions.end(), [&](const Region& r) {
      return address >= r.begin && address + bytes <= r.end;
    });
    if (region == regions.end()) fail("an access out of bounds");
    if (region->shadow)
      watch(region->shadow.get()[(address - region->begin) / region->granule], written, false);
    ++emulator_counts.accesses, emulator_counts.bytes += bytes;
  }
  if (!emulator_settings.profile) return;
  const void* place = __builtin_return_address(0);
  Request& request = requests[{place, current->visits[place]++}];
  if (!shared) request.sectors.insert(address / 32);
  for (int k = 0; shared && k < bytes; k += 4) request.words.insert((offset + k) / 4);
}

cudaError_t launch(const std::function<void()>& thread, dim3 grid, dim3 block, size_t shared,
                   size_t parameters) {
  if (grid.y * grid.z * block.y * block.z != 1)
    return "a launch of more than one dimension, which is not emulated";
  if (grid.x < 1 || grid.x > INT32_MAX) return "an illegal launch: the size of the grid";
  if (block.x < 1 || block.x > 1024) return "an illegal launch: the size of a block";
  if (shared > sizeof shared_memory) return "an illegal launch: too much shared memory";
  if (parameters > 4096) return "an illegal launch: too many bytes of parameters";
  while (threads.size() < block.x) threads.emplace_back(new Thread{Fibre(thread_body)});
  kernel = &thread, blockDim = block, shared_bytes = shared, failure = nullptr, ++launch_id;
  Counts& counts = emulator_counts;
  counts.fewest_blocks =
      counts.launches++ ? std::min<int64_t>(counts.fewest_blocks, grid.x) : grid.x;
  counts.blocks += grid.x;
  const unsigned count =
      emulator_settings.only_last ? std::min<int64_t>(emulator_settings.only_last, grid.x) : grid.x;
  for (const unsigned index : ordered(count)) {
    blockIdx.x = grid.x - count + index;
    if (!failure) run_block();
  }
  if (failure) threads.clear();  // some are in the middle of the kernel
  return failure;
}

}  // namespace emulator
