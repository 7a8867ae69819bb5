#include "core/plan.h"

#include <algorithm>
#include <cstddef>

#include "core/epilogues.h"
#include "core/layout.h"
#include "core/scratch.h"
#include "core/split.h"

namespace torchdwt {
namespace {

constexpr int64_t kNowhere = -1;

// The first and the last stage that use a buffer, and how many views of it there are.
struct Lifetime {
  size_t first = SIZE_MAX, last = 0;
  int views = 0;
};

std::vector<Lifetime> lifetimes_of(const Dataflow& flow) {
  std::vector<Lifetime> lifetimes(flow.buffers.size());
  for (size_t k = 0; k < flow.stages.size(); ++k) {
    for_each_view(flow.stages[k], [&](const View& view, bool) {
      Lifetime& lifetime = lifetimes[view.buffer];
      lifetime = {std::min(lifetime.first, k), k, lifetime.views + 1};
    });
  }
  return lifetimes;
}

// The temporary through which a level hands its approximation to the next alone, or kNoBuffer.
int link_after(size_t stage, const Dataflow& flow, const std::vector<Lifetime>& lifetimes) {
  if (stage + 1 == flow.stages.size()) return kNoBuffer;
  const Level &level = std::get<Level>(flow.stages[stage]),
              *next = std::get_if<Level>(&flow.stages[stage + 1]);
  if (!next) return kNoBuffer;
  const bool synthesis = level.action == Action::synthesis;
  const Level &finer = synthesis ? *next : level, &coarser = synthesis ? level : *next;
  const auto low = std::ranges::find(finer.bands, 0, &Band::index);
  const int buffer = coarser.signal.buffer;
  const bool linked = level.action == next->action && level.action != Action::correlation &&
                      level.dims == next->dims && !coarser.bands.empty() &&
                      low != finer.bands.end() && low->view == coarser.signal &&
                      flow.is_temporary(buffer) && lifetimes[buffer].views == 2;
  return linked ? buffer : kNoBuffer;
}

// The passes from that stage on that one kernel takes.
std::vector<Pass> chain_at(size_t stage, const Dataflow& flow, const Backend& backend,
                           const std::vector<Lifetime>& lifetimes) {
  std::vector<Pass> chain;
  do {
    chain.push_back(make_pass(std::get<Level>(flow.stages[stage]), flow));
  } while (chain.size() < backend.limits().longest_chain &&
           link_after(stage++, flow, lifetimes) != kNoBuffer);
  if (chain.size() > 1) chain.resize(backend.chains(chain));
  return chain;
}

}  // namespace

Plan::Plan(Dataflow flow, const Backend& backend)
    : tensors_(flow.buffers.begin(), flow.buffers.begin() + flow.tensors) {
  Limits limits = backend.limits();
  for (const Buffer& sums : tensors_) {  // of a correlation, to which each thread adds apart
    if (sums.holds_taps && sums.written) {
      limits.threads = std::min(limits.threads, at(sums.sizes, -3));
    }
  }
  flow = split_into_passes(std::move(flow), backend);
  make_epilogues(flow, backend);
  pass_dims_.resize(flow.stages.size());
  for (size_t k = 0; k < flow.stages.size(); ++k) {
    const Level* level = std::get_if<Level>(&flow.stages[k]);
    for (int axis = 0; level && axis < level->rank(); ++axis) {
      pass_dims_[k] |= int64_t{1} << (-1 - level->dims[axis]);
    }
  }
  choose_blocks(flow, limits);
  if (!block_dims_.empty()) cut_to_block(flow, limits, false);
  tasks_ = prepare(flow, backend);
  if (block_dims_.empty() || block_dims_[0].entries % block_dims_[0].size == 0) return;
  cut_to_block(flow, limits, true);
  short_tasks_ = prepare(flow, backend);
}

int64_t Plan::own_bytes() const {
  constexpr int64_t kPassBytes = 4096;  // no kernel has more, apart from its tables
  int64_t bytes = sizeof(Plan) + tensors_.size() * sizeof(Buffer);
  for (const auto* tasks : {&tasks_, &short_tasks_}) {
    for (const Task& task : *tasks) bytes += task.passes * kPassBytes + task.kernel->table_bytes();
  }
  return bytes;
}

// Blocks do not depend on the number of threads, so neither do the kernels, nor the result's bits.
void Plan::choose_blocks(const Dataflow& flow, const Limits& limits) {
  kernel_threads_ = limits.threads;
  if (limits.block_bytes == 0 || flow.stages.size() <= 1) return;
  const SmallVector<int> dims = MemoryOrder(flow, limits.row_alignment).outer_batch_dims(flow);
  if (dims.empty()) return;
  int64_t bytes = 0;  // of the largest signal, for one entry of those dims and then for a block
  Sizes entries;
  for (const Stage& stage : flow.stages) {
    const Level* level = std::get_if<Level>(&stage);
    if (!level) continue;
    Sizes sizes = entries = level->signal.sizes();
    for (const int dim : dims) sizes[dim] = 1;
    bytes = std::max(bytes, product(sizes) * size_of(flow.dtype));
  }
  for (const int dim : dims) {
    const int64_t n = entries[dim];
    const int64_t fit = block_dims_.empty() ? std::max<int64_t>(limits.block_bytes / bytes, 1) : 1;
    // A multiple of 16 entries fills whole vectors, if they come to lie side by side.
    const int64_t size = n <= fit + fit / 2 ? n : fit < 16 ? fit : fit / 16 * 16;
    bytes *= size;
    if (size == n) continue;
    block_dims_.push_back({dim, n, size});
    blocks_ *= block_dims_.back().count();
  }
  const bool balanced = blocks_ >= 4 * limits.threads || blocks_ % limits.threads == 0;
  if (blocks_ > 1 && (balanced || bytes <= 2 * limits.block_bytes)) {
    block_threads_ = std::min(limits.threads, blocks_);
    kernel_threads_ = 1;
  }
}

// Leaves in every view and temporary only the entries of the first block, or as many as the last's.
void Plan::cut_to_block(Dataflow& flow, const Limits& limits, bool last) const {
  const auto temporaries = std::span(flow.buffers).subspan(flow.tensors);
  for (const BlockDim& cut : block_dims_) {
    const int64_t size = last ? cut.entries - (cut.count() - 1) * cut.size : cut.size;
    for (Stage& stage : flow.stages) {
      for_each_view(stage, [&](View& view, bool) { view.slices[cut.dim].size = size; });
    }
    for (Buffer& temporary : temporaries) temporary.sizes[cut.dim] = size;
  }
  const MemoryOrder memory(flow, limits.row_alignment);
  for (Buffer& temporary : temporaries) memory.lay_out(temporary);
}

std::vector<Plan::Task> Plan::prepare(const Dataflow& flow, const Backend& backend) {
  std::vector<Lifetime> lifetimes = lifetimes_of(flow);
  std::vector<Task> tasks;
  std::vector<size_t> task_of;  // each stage
  tasks.reserve(flow.stages.size());
  task_of.reserve(flow.stages.size());
  while (task_of.size() < flow.stages.size()) {
    const size_t first = task_of.size();
    if (const Pointwise* assignments = std::get_if<Pointwise>(&flow.stages[first])) {
      std::vector<Elementwise> passes;
      passes.reserve(assignments->size());
      for (const Assignment& one : *assignments) passes.push_back(make_elementwise(one, flow));
      task_of.push_back(tasks.size());
      tasks.push_back(
          {backend.prepare_pointwise(std::move(passes), kernel_threads_), assignments->size()});
      continue;
    }
    std::vector<Pass> chain = chain_at(first, flow, backend, lifetimes);
    const size_t count = chain.size();
    for (size_t k = first; k + 1 < first + count; ++k) {
      lifetimes[link_after(k, flow, lifetimes)].views = 0;  // it stays inside the kernel
    }
    task_of.resize(first + count, tasks.size());
    tasks.push_back({backend.prepare(std::move(chain), kernel_threads_), count});
  }

  ScratchLayout scratch;
  std::vector<int64_t> starts(flow.buffers.size(), kNowhere);
  std::fill_n(starts.begin(), flow.tensors, 0);
  for (size_t k = flow.tensors; k < starts.size(); ++k) {
    const Lifetime& lifetime = lifetimes[k];
    if (lifetime.views == 0) continue;
    starts[k] =
        scratch.place(flow.buffers[k].bytes(), task_of[lifetime.first], task_of[lifetime.last]);
  }
  for (size_t k = 0; k < tasks.size(); ++k) {
    tasks[k].workspace = scratch.place(tasks[k].kernel->workspace(), k, k);
  }
  block_scratch_ = std::max(block_scratch_, scratch.bytes());
  for (size_t k = 0, pass = 0; k < flow.stages.size(); ++k) {
    pass = k > 0 && task_of[k] == task_of[k - 1] ? pass + 1 : 0;
    add_places(tasks[task_of[k]], pass, flow.stages[k], flow, starts);
  }
  return tasks;
}

// For the task's passes from number `pass` on, which that stage has.
void Plan::add_places(Task& task, size_t pass, const Stage& stage, const Dataflow& flow,
                      const std::vector<int64_t>& starts) const {
  const int64_t element = size_of(flow.dtype);
  const auto slot = [&](size_t field, int64_t index) {
    return static_cast<int>(pass * sizeof(Addresses) + field + index * sizeof(char*));
  };
  const auto add = [&](const View& view, size_t field, int64_t index = 0) {
    if (view.is_empty() || starts[view.buffer] == kNowhere) return;
    const bool scratch = flow.is_temporary(view.buffer);
    Place place{slot(field, index),
                scratch ? kNoBuffer : view.buffer,
                starts[view.buffer] + offset_of(view, flow) * element,
                0,
                {}};
    for (size_t d = 0; !scratch && d < block_dims_.size(); ++d) {
      const BlockDim& cut = block_dims_[d];
      const int64_t stride = tensors_[view.buffer].strides[cut.dim] * view.slices[cut.dim].step;
      place.block_stride.push_back(cut.size * stride * element);
    }
    task.places.push_back(place);
  };
  task.places.reserve(3 * task.passes);
  if (const Pointwise* assignments = std::get_if<Pointwise>(&stage)) {
    for (const Assignment& assignment : *assignments) {
      add(assignment.target, offsetof(Addresses, target));
      for (size_t k = 0; k < assignment.operands.size(); ++k) {
        add(assignment.operands[k].view, offsetof(Addresses, operands), k);
      }
      ++pass;
    }
    return;
  }
  const Level& level = std::get<Level>(stage);
  const SmallVector<int> order = axis_order(level, flow);
  add(level.signal, offsetof(Addresses, signal));
  for (const Band& band : level.bands) {
    add(band.view, offsetof(Addresses, bands), band_in_pass(band.index, level, order));
  }
  if (level.epilogue) add(level.epilogue->operand.view, offsetof(Addresses, operands));
  for (int k = 0; k < level.rank(); ++k) {
    const Taps& taps = level.axes[order[k]].taps;
    if (taps.buffer == kNoBuffer) continue;
    const int64_t row = 2 * taps.length * size_of(tensors_[taps.buffer].dtype);
    task.places.push_back({slot(offsetof(Addresses, taps), k),
                           taps.buffer,
                           0,
                           level.action == Action::correlation ? row : 0,
                           {}});
  }
}

void Plan::run(char* const* tensors, char* scratch, const Executor& executor) const {
  const Pool sharing_blocks{block_threads_, executor.pool.fork_join};
  const Executor for_kernels{{kernel_threads_, executor.pool.fork_join}, executor.stream};
  sharing_blocks.split(blocks_, [&](int64_t thread, int64_t begin, int64_t end) {
    for (int64_t block = begin; block < end; ++block) {
      run_block(block, thread, tensors, scratch + thread * block_scratch_, for_kernels);
    }
  });
}

void Plan::run_block(int64_t block, int64_t thread, char* const* tensors, char* scratch,
                     const Executor& executor) const {
  int64_t index[64];  // along each block dim
  for (size_t d = 0; d < block_dims_.size(); ++d) {
    index[d] = block % block_dims_[d].count();
    block /= block_dims_[d].count();
  }
  const bool is_short = !short_tasks_.empty() && index[0] == block_dims_[0].count() - 1;
  for (const Task& task : is_short ? short_tasks_ : tasks_) {
    Addresses addresses[kMaxChain];
    std::fill_n(addresses, task.passes, Addresses{});
    for (const Place& place : task.places) {
      int64_t offset = place.offset + thread * place.thread_stride;
      for (size_t d = 0; d < place.block_stride.size(); ++d) {
        offset += index[d] * place.block_stride[d];
      }
      char* const address = (place.tensor == kNoBuffer ? scratch : tensors[place.tensor]) + offset;
      std::memcpy(reinterpret_cast<char*>(addresses) + place.slot, &address, sizeof address);
    }
    task.kernel->run(addresses, scratch + task.workspace, executor);
  }
}

}  // namespace torchdwt
