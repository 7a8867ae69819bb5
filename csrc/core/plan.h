// A plan: the kernels that carry out a description, in order, and all the scratch that they need.
//
// It holds no address, so it serves every call with the same shapes and strides, from any thread.
#pragma once

#include <memory>
#include <vector>

#include "core/backend.h"
#include "core/description.h"

namespace torchdwt {

class Plan {
 public:
  Plan(Description description, const Backend& backend);

  const std::vector<Buffer>& tensors() const { return tensors_; }
  int64_t scratch_bytes() const { return block_scratch_ * block_threads_; }
  const std::vector<int64_t>& pass_dims() const { return pass_dims_; }  // as bit masks

  void run(char* const* tensors, char* scratch, const Executor& executor) const;

 private:
  // A place in a tensor or in scratch, and how far each block dim moves it. All count bytes.
  struct Place {
    static constexpr int64_t kNowhere = -1;
    int tensor = kNoBuffer;  // for scratch
    int64_t offset = kNowhere;
    std::vector<int64_t> block_stride;
    int64_t thread_stride = 0;
  };
  struct Places {
    Place signal, bands[kMaxBands], taps[kMaxAxes];
  };
  struct Stage {
    std::unique_ptr<Kernel> kernel;
    std::vector<Places> passes;
    int64_t workspace;  // where it starts in the scratch
  };
  // A batch dim that is cut into `count` blocks of `size` entries, of which the last may be short.
  struct BlockDim {
    int dim;
    int64_t size, count;
  };

  void choose_blocks(const Description& description, const Limits& limits);
  std::vector<Stage> prepare(Description description, const Backend& backend, bool last);
  Places places_of(const Level& level, const Pass& pass, const Description& description,
                   const std::vector<int64_t>& starts) const;
  void run_block(int64_t block, int64_t thread, char* const* tensors, char* scratch,
                 const Executor& executor) const;

  std::vector<Buffer> tensors_;
  std::vector<int64_t> pass_dims_;
  std::vector<BlockDim> block_dims_;  // innermost first; only that one has several entries a block
  int64_t blocks_ = 1;
  int64_t block_threads_ = 1, kernel_threads_ = 1;  // threads share out blocks, or each kernel
  int64_t block_scratch_ = 0;
  std::vector<Stage> stages_, short_stages_;  // for a whole block, and for a short one
};

}  // namespace torchdwt
