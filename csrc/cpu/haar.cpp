#include "cpu/haar.h"

#include "cpu/loops.h"

namespace torchdwt::cpu {
namespace {

class HaarKernel : public Kernel {
 public:
  HaarKernel(const Pass& pass, int64_t threads)
      : pass_(pass), threads_(threads), dims_(quad_dims(pass)) {
    visit_floating(pass.dtype, [&](auto stored) { loop_ = loops_for<decltype(stored)>().haar; });
    for (size_t d = 0; d + 1 < dims_.size(); ++d) rows_ *= dims_[d].size;
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    Pool{threads_, executor.pool.fork_join}.split(rows_, [&](int64_t, int64_t row, int64_t end) {
      while (row < end) {
        const Quads quads = quads_at(row, end, *addresses);
        loop_(quads);
        row += quads.rows;
      }
    });
  }

 private:
  // As many of the rows [first, end) as are evenly spaced.
  Quads quads_at(int64_t first, int64_t end, const Addresses& addresses) const {
    const QuadDim &rows = dims_.end()[-2], &columns = dims_.back();
    const int64_t element = size_of(pass_.dtype);
    QuadDim offset;
    int64_t rest = first;
    for (size_t d = dims_.size() - 1; d-- > 0; rest /= dims_[d].size) {
      offset.advance(dims_[d], rest % dims_[d].size);
    }
    Quads quads{{},
                {},
                std::min(end - first, rows.size - first % rows.size),
                columns.size,
                pass_.synthesis()};
    for (int k = 0; k < 4; ++k) {
      char* band = addresses.bands[k];
      quads.signal[k] = {addresses.signal + (offset.signal + corner_offset(pass_, k)) * element,
                         rows.signal, columns.signal, 1};
      quads.band[k] = {band ? band + offset.band[k] * element : nullptr, rows.band[k],
                       columns.band[k], pass_.bands[k].gain / 2};
    }
    return quads;
  }

  const Pass pass_;
  const int64_t threads_;
  const std::vector<QuadDim> dims_;
  int64_t rows_ = 1;
  void (*loop_)(const Quads&);
};

}  // namespace

std::unique_ptr<Kernel> prepare_haar(const Pass& pass, int64_t threads) {
  return std::make_unique<HaarKernel>(pass, threads);
}

}  // namespace torchdwt::cpu
