#include "core/plan.h"

#include <algorithm>

#include "core/layout.h"
#include "core/require.h"
#include "core/scratch.h"
#include "core/split.h"

namespace torchdwt {
namespace {

template <class L, class F>
void for_each_view(L& level, F&& f) {
  f(level.signal);
  for (auto& band : level.bands) f(band.view);
}

// The first and the last pass that use a buffer, and how many views of it there are.
struct Lifetime {
  size_t first = SIZE_MAX, last = 0;
  int views = 0;
};

std::vector<Lifetime> lifetimes_of(const Description& description) {
  std::vector<Lifetime> lifetimes(description.buffers.size());
  for (size_t k = 0; k < description.levels.size(); ++k) {
    for_each_view(description.levels[k], [&](const View& view) {
      Lifetime& lifetime = lifetimes[view.buffer];
      lifetime = {std::min(lifetime.first, k), k, lifetime.views + 1};
    });
  }
  return lifetimes;
}

// The temporary through which `level` hands its approximation to `next` alone, or kNoBuffer.
int link_between(const Level& level, const Level& next, const Description& description,
                 const std::vector<Lifetime>& lifetimes) {
  const bool synthesis = level.action == Action::synthesis;
  const Level &finer = synthesis ? next : level, &coarser = synthesis ? level : next;
  const auto low = std::ranges::find(finer.bands, 0, &Band::index);
  const int buffer = coarser.signal.buffer;
  const bool linked = level.action == next.action && level.action != Action::correlation &&
                      level.dims == next.dims && !coarser.bands.empty() &&
                      low != finer.bands.end() && low->view == coarser.signal &&
                      buffer >= static_cast<int>(description.tensors) &&
                      lifetimes[buffer].views == 2;
  return linked ? buffer : kNoBuffer;
}

}  // namespace

Plan::Plan(Description description, const Backend& backend)
    : tensors_(description.buffers.begin(), description.buffers.begin() + description.tensors) {
  const Limits limits = backend.limits();
  for (const Buffer& tensor : tensors_) {
    require(!(tensor.holds_taps && tensor.written) || tensor.sizes[0] >= limits.threads,
            "a correlation's tensor needs a row for each thread");
  }
  description = split_into_passes(std::move(description), backend);
  for (const Level& level : description.levels) {
    pass_dims_.push_back(0);
    for (const int dim : level.dims) pass_dims_.back() |= int64_t{1} << dim;
  }
  if (description.levels.empty()) return;
  choose_blocks(description, limits);
  stages_ = prepare(description, backend, false);
  if (block_dims_.empty()) return;
  const BlockDim& cut = block_dims_[0];
  if (description.levels[0].signal.slices[cut.dim].size % cut.size != 0) {
    short_stages_ = prepare(description, backend, true);
  }
}

// Blocks do not depend on the number of threads, so neither do the kernels, nor the result's bits.
void Plan::choose_blocks(const Description& description, const Limits& limits) {
  kernel_threads_ = limits.threads;
  if (limits.block_bytes == 0 || description.levels.size() == 1) return;
  const std::vector<int> dims = outer_batch_dims(description);
  int64_t bytes = 0;  // of the largest signal, for one entry of those dims and then for a block
  for (const Level& level : description.levels) {
    std::vector<int64_t> sizes = level.signal.sizes();
    for (const int dim : dims) sizes[dim] = 1;
    int64_t entry = size_of(description.dtype);
    for (const int64_t size : sizes) entry *= size;
    bytes = std::max(bytes, entry);
  }
  for (const int dim : dims) {
    const int64_t n = description.levels[0].signal.slices[dim].size;
    const int64_t fit = block_dims_.empty() ? std::max<int64_t>(limits.block_bytes / bytes, 1) : 1;
    // A multiple of 16 entries fills whole vectors, if they come to lie side by side.
    const int64_t size = n <= fit + fit / 2 ? n : fit < 16 ? fit : fit / 16 * 16;
    bytes *= size;
    if (size == n) continue;
    block_dims_.push_back({dim, size, ceil_div(n, size)});
    blocks_ *= block_dims_.back().count;
  }
  const bool balanced = blocks_ >= 4 * limits.threads || blocks_ % limits.threads == 0;
  if (blocks_ > 1 && (balanced || bytes <= 2 * limits.block_bytes)) {
    block_threads_ = std::min(limits.threads, blocks_);
    kernel_threads_ = 1;
  }
}

std::vector<Plan::Stage> Plan::prepare(Description description, const Backend& backend, bool last) {
  const auto tensors = static_cast<int>(description.tensors);
  for (const BlockDim& cut : block_dims_) {
    const int64_t n = description.levels[0].signal.slices[cut.dim].size;
    const int64_t size = last ? n - (cut.count - 1) * cut.size : cut.size;
    for (Level& level : description.levels) {
      for_each_view(level, [&](View& view) { view.slices[cut.dim].size = size; });
    }
    for (size_t k = tensors; k < description.buffers.size(); ++k) {
      description.buffers[k].sizes[cut.dim] = size;
      lay_out(description.buffers[k], description, backend.limits().row_alignment);
    }
  }

  const std::vector<Level>& levels = description.levels;
  const std::vector<Lifetime> lifetimes = lifetimes_of(description);
  std::vector<Pass> passes;
  std::vector<int> links;  // from each pass to the next
  for (size_t k = 0; k < levels.size(); ++k) {
    passes.push_back(make_pass(levels[k], description));
    links.push_back(k + 1 < levels.size()
                        ? link_between(levels[k], levels[k + 1], description, lifetimes)
                        : kNoBuffer);
  }

  std::vector<Stage> stages;
  std::vector<size_t> stage_of;  // each pass
  std::vector<bool> inside_chain(description.buffers.size());
  for (size_t first = 0; first < passes.size();) {
    size_t count = 1;
    while (count < kMaxChain && links[first + count - 1] != kNoBuffer) ++count;
    if (count > 1) count = backend.chains(std::span(passes).subspan(first, count));
    for (size_t k = first; k + 1 < first + count; ++k) inside_chain[links[k]] = true;
    stage_of.resize(first + count, stages.size());
    const auto begin = passes.begin() + first;
    stages.push_back({backend.prepare({begin, begin + count}, kernel_threads_), {}, 0});
    first += count;
  }

  ScratchLayout scratch;
  std::vector<int64_t> starts(description.buffers.size(), Place::kNowhere);
  std::fill_n(starts.begin(), tensors, 0);
  for (size_t k = tensors; k < starts.size(); ++k) {
    if (inside_chain[k] || lifetimes[k].views == 0) continue;
    starts[k] = scratch.place(description.buffers[k].bytes(), stage_of[lifetimes[k].first],
                              stage_of[lifetimes[k].last]);
  }
  for (size_t k = 0; k < stages.size(); ++k) {
    stages[k].workspace = scratch.place(stages[k].kernel->workspace(), k, k);
  }
  block_scratch_ = std::max(block_scratch_, scratch.bytes());
  for (size_t k = 0; k < passes.size(); ++k) {
    stages[stage_of[k]].passes.push_back(places_of(levels[k], passes[k], description, starts));
  }
  return stages;
}

Plan::Places Plan::places_of(const Level& level, const Pass& pass, const Description& description,
                             const std::vector<int64_t>& starts) const {
  const int64_t element = size_of(description.dtype);
  const auto place = [&](const Array& array, const View& view) {
    Place result;
    if (array.missing() || starts[view.buffer] == Place::kNowhere) return result;
    result.offset = starts[view.buffer] + array.offset * element;
    if (view.buffer >= std::ssize(tensors_)) return result;
    result.tensor = view.buffer;
    for (const BlockDim& cut : block_dims_) {
      const int64_t stride = tensors_[view.buffer].strides[cut.dim] * view.slices[cut.dim].step;
      result.block_stride.push_back(cut.size * stride * element);
    }
    return result;
  };
  Places places;
  places.signal = place(pass.signal, level.signal);
  for (const Band& band : level.bands) {
    const int index = band_in_pass(band.index, level, description);
    places.bands[index] = place(pass.bands[index], band.view);
  }
  for (int k = 0; k < pass.rank(); ++k) {
    const Taps& taps = pass.axes[k].taps;
    if (taps.buffer == kNoBuffer) continue;
    const int64_t row = 2 * taps.length * size_of(tensors_[taps.buffer].dtype);
    places.taps[k] = {taps.buffer, 0, {}, pass.action == Action::correlation ? row : 0};
  }
  return places;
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
    index[d] = block % block_dims_[d].count;
    block /= block_dims_[d].count;
  }
  const auto address = [&](const Place& place) -> char* {
    if (place.offset == Place::kNowhere) return nullptr;
    int64_t offset = place.offset + thread * place.thread_stride;
    for (size_t d = 0; d < place.block_stride.size(); ++d)
      offset += index[d] * place.block_stride[d];
    return (place.tensor == kNoBuffer ? scratch : tensors[place.tensor]) + offset;
  };
  const bool is_short = !short_stages_.empty() && index[0] == block_dims_[0].count - 1;
  for (const Stage& stage : is_short ? short_stages_ : stages_) {
    Addresses addresses[kMaxChain];
    for (size_t k = 0; k < stage.passes.size(); ++k) {
      const Places& places = stage.passes[k];
      addresses[k].signal = address(places.signal);
      std::ranges::transform(places.bands, addresses[k].bands, address);
      std::ranges::transform(places.taps, addresses[k].taps, address);
    }
    stage.kernel->run(addresses, scratch + stage.workspace, executor);
  }
}

}  // namespace torchdwt
