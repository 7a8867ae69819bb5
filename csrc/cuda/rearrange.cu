// The paper's chunk rearrangement, in place, on bits of any type.
//
// A thread owns one word of every chunk in its run, so following a cycle needs no barrier, and
// several of its loads can be in flight. A run that is only part of a cycle ends with the next
// run's first chunk, which an earlier launch saves.
#include "cuda/line_layout.cuh"
#include "cuda/runs.cuh"
#include "cuda/sweeps.h"

namespace torchdwt::cuda {
namespace {

constexpr int kDepth = 8;  // loads that a thread has in flight

struct CyclesParams {
  RunTable runs;
  char* data;   // chunk 0
  Batch words;  // of one chunk of every line. This and the stride count bytes
  int64_t stride;
  int chunks;
  bool inverse;
  char* heads;  // [run][word]
};

template <class Word, bool kSaveHeads>
__global__ void __launch_bounds__(kThreads) cycles_kernel(TORCHDWT_PARAMS CyclesParams p) {
  uint32_t block = blockIdx.x;
  const int index = take(block, p.runs.size);
  const int64_t word = int64_t{block} * blockDim.x + threadIdx.x;
  if (word >= p.words.count) return;
  char* const data = p.data + p.words.offset(word);
  const auto at = [&](int chunk) { return reinterpret_cast<Word*>(data + chunk * p.stride); };
  const auto head = [&](int run) {
    return reinterpret_cast<Word*>(p.heads) + run * p.words.count + word;
  };

  const RunTable::Entry run = p.runs.at[index];
  int chunk = run.first;
  Word* hole = at(chunk);  // whose value has moved on, or is saved
  if constexpr (kSaveHeads) return write(head(index), read(hole));

  const Word last = read(run.next == RunTable::kWhole ? hole : head(run.next));
#pragma unroll 1
  for (int left = run.length - 1; left > 0; left -= kDepth) {
    Word* sources[kDepth];
    Word values[kDepth];
    TORCHDWT_UNROLL for (int k = 0; k < kDepth; ++k) {
      if (k >= left) break;
      chunk = source_of(chunk, p.chunks, p.inverse);
      sources[k] = at(chunk);
      values[k] = read(sources[k]);
    }
    TORCHDWT_UNROLL for (int k = 0; k < kDepth; ++k) {
      if (k >= left) break;
      write(hole, values[k]);
      hole = sources[k];
    }
  }
  write(hole, last);
}

template <class F>
void visit_word(int64_t bytes, F&& f) {
  switch (bytes) {
    case 1: return f(uint8_t{});
    case 2: return f(uint16_t{});
    case 4: return f(uint32_t{});
    case 8: return f(uint64_t{});
    default: return f(Vector<uint32_t, 4>{});
  }
}

// Cuts cycles into about `wanted` runs, but into no more than `most` that need a saved head.
std::shared_ptr<const Cycles> cut_cycles(int64_t chunks, bool inverse, int64_t wanted,
                                         int64_t most) {
  require(chunks <= INT32_MAX, "the dim has too many chunks to rearrange");
  int64_t longest = std::max(ceil_div(chunks, std::clamp<int64_t>(most, 1, wanted)), kShortestRun);
  for (;; longest += longest / 16) {
    auto cycles = cycles_of(chunks, inverse, longest);
    if (cycles->cut <= most) return cycles;
  }
}

class Rearrangement : public Kernel {
 public:
  Rearrangement(const Pass& pass, int chunk, int processors) : inverse_(pass.synthesis()) {
    const int64_t element = size_of(pass.dtype), step = pass.signal.axis_stride[0] * element;
    // The short chunks at either end stay where they are, so they count as whole ones.
    chunks_ = 2 * ceil_div(pass.axes[0].band_length(0), chunk);
    start_ = (first_chunk(pass.axes[0], chunk) - chunk) * step;
    stride_ = chunk * step;

    std::vector<Dim> dims{{step, chunk}};
    for (size_t d = 0; d < pass.batch_size.size(); ++d) {
      dims.push_back({pass.signal.batch_stride[d] * element, pass.batch_size[d]});
    }
    std::ranges::sort(dims, {}, &Dim::stride);
    dims_ = {{1, element}};
    for (const Dim& dim : dims) {
      if (dim.stride == dims_.back().stride * dims_.back().size) {
        dims_.back().size *= dim.size;
      } else if (dim.size > 1) {
        dims_.push_back(dim);
      }
    }

    chunk_bytes_ = chunk * pass.batch_count() * element;
    const int64_t wanted = ceil_div(4 * kBytesInFlight * processors, kDepth * chunk_bytes_);
    cycles_ = cut_cycles(chunks_, inverse_, wanted,
                         scratch_budget(pass.samples() * element) / chunk_bytes_);
  }

  int64_t workspace() const override { return cycles_->cut * chunk_bytes_; }

  void run(const Addresses* addresses, char* workspace, const Executor& executor) const override {
    CyclesParams p{};
    p.data = addresses->signal + start_;
    p.stride = stride_;
    p.chunks = static_cast<int>(chunks_);
    p.inverse = inverse_;

    // The widest word that this call's addresses allow.
    uint64_t offsets = kVectorBytes | reinterpret_cast<uintptr_t>(p.data) | stride_ | dims_[0].size;
    for (size_t d = 1; d < dims_.size(); ++d) offsets |= dims_[d].stride;
    const int64_t bytes = int64_t{1} << std::countr_zero(offsets);
    p.words.add_outer(dims_[0].size / bytes, bytes);
    for (size_t d = 1; d < dims_.size(); ++d) p.words.add_outer(dims_[d].size, dims_[d].stride);

    visit_word(bytes, [&](auto word) {
      for_each_table(p, cycles_->cut, [&](int64_t first, int64_t blocks) {
        p.heads = workspace + first * chunk_bytes_;
        launch(executor, cycles_kernel<decltype(word), true>, blocks, kBlock, 0, p);
      });
      p.heads = workspace;
      for_each_table(p, std::ssize(cycles_->runs), [&](int64_t, int64_t blocks) {
        launch(executor, cycles_kernel<decltype(word), false>, blocks, kBlock, 0, p);
      });
    });
  }

 private:
  static constexpr int kBlock = 128;  // small, so that a few runs still reach every processor
  struct Dim {
    int64_t stride, size;
  };

  // Puts the first `count` runs into `p`, in equal parts, and calls f(first run, blocks) for each.
  template <class F>
  void for_each_table(CyclesParams& p, int64_t count, F&& f) const {
    const int64_t tables = ceil_div(count, RunTable::kCapacity);
    for (int64_t table = 0; table < tables; ++table) {
      const int64_t begin = count * table / tables, end = count * (table + 1) / tables;
      p.runs = RunTable(*cycles_, begin, end);
      f(begin, (end - begin) * ceil_div(p.words.count, kBlock));
    }
  }

  bool inverse_;
  int64_t chunks_;
  int64_t start_, stride_;  // in bytes: to chunk 0, and from a chunk to the next
  int64_t chunk_bytes_;     // of one chunk of every line
  std::vector<Dim> dims_;   // the bytes of one chunk of every line, innermost first
  std::shared_ptr<const Cycles> cycles_;
};

}  // namespace

std::unique_ptr<Kernel> prepare_rearrangement(const Pass& pass, int chunk, int processors) {
  return std::make_unique<Rearrangement>(pass, chunk, processors);
}

}  // namespace torchdwt::cuda
