// Sends each pass to one of two families of kernels:
//
//     filters.cpp  by taps: floats out of place   haar, cascade, planes, tiny_planes, columns,
//                                                 direct, correlation
//     lifting.cu   by steps: everything else      short_lines, lines, rearrange, rows, long_rows
//
// Elementwise passes go to pointwise.cu.
//
// Launches on one stream run in order, which is the only synchronisation between blocks.
#include "cuda/backend.h"

#include <algorithm>

#include "cuda/filters.h"
#include "cuda/lifting.h"
#include "cuda/pointwise.h"

namespace torchdwt::cuda {
namespace {

bool takes_steps(const Pass& pass) { return pass.in_place() || pass.axes[0].taps.length == 0; }

// Runs a kernel once for each entry of a batch dim that was taken out of its pass.
class Loop : public Kernel {
 public:
  Loop(Pass whole, size_t dim, std::unique_ptr<Kernel> body)
      : whole_(std::move(whole)), dim_(dim), body_(std::move(body)) {}

  int64_t workspace() const override { return body_->workspace(); }

  void run(const Addresses* first, char* workspace, const Executor& executor) const override {
    for (int64_t index = 0; index < whole_.batch_size[dim_]; ++index) {
      Addresses addresses = *first;
      const auto advance = [&](char*& address, const Array& array) {
        if (!array.missing()) address += index * array.batch_stride[dim_] * size_of(whole_.dtype);
      };
      advance(addresses.signal, whole_.signal);
      for (size_t k = 0; k < whole_.bands.size(); ++k) advance(addresses.bands[k], whole_.bands[k]);
      body_->run(&addresses, workspace, executor);
    }
  }

 private:
  Pass whole_;
  size_t dim_;
  std::unique_ptr<Kernel> body_;
};

Pass without_batch_dim(Pass pass, size_t dim) {
  const auto erase = [&](Sizes& values) {
    if (!values.empty()) values.erase(values.begin() + dim);
  };
  erase(pass.batch_size);
  erase(pass.signal.batch_stride);
  for (Array& band : pass.bands) erase(band.batch_stride);
  return pass;
}

class CudaBackend : public Backend {
 public:
  explicit CudaBackend(Gpu gpu) : gpu_(gpu) {}

  Limits limits() const override {
    return {.threads = 1,
            .block_bytes = 0,
            .largest_temporary = INT64_MAX,
            .row_alignment = 16,
            .longest_chain = kMaxChain};
  }

  bool fuses(const Pass& pass) const override {
    return takes_steps(pass) ? lifting_fuses(pass, gpu_.processors) : filters_fuse(pass);
  }

  bool takes_epilogue(const Pass& pass) const override {
    return !takes_steps(pass) && filters_take_epilogue(pass);
  }

  size_t chains(std::span<const Pass> passes) const override {
    if (takes_steps(passes[0]) || passes[0].batch_size.size() > kMaxBatchDims) return 1;
    return filters_chain(passes);
  }

  std::unique_ptr<Kernel> prepare(std::vector<Pass> chain, int64_t threads) const override {
    Pass& pass = chain[0];
    if (pass.batch_size.size() > kMaxBatchDims) {
      const size_t dim = std::ranges::min_element(pass.batch_size) - pass.batch_size.begin();
      return std::make_unique<Loop>(pass, dim, prepare({without_batch_dim(pass, dim)}, threads));
    }
    if (takes_steps(pass)) return prepare_lifting(std::move(pass), gpu_.processors);
    return prepare_filters(std::move(chain), gpu_);
  }

  std::unique_ptr<Kernel> prepare_pointwise(std::vector<Elementwise> passes,
                                            int64_t) const override {
    return cuda::prepare_pointwise(std::move(passes));
  }

 private:
  Gpu gpu_;
};

}  // namespace

std::unique_ptr<Backend> make_backend(Gpu gpu) { return std::make_unique<CudaBackend>(gpu); }

}  // namespace torchdwt::cuda
