// Elementwise passes, several to a launch. Threads share nothing, so there is no barrier.
//
// A team of neighbouring threads takes a piece of one row, and each thread takes every team-th
// element of it. So a thread finds its row once for several elements.
#include <utility>

#include "cuda/launch.cuh"
#include "cuda/pointwise.h"

namespace torchdwt::cuda {
namespace {

constexpr int kRepeats = 8;                // elements of a thread
constexpr int kOuterDims = 4;              // further ones are a loop of launches
constexpr int kMostPasses = 8;             // that fit the parameters of one launch
constexpr int kArrays = kMaxOperands + 1;  // the target is the first

template <class Stored>
struct PassParams {
  Stored* data[kArrays];
  int64_t column_stride[kArrays], outer_stride[kOuterDims][kArrays];
  int64_t columns, pieces, outer_size[kOuterDims];  // pieces in a row
  Compute<Stored> gain[kArrays];
  int first_block, team_bits, outer_dims, arrays;
};

template <class Stored>
struct PointwiseParams {
  int count;
  PassParams<Stored> pass[kMostPasses];
};

template <class Stored>
__global__ void pointwise_kernel(TORCHDWT_PARAMS PointwiseParams<Stored> params) {
  int which = params.count - 1;
  while (static_cast<int>(blockIdx.x) < params.pass[which].first_block) --which;
  const PassParams<Stored>& p = params.pass[which];
  const int64_t thread = int64_t{blockIdx.x - p.first_block} * kThreads + threadIdx.x;
  const int team = 1 << p.team_bits;
  int64_t rest = thread >> p.team_bits;
  const int64_t first = take(rest, p.pieces) * team * kRepeats + (threadIdx.x & (team - 1));
  int64_t offset[kArrays] = {};
  for (int d = 0; d < p.outer_dims; ++d) {
    const int64_t index = take(rest, p.outer_size[d]);
    TORCHDWT_UNROLL for (int k = 0; k < kArrays; ++k) offset[k] += index * p.outer_stride[d][k];
  }
  if (rest > 0) return;
  const auto address = [&](int k, int r) {
    return p.data[k] + offset[k] + (first + r * team) * p.column_stride[k];
  };
  Compute<Stored> total[kRepeats] = {};
  TORCHDWT_UNROLL for (int k = 1; k < kArrays; ++k) {
    TORCHDWT_UNROLL for (int r = 0; r < kRepeats; ++r) {
      if (k < p.arrays && first + r * team < p.columns) {
        total[r] += p.gain[k] * widen(read(address(k, r)));
      }
    }
  }
  TORCHDWT_UNROLL for (int r = 0; r < kRepeats; ++r) {
    if (first + r * team < p.columns) write(address(0, r), narrow<Stored>(total[r]));
  }
}

const Elementwise::Array& array_of(const Elementwise& pass, int k) {
  return k ? pass.operands[k - 1] : pass.target;
}

template <class Stored>
class PointwiseKernel : public Kernel {
 public:
  explicit PointwiseKernel(std::vector<Elementwise> passes) : passes_(std::move(passes)) {}

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    PointwiseParams<Stored> params{};
    int64_t blocks = 0;
    const auto flush = [&] {
      launch(executor, pointwise_kernel<Stored>, std::exchange(blocks, 0), kThreads, 0, params);
      params.count = 0;
    };
    for (size_t k = 0; k < passes_.size(); ++k) {
      const Elementwise& pass = passes_[k];
      const int looped = std::max<int>(std::ssize(pass.sizes) - 1 - kOuterDims, 0);
      const int64_t turns = product(Sizes(std::span(pass.sizes.data(), looped)));
      for (int64_t turn = 0; turn < turns; ++turn) {
        if (params.count == kMostPasses) flush();
        PassParams<Stored>& p = params.pass[params.count++];
        p = params_of(pass, addresses[k], looped, turn);
        p.first_block = static_cast<int>(blocks);
        blocks += ceil_div(pass.count() / turns / p.columns * p.pieces << p.team_bits, kThreads);
      }
    }
    flush();
  }

 private:
  // For one `turn` of the first `looped` dims.
  static PassParams<Stored> params_of(const Elementwise& pass, const Addresses& addresses,
                                      int looped, int64_t turn) {
    PassParams<Stored> p{};
    p.columns = pass.sizes.back();
    p.team_bits = std::bit_width(static_cast<uint64_t>(std::min<int64_t>(p.columns, kWarp) - 1));
    p.pieces = ceil_div(p.columns, kRepeats << p.team_bits);
    p.outer_dims = static_cast<int>(pass.sizes.size()) - 1 - looped;
    p.arrays = 1 + static_cast<int>(pass.operands.size());
    for (int d = 0; d < p.outer_dims; ++d) p.outer_size[d] = at(pass.sizes, -2 - d);
    for (int k = 0; k < p.arrays; ++k) {
      const Elementwise::Array& array = array_of(pass, k);
      p.data[k] = reinterpret_cast<Stored*>(k ? addresses.operands[k - 1] : addresses.target);
      p.gain[k] = static_cast<Compute<Stored>>(array.gain);
      p.column_stride[k] = array.strides.back();
      for (int d = 0; d < p.outer_dims; ++d) p.outer_stride[d][k] = at(array.strides, -2 - d);
      for (int64_t d = 0, rest = turn; d < looped; rest /= pass.sizes[d++]) {
        p.data[k] += rest % pass.sizes[d] * array.strides[d];
      }
    }
    return p;
  }

  const std::vector<Elementwise> passes_;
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
