// Chooses the sweeps of a pass that lifts.
//
// Lines that fit in a tile take one. Longer ones in place take two, after Ikuzawa, Ino and
// Hagihara: lifting leaves the bands in alternating chunks, and the
// chunks then follow their cycles. A plane whose rows have many short cycles takes two in all.
#include "cuda/lifting.h"
#include "cuda/lines.cuh"

namespace torchdwt::cuda {
namespace {

// Two kernels on the same tensor. Synthesis undoes them, so it runs the second one first.
class TwoSweeps : public Kernel {
 public:
  TwoSweeps(const Pass& pass, std::unique_ptr<Kernel> first, std::unique_ptr<Kernel> second)
      : first_(std::move(first)), second_(std::move(second)) {
    if (pass.synthesis()) std::swap(first_, second_);
  }

  int64_t workspace() const override { return std::max(first_->workspace(), second_->workspace()); }

  void run(const Addresses* addresses, char* workspace, const Executor& executor) const override {
    first_->run(addresses, workspace, executor);
    second_->run(addresses, workspace, executor);
  }

 private:
  std::unique_ptr<Kernel> first_, second_;
};

// Along the first row of each plane.
Pass across(Pass planes) {
  planes.axes.erase(planes.axes.begin());
  planes.signal.axis_stride[0] = planes.signal.axis_stride[1];
  return planes;
}

// Down all the columns.
Pass down(Pass planes) {
  const int64_t columns = planes.axes[1].signal_length, stride = planes.signal.axis_stride[1];
  std::vector<int64_t>& strides = planes.signal.batch_stride;
  const auto at = std::ranges::count_if(strides, [&](int64_t other) { return other > stride; });
  strides.insert(strides.begin() + at, stride);
  planes.batch_size.insert(planes.batch_size.begin() + at, columns);
  planes.axes.pop_back();
  return planes;
}

bool fits_in_tile(const Pass& pass) { return tile_for_whole_lines(pass).lines > 0; }

// With no arithmetic, no NaN is touched.
DType integer_like(DType dtype) {
  switch (size_of(dtype)) {
    case 1: return DType::int8;
    case 2: return DType::int16;
    case 4: return DType::int32;
    default: return DType::int64;
  }
}

void check_extension(const Axis& axis) {
  const int64_t n = axis.extended_length(false);
  require(axis.mode == Mode::zero || n == 0 || (axis.mode == Mode::periodic && n % 2 == 0) ||
              (axis.mode == Mode::reflect && n > 1),
          "on CUDA, steps extend by zero, by reflect, or by an even period");
}

}  // namespace

bool lifting_fuses(const Pass& pass, int processors) {
  if (pass.rank() != 2 || pass.batch_size.size() > kMaxBatchDims) return false;
  if (pass.axes[0].only_moves() || pass.axes[1].only_moves()) return false;
  const Pass columns = down(pass);
  return !has_short_lines(columns) && !fits_in_tile(columns) &&
         rows_fill_device(across(pass), pass.axes[0].signal_length, processors);
}

std::unique_ptr<Kernel> prepare_lifting(Pass pass, int processors) {
  for (const Axis& axis : pass.axes) check_extension(axis);
  if (pass.rank() == 2) {
    return std::make_unique<TwoSweeps>(
        pass, prepare_lines(down(pass), 1, processors),
        prepare_rows(across(pass), pass.axes[0].signal_length, pass.signal.axis_stride[0]));
  }

  const bool only_moves = pass.axes[0].only_moves();
  if (only_moves) pass.dtype = integer_like(pass.dtype);
  if (has_short_lines(pass)) return prepare_short_lines(pass);
  if (!pass.in_place() || fits_in_tile(pass)) return prepare_lines(pass, kPacked, processors);
  // A row this wide is a chunk by itself.
  if (only_moves && lanes_of(pass) * size_of(pass.dtype) >= 4096) {
    return prepare_rearrangement(pass, 1, processors);
  }
  const int chunk = tile_span(pass);
  return std::make_unique<TwoSweeps>(pass, prepare_lines(pass, chunk, processors),
                                     prepare_rearrangement(pass, chunk, processors));
}

}  // namespace torchdwt::cuda
