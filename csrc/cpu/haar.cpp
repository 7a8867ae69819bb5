#include "cpu/haar.h"

#include "cpu/batch.h"
#include "cpu/loops.h"
#include "cpu/vector.h"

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

bool pairs_last_with_itself(const Axis& axis) {
  const bool repeats = axis.mode == Mode::periodization || axis.mode == Mode::symmetric ||
                       axis.mode == Mode::constant;
  return is_haar(axis.taps) && repeats && !axis.folds && axis.signal_length % 2 == 1 &&
         axis.coefficient_length == axis.signal_length + 1;
}

bool is_odd_haar(const Pass& pass) {
  const auto suits = [](const Axis& axis) { return is_haar(axis) || pairs_last_with_itself(axis); };
  const auto dense = [](const Array& array) {
    return array.missing() || array.axis_stride[1] == 1;
  };
  return kHasVectors && pass.action == Action::analysis && pass.rank() == 2 && !pass.in_place() &&
         std::ranges::all_of(pass.axes, suits) && pass.axes[1].signal_length >= 7 &&
         dense(pass.signal) && std::ranges::all_of(pass.bands, dense);
}

class OddHaarKernel : public Kernel {
 public:
  OddHaarKernel(const Pass& pass, int64_t threads)
      : pass_(pass),
        threads_(threads),
        units_(pass_, false, kUnitSamples * pass.batch_count() / pass.samples()) {
    visit_floating(pass.dtype,
                   [&](auto stored) { loop_ = loops_for<decltype(stored)>().odd_haar; });
  }

  int64_t workspace() const override { return 0; }

  void run(const Addresses* addresses, char*, const Executor& executor) const override {
    const int64_t segments = units_.segments(threads_);
    const auto work = [&](int64_t, int64_t begin, int64_t end) {
      for (int64_t task = begin; task < end; ++task)
        loop_(planes_at(task / segments, task % segments, segments, *addresses));
    };
    Pool{threads_, executor.pool.fork_join}.split(units_.count() * segments, work);
  }

 private:
  static constexpr int64_t kUnitSamples = 16384;

  // One of `segments` shares of the rows of a unit.
  OddPlanes planes_at(int64_t unit, int64_t segment, int64_t segments,
                      const Addresses& addresses) const {
    const Strided signal = units_.signal(unit, addresses);
    const Parts bands = units_.bands(unit, addresses);
    const int64_t rows = pass_.axes[0].band_length(0);
    const int64_t begin = rows * segment / segments, end = rows * (segment + 1) / segments;
    const auto side = [](const Strided& view, int64_t row) {
      char* const data = view.data ? view.data + row * view.stride[1] : nullptr;
      return OddPlanes::Side{data, view.stride[0], view.stride[1], view.gain / 2};
    };
    const int64_t height = std::min(2 * end, signal.size[1]) - 2 * begin;
    OddPlanes planes{side(signal, 2 * begin), {}, signal.size[0], height, signal.size[2]};
    for (int k = 0; k < 4; ++k) planes.band[k] = side(bands.view[k], begin);
    return planes;
  }

  const Pass pass_;
  const int64_t threads_;
  const Units units_;
  void (*loop_)(const OddPlanes&);
};

}  // namespace

std::unique_ptr<Kernel> prepare_haar(const Pass& pass, int64_t threads) {
  if (is_haar_2d(pass)) return std::make_unique<HaarKernel>(pass, threads);
  return is_odd_haar(pass) ? std::make_unique<OddHaarKernel>(pass, threads) : nullptr;
}

}  // namespace torchdwt::cpu
