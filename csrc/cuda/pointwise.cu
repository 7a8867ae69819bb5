// Elementwise passes, several to a launch, and their reductions.
//
// The blocks that share a reduction leave partial results in the workspace, and a second launch
// adds them in order. A median is two selections, of the ranks in the middle, and their mean.
#include <utility>

#include "cuda/elements.cuh"
#include "cuda/pointwise.h"

namespace torchdwt::cuda {
namespace {

constexpr int kMostShares = 128;
constexpr int kDigitBits = 8, kBins = 1 << kDigitBits;
static_assert(kBins == kThreads, "a thread has a bin");

template <class Stored>
__global__ void assign_kernel(TORCHDWT_PARAMS Elements<Stored> elements) {
  const auto& p = elements.of_block(blockIdx.x);
  const int64_t thread = int64_t{blockIdx.x - p.first_block} * kThreads + threadIdx.x;
  if (thread >> p.team_bits >= p.segments) return;
  elements.visit(p, thread >> p.team_bits, [&](const auto& value, Stored* target) {
    write(target, narrow<Stored>(value.re));
    if (p.complex[0]) write(target + 1, narrow<Stored>(value.im));
  });
}

// A selection's state: the leading bits of the value, and its rank among those that share them.
struct Selection {
  uint64_t prefix;
  int64_t rank;
};

template <class Stored>
struct ReduceParams {
  Elements<Stored> elements;
  double* partial;  // of a sum, for each block; of a median, for each of its two selections
  // If blocks share a selection, each launch counts one digit. Even and odd ones take turns here.
  uint32_t* counts[2];
  Selection* states[2];
  int digit;
};

template <class Stored>
__global__ void sum_kernel(TORCHDWT_PARAMS ReduceParams<Stored> params) {
  const auto& p = params.elements.of_block(blockIdx.x);
  const int block = blockIdx.x - p.first_block;
  Compute<Stored> own = 0;
  params.elements.visit_share(p, block / p.shares, block % p.shares,
                              [&](const auto& value, Stored*) { own += value.re; });
  double* const sums = reinterpret_cast<double*>(shared_memory);
  write(sums + threadIdx.x, double{own});
  for (int width = kThreads / 2; width > 0; width /= 2) {
    __syncthreads();
    if (static_cast<int>(threadIdx.x) >= width) continue;
    write(sums + threadIdx.x, read(sums + threadIdx.x) + read(sums + threadIdx.x + width));
  }
  if (threadIdx.x == 0) write(params.partial + blockIdx.x, read(sums));
}

// Takes the digit of the wanted rank from a histogram. The first histogram also gives that rank.
__device__ __forceinline__ void take_digit(Selection& state, const uint64_t* bins, int digit,
                                           int upper) {
  if (digit == 0) {
    int64_t total = 0;
#pragma unroll 1
    for (int bin = 0; bin < kBins; ++bin) total += read(bins + bin);
    state.rank = total ? (total - 1 + upper) / 2 : -1;  // with no value, every digit is 0
  }
  int bin = 0;
#pragma unroll 1
  for (int64_t count; bin < kBins - 1 && state.rank >= (count = read(bins + bin)); ++bin) {
    state.rank -= count;
  }
  state.prefix = state.prefix << kDigitBits | bin;
}

// Radix selection: positive floats sort as their bits do. A block that is alone takes every digit.
template <class Stored>
__global__ void select_kernel(TORCHDWT_PARAMS ReduceParams<Stored> params) {
  using T = Compute<Stored>;
  using Bits = std::conditional_t<sizeof(T) == 4, uint32_t, uint64_t>;
  constexpr int kDigits = sizeof(T);
  const auto& p = params.elements.pass[0];
  const int selection = blockIdx.x / p.shares, share = blockIdx.x % p.shares;
  uint64_t* const bins = reinterpret_cast<uint64_t*>(shared_memory);
  uint32_t* const counted = reinterpret_cast<uint32_t*>(bins + kBins);
  Selection state{0, 0};
  int digit = params.digit;
  if (digit > 0) {
    const int turn = (digit - 1) % 2;
    const uint32_t* counts = params.counts[turn] + int64_t{selection} * p.shares * kBins;
    uint64_t total = 0;
    for (int k = 0; k < p.shares; ++k) total += read(counts + k * kBins + threadIdx.x);
    write(bins + threadIdx.x, total);
    const Selection* before = params.states[turn] + selection;
    state = {read(&before->prefix), read(&before->rank)};
    __syncthreads();
    take_digit(state, bins, digit - 1, selection % 2);
  }
  for (; digit < kDigits; ++digit) {
    write(counted + threadIdx.x, 0u);
    __syncthreads();
    const int shift = (kDigits - 1 - digit) * kDigitBits;
    params.elements.visit_share(p, selection / 2, share, [&](const auto& value, Stored*) {
      const Bits bits = bit_cast<Bits>(value.re), leading = bits >> shift;
      if (bits && leading >> kDigitBits == state.prefix) atomicAdd(counted + leading % kBins, 1u);
    });
    __syncthreads();
    const uint32_t count = read(counted + threadIdx.x);
    if (p.shares > 1) {
      write(params.counts[digit % 2] + int64_t{blockIdx.x} * kBins + threadIdx.x, count);
      if (share > 0 || threadIdx.x > 0) return;
      write(&params.states[digit % 2][selection].prefix, state.prefix);
      return write(&params.states[digit % 2][selection].rank, state.rank);
    }
    write(bins + threadIdx.x, uint64_t{count});
    __syncthreads();
    take_digit(state, bins, digit, selection % 2);
  }
  if (share > 0 || threadIdx.x > 0) return;
  write(params.partial + selection, bit_cast<T>(static_cast<Bits>(state.prefix)) / 2.0);
}

// A thread for each block of the launch before. The first of each result adds up its partial ones.
template <class Stored>
__global__ void finish_kernel(TORCHDWT_PARAMS ReduceParams<Stored> params) {
  const int block = blockIdx.x * kThreads + threadIdx.x;
  const auto& p = params.elements.of_block(block);
  const int terms = p.operation.reduction == Reduction::median ? 2 : p.shares;
  const int64_t result = (block - p.first_block) / terms;
  if ((block - p.first_block) % terms != 0 || result >= p.results) return;
  double total = 0;
  for (int k = 0; k < terms; ++k) total += read(params.partial + block + k);
  int64_t offset[kArrays] = {};
  params.elements.find_row(p, result * (p.segments / p.row_segments), offset);
  write(p.data[0] + offset[0],
        narrow<Stored>(static_cast<Compute<Stored>>(p.operation.scale * total)));
}

template <class Stored>
class PointwiseKernel : public Kernel {
 public:
  explicit PointwiseKernel(std::vector<Elementwise> passes)
      : passes_(std::move(passes)), reduction_(passes_[0].operation.reduction) {
    for (const Elementwise& pass : passes_) {
      const int64_t shares = shares_of(pass), selections = 2 * pass.results;
      if (reduction_ == Reduction::sum) partials_ += pass.results * shares;
      if (reduction_ != Reduction::median) continue;
      partials_ = std::max(partials_, selections);
      if (shares > 1) counts_ = std::max(counts_, selections * shares * kBins);
    }
  }

  int64_t workspace() const override {
    return partials_ * (sizeof(double) + (counts_ ? 2 * sizeof(Selection) : 0)) +
           2 * counts_ * sizeof(uint32_t);
  }

  void run(const Addresses* addresses, char* workspace, const Executor& executor) const override {
    ReduceParams<Stored> params{};
    params.partial = reinterpret_cast<double*>(workspace);
    for (int turn = 0; turn < 2 && counts_; ++turn) {
      Selection* const states = reinterpret_cast<Selection*>(params.partial + partials_);
      params.states[turn] = states + turn * partials_;
      params.counts[turn] = reinterpret_cast<uint32_t*>(states + 2 * partials_) + turn * counts_;
    }
    for (size_t k = 0; k < passes_.size();) {
      params.elements = {};
      int64_t blocks = 0;
      do {
        auto& p = params.elements.add(passes_[k], addresses[k]);
        p.first_block = static_cast<int>(blocks);
        p.shares = shares_of(passes_[k++]);
        blocks += reduction_ == Reduction::none ? ceil_div(p.segments << p.team_bits, kThreads)
                                                : p.results * p.shares;
      } while (k < passes_.size() && reduction_ != Reduction::median &&
               params.elements.has_room_for(passes_[k]));
      launch_all(params, blocks, executor);
    }
  }

 private:
  static int shares_of(const Elementwise& pass) {
    constexpr int64_t kLeast = 32 * kThreads;  // elements of a block
    return static_cast<int>(
        std::clamp<int64_t>(pass.count() / pass.results / kLeast, 1, kMostShares));
  }

  void launch_all(ReduceParams<Stored>& params, int64_t blocks, const Executor& executor) const {
    if (reduction_ == Reduction::none) {
      return launch(executor, assign_kernel<Stored>, blocks, kThreads, 0, params.elements);
    }
    if (reduction_ == Reduction::sum) {
      launch(executor, sum_kernel<Stored>, blocks, kThreads, kThreads * sizeof(double), params);
    } else {
      const auto& p = params.elements.pass[0];
      const int launches = p.shares > 1 ? 1 + sizeof(Compute<Stored>) : 1;
      for (params.digit = 0; params.digit < launches; ++params.digit) {
        launch(executor, select_kernel<Stored>, 2 * blocks, kThreads, 12 * kBins, params);
      }
      blocks = 2 * p.results;
    }
    launch(executor, finish_kernel<Stored>, ceil_div(blocks, kThreads), kThreads, 0, params);
  }

  const std::vector<Elementwise> passes_;
  const Reduction reduction_;
  int64_t partials_ = 0, counts_ = 0;  // in the workspace
};

}  // namespace

std::unique_ptr<Kernel> prepare_pointwise(std::vector<Elementwise> passes) {
  std::unique_ptr<Kernel> kernel;
  visit_floating(passes[0].dtype, [&](auto stored) {
    kernel = std::make_unique<PointwiseKernel<decltype(stored)>>(std::move(passes));
  });
  return kernel;
}

}  // namespace torchdwt::cuda
