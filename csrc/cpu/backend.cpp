#include "cpu/backend.h"

#include "cpu/haar.h"
#include "cpu/lifting/kernel.h"
#include "cpu/pointwise/kernel.h"
#include "cpu/taps/kernel.h"

namespace torchdwt::cpu {
namespace {

class CpuBackend : public Backend {
 public:
  explicit CpuBackend(int64_t threads) : threads_(threads) {}

  // A block and its bands fit the second-level cache, and a temporary the third.
  Limits limits() const override {
    return {.threads = threads_,
            .block_bytes = 96 << 10,
            .largest_temporary = 4 << 20,
            .row_alignment = 1,
            .fuses_integers = true};
  }

  bool fuses(const Pass& pass) const override {
    return lifts(pass) ? lifting_fuses(pass) : filtering_fuses(pass);
  }

  std::unique_ptr<Kernel> prepare(std::vector<Pass> chain, int64_t threads) const override {
    Pass& pass = chain[0];
    threads = Pool{threads}.sized_for(pass.samples()).threads;
    if (auto haar = prepare_haar(pass, threads)) return haar;
    if (lifts(pass)) return prepare_lifting(std::move(pass), threads);
    return prepare_filtering(std::move(pass), threads);
  }

  std::unique_ptr<Kernel> prepare_pointwise(std::vector<Elementwise> passes,
                                            int64_t threads) const override {
    return cpu::prepare_pointwise(std::move(passes), threads);
  }

 private:
  static bool lifts(const Pass& pass) { return std::ranges::all_of(pass.axes, &Axis::has_steps); }

  const int64_t threads_;
};

}  // namespace

std::unique_ptr<Backend> make_backend(int64_t threads) {
  return std::make_unique<CpuBackend>(threads);
}

}  // namespace torchdwt::cpu
