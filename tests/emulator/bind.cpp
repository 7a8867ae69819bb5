// Registers the CUDA engine, as compiled for the emulator, as torch.ops.torchdwt_emulated.
#include <cstdlib>

#include "binding.h"
#include "cuda/device.h"
#include "schemas.h"

namespace torchdwt {
namespace {

// Maps each array of a pass, from its first element to its last, while it lives.
class Mapped {
 public:
  explicit Mapped(const Pass& pass) {
    add(pass, pass.signal, -1);
    for (size_t k = 0; k < pass.bands.size(); ++k) add(pass, pass.bands[k], k);
  }
  explicit Mapped(const Fold& fold) : Mapped(fold.lines) {}
  ~Mapped() {
    for (const char* data : mapped_) emulator::unmap(data);
  }

 private:
  void add(const Pass& pass, const Array& array, int band) {
    if (!array.data) return;
    int64_t last = 0;
    for (int k = 0; k < pass.rank(); ++k) {
      const Axis& axis = pass.axes[k];
      last += ((band < 0 ? axis.signal_length : axis.band_length(pass.half_of(band, k))) - 1) *
              array.axis_stride[k];
    }
    for (size_t d = 0; d < pass.batch_size.size(); ++d)
      last += (pass.batch_size[d] - 1) * array.batch_stride[d];
    emulator::map(array.data, (last + 1) * size_of(pass.dtype), size_of(pass.dtype));
    mapped_.push_back(array.data);
  }

  std::vector<const char*> mapped_;
};

std::shared_ptr<void> allocate(int64_t bytes) {
  emulator::Counts& counts = emulator::emulator_counts;
  void* memory = nullptr;
  require(posix_memalign(&memory, 256, bytes) == 0, "out of memory");
  std::memset(memory, 0xff, bytes);
  emulator::map(memory, bytes, 1);
  counts.peak_scratch = std::max(counts.peak_scratch, counts.scratch += bytes);
  return {memory, [bytes, &counts](void* data) {
            counts.scratch -= bytes;
            emulator::unmap(data);
            std::free(data);
          }};
}

struct Backend {
  template <class Work>
  static void run(const Tensor&, const Work& work) {
    const Mapped mapped(work);
    cuda::run(work, cuda::Device{nullptr, static_cast<int>(emulator::emulator_settings.processors),
                                 allocate});
  }
};

}  // namespace

STABLE_TORCH_LIBRARY(torchdwt_emulated, m) { define_kernels(m); }
STABLE_TORCH_LIBRARY_IMPL(torchdwt_emulated, CPU, m) { Operators<Backend>::implement(m); }

}  // namespace torchdwt
