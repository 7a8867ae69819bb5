// Shares the tiles of elementwise passes between threads, and reduces their values.
#include "cpu/pointwise/kernel.h"

#include "cpu/pointwise/median.h"
#include "cpu/pointwise/tiles.h"
#include "cpu/strided.h"

namespace torchdwt::cpu {
namespace {

// With several running sums, which the compiler puts into vectors.
template <class T>
double sum_of(std::span<const T> values) {
  constexpr size_t kSums = 32;
  T sums[kSums] = {};
  size_t i = 0;
  for (; i + kSums <= values.size(); i += kSums) {
    for (size_t k = 0; k < kSums; ++k) sums[k] += values[i + k];
  }
  double total = 0;
  for (; i < values.size(); ++i) total += values[i];
  for (size_t width = kSums / 2; width > 0 && values.size() >= kSums; width /= 2) {
    for (size_t k = 0; k < width; ++k) sums[k] += sums[k + width];
  }
  return total + sums[0];
}

template <class T>
class PointwiseKernel : public Kernel {
 public:
  PointwiseKernel(std::vector<Elementwise> passes, const Loops<T>& loops, int64_t threads)
      : loops_(loops), reduction_(passes[0].operation.reduction) {
    int64_t samples = 0;
    passes_.reserve(passes.size());
    for (Elementwise& pass : passes) {
      samples += pass.count();
      if (reduction_ == Reduction::median) group_ = std::max(group_, pass.count() / pass.results);
      const Tiles<T>& tiles = passes_.emplace_back(std::move(pass), loops_);
      most_tiles_ = std::max(most_tiles_, tiles.count());
      buffer_size_ = std::max(buffer_size_, tiles.buffer_size());
    }
    threads_ = Pool{threads}.sized_for(samples).threads;
    if (reduction_ == Reduction::median) threads_ = std::min(threads_, passes_[0].pass().results);
    Workspace measure;
    take_buffers(measure);
    thread_bytes_ = measure.used();
  }

  int64_t workspace() const override {
    const int64_t sums = reduction_ == Reduction::sum ? most_tiles_ : 0;
    return threads_ * thread_bytes_ + sums * sizeof(double);
  }

  void run(const Addresses* addresses, char* memory, const Executor& executor) const override {
    const auto split = [&](int64_t count, const auto& work) {
      const auto share = [&](int64_t thread, int64_t begin, int64_t end) {
        Workspace workspace(memory + thread * thread_bytes_);
        const Buffers buffers = take_buffers(workspace);
        for (int64_t index = begin; index < end; ++index) work(index, buffers);
      };
      Pool{threads_, executor.pool.fork_join}.split(count, share);
    };
    if (reduction_ == Reduction::none) {
      // The passes take turns tile by tile, because they often share their cache lines.
      return split(most_tiles_, [&](int64_t tile, const Buffers& buffers) {
        for (size_t k = 0; k < passes_.size(); ++k) {
          if (tile < passes_[k].count()) passes_[k].assign(tile, addresses[k], buffers.tile);
        }
      });
    }
    for (const Tiles<T>& tiles : passes_) {
      const Addresses& own = *addresses++;
      const int64_t each = tiles.count() / tiles.pass().results;  // tiles of one result
      if (reduction_ == Reduction::median) {
        split(tiles.pass().results, [&](int64_t result, const Buffers& buffers) {
          tiles.write(result * each, own, median(tiles, result * each, each, own, buffers));
        });
        continue;
      }
      double* const sums = reinterpret_cast<double*>(memory + threads_ * thread_bytes_);
      split(tiles.count(), [&](int64_t tile, const Buffers& buffers) {
        sums[tile] = sum_of<T>(tiles.values(tile, own, buffers.tile));
      });
      for (int64_t first = 0; first < tiles.count(); first += each) {
        tiles.write(first, own, sum_of<double>({sums + first, sums + first + each}));
      }
    }
  }

 private:
  struct Buffers {
    T *tile, *kept;
    int64_t* counts;
  };

  Buffers take_buffers(Workspace& workspace) const {
    return {workspace.take<T>(Tiles<T>::kBuffers * buffer_size_),
            workspace.take<T>(group_ ? group_ + 1 : 0),
            workspace.take<int64_t>(group_ ? 1 << Median<T>::kBits : 0)};
  }

  static double median(const Tiles<T>& tiles, int64_t first, int64_t count,
                       const Addresses& addresses, const Buffers& buffers) {
    const auto for_each = [&](const auto& f) {
      for (int64_t k = 0; k < count; ++k) f(tiles.values(first + k, addresses, buffers.tile));
    };
    const Elementwise& pass = tiles.pass();
    return Median<T>(buffers.kept, buffers.counts).of(pass.count() / pass.results, for_each);
  }

  const Loops<T> loops_;
  const Reduction reduction_;
  std::vector<Tiles<T>> passes_;
  int64_t group_ = 0;  // values in one median
  int64_t most_tiles_ = 0, buffer_size_ = 0, threads_, thread_bytes_;
};

}  // namespace

std::unique_ptr<Kernel> prepare_pointwise(std::vector<Elementwise> passes, int64_t threads) {
  std::unique_ptr<Kernel> kernel;
  visit_floating(passes[0].dtype, [&](auto stored) {
    using Stored = decltype(stored);
    kernel = std::make_unique<PointwiseKernel<Compute<Stored>>>(std::move(passes),
                                                                loops_for<Stored>(), threads);
  });
  return kernel;
}

}  // namespace torchdwt::cpu
