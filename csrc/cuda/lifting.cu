// Chooses the sweeps of a pass that lifts.
//
// An axis takes one if it is out of place, or if its lines fit in a tile. Otherwise it takes two,
// after Ikuzawa, Ino and Hagihara: lifting leaves the bands in alternating chunks, and the chunks
// then follow the cycles of a permutation.
//
// In a plane, whole rows can be those chunks, and be lifted as they move: two sweeps for both axes.
// But a block then needs a cycle or a saved row to itself. If that would leave the device short of
// loads, the axes stay apart, and the plane takes a third sweep.
#include "cuda/lifting.h"
#include "cuda/line_layout.cuh"
#include "cuda/sweeps.h"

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

// The first axis of some planes as a pass of its own, in which the columns are a batch dim.
Pass down(Pass planes) {
  const int64_t columns = planes.axes[1].signal_length, stride = planes.signal.axis_stride[1];
  Sizes& strides = planes.signal.batch_stride;
  const auto at = std::ranges::count_if(strides, [&](int64_t other) { return other > stride; });
  strides.insert(strides.begin() + at, stride);
  planes.batch_size.insert(planes.batch_size.begin() + at, columns);
  planes.axes.pop_back();
  return planes;
}

bool takes_one_sweep(const Pass& pass) {
  return !pass.in_place() || has_short_lines(pass) || LineLayout(pass, kPacked).takes_whole_lines();
}

// The sweep along the rows of some planes that also rearranges them, or null if none would pay.
std::unique_ptr<Kernel> prepare_moving_rows(const Pass& planes, int processors) {
  Rows rows{planes, planes.axes[0].signal_length, planes.signal.axis_stride[0]};
  rows.first.axes = {planes.axes[1]};
  rows.first.signal.axis_stride[0] = planes.signal.axis_stride[1];
  if (rows.count > Rows::kMostRows ||
      planes.axes[1].instructions.size() > Rows::kMostInstructions) {
    return nullptr;
  }
  auto kernel = prepare_rows(rows, processors);
  return kernel ? std::move(kernel) : prepare_long_rows(rows, processors);
}

// For a pass that only moves bits: a float's carry would be multiplied, which may change a NaN.
DType integer_like(DType dtype) {
  switch (size_of(dtype)) {
    case 1: return DType::int8;
    case 2: return DType::int16;
    case 4: return DType::int32;
    default: return DType::int64;
  }
}

}  // namespace

bool lifting_fuses(const Pass& pass, int processors) {
  if (pass.rank() != 2 || pass.batch_size.size() > kMaxBatchDims) return false;
  if (pass.axes[0].only_moves() || pass.axes[1].only_moves()) return false;
  return !takes_one_sweep(down(pass)) && prepare_moving_rows(pass, processors);
}

std::unique_ptr<Kernel> prepare_lifting(Pass pass, int processors) {
  if (pass.rank() == 2) {
    return std::make_unique<TwoSweeps>(pass, prepare_lines(down(pass), 1, processors),
                                       prepare_moving_rows(pass, processors));
  }

  const bool only_moves = pass.axes[0].only_moves();
  if (only_moves) pass.dtype = integer_like(pass.dtype);
  if (has_short_lines(pass)) return prepare_short_lines(pass);
  if (takes_one_sweep(pass)) return prepare_lines(pass, kPacked, processors);
  // A row this wide is a chunk by itself.
  if (only_moves && lanes_of(pass) * size_of(pass.dtype) >= 4096) {
    return prepare_rearrangement(pass, 1, processors);
  }
  const int chunk = chunk_of_lines(pass, processors);
  return std::make_unique<TwoSweeps>(pass, prepare_lines(pass, chunk, processors),
                                     prepare_rearrangement(pass, chunk, processors));
}

}  // namespace torchdwt::cuda
