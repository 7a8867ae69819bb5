// Runs a launch on the host, one fibre a thread, and holds it to what a device would.
//
// Blocks run one after another, and so do the warps between two barriers, in the chosen order. A
// shadow of memory remembers who last touched each element, so a race is reported even if this
// order happens to give the right values.
#include <algorithm>
#include <bit>
#include <cstdlib>
#include <list>
#include <numeric>
#include <random>
#include <vector>

#include "cuda_runtime.h"
#include "fibre.h"

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace torchdwt::cuda {
alignas(16) char shared_memory[48 << 10];
}

namespace emulator {

Settings emulator_settings;
Counts emulator_counts;
void (*emulator_on_launch)(const void*);

namespace {

using torchdwt::cuda::shared_memory;
constexpr unsigned kWarp = 32;

// The clock ticks whenever a launch or a block starts, and whenever a barrier opens.
struct Touch {
  uint64_t time : 53, thread : 10;
  uint64_t several : 1;  // other lanes of that thread's warp read it too
};
struct Shadow {
  Touch write, read;
};
struct Region {
  const Mapping* owner;
  uintptr_t begin, end;
  int64_t granule;
  std::unique_ptr<Shadow, void (*)(void*)> shadow{nullptr, std::free};  // touched pages only
};

enum class State { at_exchange, at_warp_barrier, at_barrier, finished };
struct Copy {
  void* to;
  const void* from;
  int bytes;
};
struct Thread {
  Fibre fibre;
  State state = State::finished;
  std::vector<Copy> copies = {};  // started, and not yet waited for
};

std::list<Region> regions;
std::vector<std::unique_ptr<Thread>> threads;
Fibre scheduler;
Thread* current;
const std::function<void()>* kernel;
cudaError_t failure;
uint64_t now, launch_start, block_start, last_barrier, last_warp_barrier;
uint64_t offered[kWarp], exchanged[kWarp];
size_t shared_bytes;
Shadow shared_shadow[sizeof shared_memory];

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
    if (!current->copies.empty()) fail("a copy that is never waited for");
    pause(State::finished);
  }
}

std::vector<unsigned> ordered(unsigned count) {
  std::vector<unsigned> order(count);
  std::iota(order.begin(), order.end(), 0);
  if (emulator_settings.order == 1) std::reverse(order.begin(), order.end());
  if (emulator_settings.order > 1)
    std::shuffle(order.begin(), order.end(), std::minstd_rand(emulator_settings.order + now));
  return order;
}

// Runs a warp until all its lanes are at a barrier or finished.
void run_warp(unsigned warp) {
  const unsigned first = warp * kWarp, lanes = std::min(kWarp, blockDim.x - first);
  const std::vector<unsigned> order = ordered(lanes);
  while (!failure) {
    unsigned exchanging = 0, waiting = 0;
    for (const unsigned lane : order) {
      threadIdx.x = first + lane;
      current = threads[threadIdx.x].get();
      if (!failure) scheduler.switch_to(current->fibre);
      exchanging += current->state == State::at_exchange;
      waiting += current->state == State::at_warp_barrier;
    }
    if (failure || exchanging + waiting == 0) return;
    if (exchanging % kWarp) failure = "a shuffle that part of the warp never reaches";
    if (waiting % kWarp) failure = "a barrier that part of the warp never reaches";
    if (waiting) last_warp_barrier = ++now;
    std::copy_n(offered, kWarp, exchanged);
  }
}

void run_block() {
  std::memset(shared_memory, 0xff, shared_bytes);  // NaN, if used before it is written
  block_start = ++now;
  for (unsigned waiting = blockDim.x; waiting && !failure;) {
    last_barrier = ++now;
    for (const unsigned warp : ordered((blockDim.x + kWarp - 1) / kWarp)) run_warp(warp);
    waiting = std::count_if(threads.begin(), threads.begin() + blockDim.x,
                            [](auto& thread) { return thread->state == State::at_barrier; });
    if (waiting && waiting != blockDim.x && !failure)
      failure = "a barrier that part of the block never reaches";
  }
}

bool same_warp(Touch touch) { return touch.thread / kWarp == threadIdx.x / kWarp; }

// Null if a device would have finished the earlier access before this thread's.
cudaError_t race_with(Touch earlier, bool shared) {
  if (earlier.time < launch_start) return nullptr;
  if (earlier.time < block_start) return shared ? nullptr : "a race between blocks";
  if (earlier.time < last_barrier) return nullptr;
  if (earlier.thread == threadIdx.x && !earlier.several) return nullptr;
  return same_warp(earlier) && earlier.time < last_warp_barrier ? nullptr : "a missing barrier";
}

void watch(Shadow* shadows, int count, bool written, bool shared) {
  const Touch touch{now, threadIdx.x, false};
  for (Shadow* shadow = shadows; shadow < shadows + count; ++shadow) {
    if (const cudaError_t race = race_with(shadow->write, shared)) fail(race);
    const cudaError_t race = race_with(shadow->read, shared);
    if (written) {
      if (race) fail(race);
      shadow->write = touch;
    } else if (race) {
      shadow->read.several = true;  // the earlier read stays: a later write would race with it
    } else {
      shadow->read = touch;
    }
  }
}

void wait_for_warp(unsigned mask, State state) {
  if (mask != ~0u) fail("a mask of part of a warp, which is not emulated");
  pause(state);
}

}  // namespace

Mapping::Mapping(const void* begin, int64_t bytes, int64_t granule) {
  const auto address = reinterpret_cast<uintptr_t>(begin);
  Region& region = regions.emplace_back(Region{this, address, address + bytes, granule});
  if (emulator_settings.watch)
    region.shadow.reset(static_cast<Shadow*>(std::calloc(bytes / granule + 1, sizeof(Shadow))));
}

Mapping::~Mapping() {
  regions.remove_if([&](const Region& region) { return region.owner == this; });
}

void barrier() { pause(State::at_barrier); }

void warp_barrier(unsigned mask) { wait_for_warp(mask, State::at_warp_barrier); }

const uint64_t* exchange(unsigned mask, uint64_t value) {
  offered[lane()] = value;
  wait_for_warp(mask, State::at_exchange);
  return exchanged;
}

void start_copy(void* to, const void* from, int bytes) {
  if (bytes != 4 && bytes != 8 && bytes != 16) fail("an asynchronous copy of an illegal size");
  trace(from, bytes, false);
  trace(to, bytes, true);
  current->copies.push_back({to, from, bytes});
}

void finish_copies(size_t pending) {
  if (pending) fail("a wait for only some copies, which is not emulated");
  for (const Copy& copy : current->copies) {
    trace(copy.to, copy.bytes, true);
    std::memcpy(copy.to, copy.from, copy.bytes);
  }
  current->copies.clear();
}

void trace(const void* pointer, int bytes, bool written) {
  const auto address = reinterpret_cast<uintptr_t>(pointer);
  if (address & (bytes - 1)) fail("a misaligned access");
  const uintptr_t offset = address - reinterpret_cast<uintptr_t>(shared_memory);
  if (offset < shared_bytes && offset + bytes <= shared_bytes) {
    if (emulator_settings.watch) watch(shared_shadow + offset, bytes, written, true);
    return;
  }
  const auto region = std::find_if(regions.begin(), regions.end(), [&](const Region& r) {
    return address >= r.begin && address < r.end && bytes <= static_cast<int64_t>(r.end - address);
  });
  if (region == regions.end()) fail("an access out of bounds");
  const int shift = std::countr_zero(static_cast<uint64_t>(region->granule));
  const int elements = std::max(bytes >> shift, 1);
  if (region->shadow)
    watch(region->shadow.get() + ((address - region->begin) >> shift), elements, written, false);
  emulator_counts.accesses += elements;
  emulator_counts.bytes += bytes;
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
  kernel = &thread;
  gridDim = grid;
  blockDim = block;
  shared_bytes = shared;
  failure = nullptr;
  launch_start = ++now;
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
