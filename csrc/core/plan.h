// A plan: the kernels that carry out a dataflow, in order, and all the scratch that they need.
//
// It holds no address, so it serves every call with the same shapes and strides, from any thread.
#pragma once

#include <memory>
#include <vector>

#include "core/backend.h"
#include "core/dataflow.h"

namespace torchdwt {

class Plan {
 public:
  // The dataflow has been checked. The map that wrote it must outlive the plan.
  Plan(Dataflow flow, const Backend& backend);

  const std::vector<Buffer>& tensors() const { return tensors_; }
  int64_t scratch_bytes() const { return block_scratch_ * block_threads_; }
  // For each pass, a mask of the dims that it filters. The last dim has the lowest bit.
  const std::vector<int64_t>& pass_dims() const { return pass_dims_; }
  int64_t own_bytes() const;  // an estimate from above

  void run(char* const* tensors, char* scratch, const Executor& executor) const;

 private:
  // Where one address of a kernel points: into a tensor or the scratch. All count bytes.
  struct Place {
    int slot;    // in the kernel's array of Addresses
    int tensor;  // kNoBuffer for the scratch
    int64_t offset;
    int64_t thread_stride;
    SmallVector<int64_t, 2> block_stride;  // how far each block dim moves it
  };
  struct Task {
    std::unique_ptr<Kernel> kernel;
    size_t passes;
    std::vector<Place> places = {};
    int64_t workspace = 0;  // where it starts in the scratch
  };
  // A batch dim of `entries` that is cut into blocks of `size`, of which the last may be short.
  struct BlockDim {
    int dim;
    int64_t entries, size;

    int64_t count() const { return ceil_div(entries, size); }
  };

  void choose_blocks(const Dataflow& flow, const Limits& limits);
  void cut_to_block(Dataflow& flow, const Limits& limits, bool last) const;
  std::vector<Task> prepare(const Dataflow& flow, const Backend& backend);
  void add_places(Task& task, size_t pass, const Stage& stage, const Dataflow& flow,
                  const std::vector<int64_t>& starts) const;
  void run_block(int64_t block, int64_t thread, char* const* tensors, char* scratch,
                 const Executor& executor) const;

  std::vector<Buffer> tensors_;
  std::vector<int64_t> pass_dims_;
  std::vector<BlockDim> block_dims_;  // innermost first; only that one has several entries a block
  int64_t blocks_ = 1;
  int64_t block_threads_ = 1, kernel_threads_ = 1;  // threads share out blocks, or each kernel
  int64_t block_scratch_ = 0;
  std::vector<Task> tasks_, short_tasks_;  // for a whole block, and for a short one
};

}  // namespace torchdwt
