// Chooses the kernel for a pass of floats out of place.
//
// A choice that saves launches is made only if it would also suit the pass's transpose, so that a
// backward pass never takes more of them than its forward pass.
#include "cuda/filters.h"

#include <algorithm>

#include "cuda/backend.h"
#include "cuda/tiling.h"

namespace torchdwt::cuda {
namespace {

constexpr Gpu kTrial{1, 64 << 10};  // the device for which a kernel is asked whether it fits
constexpr int kWorkspace = 0;       // as an array's buffer, this only says that it is not missing

Pass transposed(Pass pass) {
  pass.action = pass.synthesis() ? Action::analysis : Action::synthesis;
  for (Axis& axis : pass.axes) axis.folds = !axis.folds && axis.mode != Mode::zero && !wraps(axis);
  return pass;
}

bool planes_fit(std::vector<Pass> parts) {
  if (!prepare_planes(parts, kTrial)) return false;
  for (Pass& part : parts) part = transposed(part);
  return prepare_planes(parts, kTrial) != nullptr;
}

// For planes that fit. The tile that suits a larger device may need more edits than a launch
// holds, and then the tile of the trial serves.
std::unique_ptr<Kernel> prepare_fitting_planes(const std::vector<Pass>& parts, Gpu gpu) {
  auto planes = prepare_planes(parts, gpu);
  return planes ? std::move(planes) : prepare_planes(parts, kTrial);
}

bool is_decimated(const Pass& pass) { return pass.axes[0].taps.stride == 2; }

// A synthesis there takes only the zero and the periodic mode, which their transposes keep.
bool columns_fit(const Pass& pass) {
  Pass transpose = pass;
  transpose.action = pass.synthesis() ? Action::analysis : Action::synthesis;
  return prepare_columns(pass, kTrial) && prepare_columns(transpose, kTrial);
}

// For a pass of two axes: a kernel that suits it better than tiles do, if there is one.
std::unique_ptr<Kernel> prepare_without_tiles(const Pass& pass, Gpu gpu) {
  const bool by_columns = !is_decimated(pass) || planes_are_neighbours(pass.signal);
  return by_columns ? prepare_columns(pass, gpu) : prepare_tiny_planes(pass);
}

// For a pass of two axes that fuses.
std::unique_ptr<Kernel> prepare_two_axes(const Pass& pass, Gpu gpu) {
  auto kernel = pass.epilogue ? nullptr : prepare_without_tiles(pass, gpu);
  return kernel ? std::move(kernel) : prepare_fitting_planes({pass}, gpu);
}

bool cascade_fits(std::span<const Pass> chain) {
  std::vector<Pass> backward;
  for (const Pass& pass : chain) backward.insert(backward.begin(), transposed(pass));
  return prepare_cascade({chain.begin(), chain.end()}, kTrial.processors) &&
         prepare_cascade(backward, kTrial.processors);
}

// Whether neighbours along the only axis lie closer in memory than those along any batch dim.
bool runs_along_memory(const Pass& pass) {
  return std::ranges::none_of(pass.signal.batch_stride, [&](int64_t stride) {
    return stride > 0 && stride < pass.signal.axis_stride[0];
  });
}

// A pass of three axes as two launches: the first axis, and the planes of both its halves. Between
// them, each half lies in the workspace with its dims in the signal's order.
struct VolumeParts {
  explicit VolumeParts(const Pass& pass) : depth(pass), planes{pass, pass} {
    std::vector<Dim> dims;  // the axes, and then the batch
    for (int k = 0; k < 3; ++k) {
      dims.push_back({pass.axes[k].signal_length, pass.signal.axis_stride[k]});
    }
    for (size_t d = 0; d < pass.batch_size.size(); ++d) {
      dims.push_back({pass.batch_size[d], pass.signal.batch_stride[d]});
    }
    dims[0].size = pass.axes[0].band_length(0);
    std::vector<Dim*> order;
    for (Dim& dim : dims) order.push_back(&dim);
    std::ranges::stable_sort(order, std::greater{}, &Dim::signal_stride);
    int64_t elements = 1;
    for (auto dim = order.rbegin(); dim != order.rend(); ++dim) {
      (*dim)->stride = elements;
      elements *= (*dim)->size;
    }
    half_bytes = round_up(elements * size_of(pass.dtype), 64);

    Array half{kWorkspace, 0, 1, {dims[0].stride, dims[1].stride, dims[2].stride}, {}};
    for (size_t d = 3; d < dims.size(); ++d) half.batch_stride.push_back(dims[d].stride);
    for (int h = 0; h < 2; ++h) describe_planes(h, half);
    describe_depth(order, dims[0], half);
  }

  Pass depth;
  std::vector<Pass> planes;  // of the low half, and of the high one
  int64_t half_bytes;

 private:
  struct Dim {
    int64_t size, signal_stride;
    int64_t stride = 0;  // in a half
  };

  // The first axis becomes the first batch dim.
  void describe_planes(int h, const Array& half) {
    Pass& part = planes[h];
    part.batch_size.insert(part.batch_size.begin(), part.axes[0].band_length(h));
    part.axes.erase(part.axes.begin());
    part.signal = half;
    part.bands = std::vector(part.bands.begin() + 4 * h, part.bands.begin() + 4 * h + 4);
    const auto shift = [](Array& array) {
      array.batch_stride.insert(array.batch_stride.begin(), array.axis_stride[0]);
      array.axis_stride = {array.axis_stride[1], array.axis_stride[2], 0};
    };
    shift(part.signal);
    std::ranges::for_each(part.bands, shift);
  }

  // The other axes become batch dims, merged wherever the signal is dense.
  void describe_depth(const std::vector<Dim*>& order, const Dim& axis, Array half) {
    depth.axes.resize(1);
    depth.batch_size = depth.signal.batch_stride = half.batch_stride = {};
    for (const Dim* dim : order) {
      if (dim == &axis || dim->size == 1) continue;
      if (depth.batch_size.empty() || half.batch_stride.back() != dim->stride * dim->size ||
          depth.signal.batch_stride.back() != dim->signal_stride * dim->size) {
        depth.batch_size.push_back(1);
        depth.signal.batch_stride.push_back(0);
        half.batch_stride.push_back(0);
      }
      depth.batch_size.back() *= dim->size;
      depth.signal.batch_stride.back() = dim->signal_stride;
      half.batch_stride.back() = dim->stride;
    }
    depth.bands = {half, half};
  }
};

class Volume : public Kernel {
 public:
  Volume(const VolumeParts& parts, Gpu gpu)
      : depth_(prepare_filters({parts.depth}, gpu)),
        planes_(prepare_fitting_planes(parts.planes, gpu)),
        half_bytes_(parts.half_bytes),
        synthesis_(parts.depth.synthesis()) {}

  int64_t workspace() const override { return 2 * half_bytes_ + depth_->workspace(); }

  void run(const Addresses* whole, char* workspace, const Executor& executor) const override {
    const Addresses depth{
        whole->signal, {workspace, workspace + half_bytes_}, {whole->taps[0]}, nullptr, {}};
    Addresses planes[2] = {};
    for (int h = 0; h < 2; ++h) {
      planes[h].signal = depth.bands[h];
      std::copy_n(whole->bands + 4 * h, 4, planes[h].bands);
      std::copy_n(whole->taps + 1, 2, planes[h].taps);
    }
    if (synthesis_) planes_->run(planes, nullptr, executor);
    depth_->run(&depth, workspace + 2 * half_bytes_, executor);
    if (!synthesis_) planes_->run(planes, nullptr, executor);
  }

 private:
  std::unique_ptr<Kernel> depth_, planes_;
  int64_t half_bytes_;
  bool synthesis_;
};

}  // namespace

bool filters_fuse(const Pass& pass) {
  if (prepare_haar(pass)) return true;
  if (pass.batch_size.size() > kMaxBatchDims) return false;
  if (pass.rank() == 2) return is_decimated(pass) ? planes_fit({pass}) : columns_fit(pass);
  // A Volume's workspace is as large as the tensor. With steps, the plan lifts in place instead.
  if (std::ranges::all_of(pass.axes, &Axis::has_steps)) return false;
  return pass.batch_size.size() + 2 <= kMaxBatchDims && planes_fit(VolumeParts(pass).planes);
}

bool filters_take_epilogue(const Pass& pass) {
  if (pass.epilogue->operation.function != Function::shrink) return false;
  return pass.rank() == 2 && is_decimated(pass) && size_of(pass.dtype) >= 4 &&
         pass.batch_size.size() <= kMaxBatchDims && !prepare_haar(pass) &&
         !prepare_without_tiles(pass, kTrial) && planes_fit({pass});
}

size_t filters_chain(std::span<const Pass> passes) {
  if (passes[0].rank() > 1 || !runs_along_memory(passes[0])) return 1;
  size_t count = passes.size();
  while (count > 1 && !cascade_fits(passes.first(count))) --count;
  return count;
}

std::unique_ptr<Kernel> prepare_filters(std::vector<Pass> chain, Gpu gpu) {
  if (chain.size() > 1) return prepare_cascade(std::move(chain), gpu.processors);
  const Pass& pass = chain[0];
  if (pass.action == Action::correlation) return prepare_correlation(pass, gpu.processors);
  if (auto haar = prepare_haar(pass)) return haar;
  if (pass.rank() == 3) return std::make_unique<Volume>(VolumeParts(pass), gpu);
  if (pass.rank() == 2) return prepare_two_axes(pass, gpu);
  auto tiled =
      runs_along_memory(pass) ? prepare_cascade(chain, gpu.processors) : prepare_planes(chain, gpu);
  return tiled ? std::move(tiled) : prepare_direct(pass);
}

}  // namespace torchdwt::cuda
