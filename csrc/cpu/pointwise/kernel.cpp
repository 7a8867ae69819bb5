// Elementwise passes, a tile of the last two dims at a time.
//
// The function's loop sees only dense values of the type computed in. An array that is not like
// that is gathered into a small buffer first, or scattered from one.
#include "cpu/pointwise/kernel.h"

#include "cpu/pointwise/evaluate.h"
#include "cpu/strided.h"

namespace torchdwt::cpu {
namespace {

constexpr int64_t kTileSize = 2048;  // elements, so that a tile's buffers stay in the first cache

// How a pass is cut into tiles. They are numbered in the order of the target's memory.
struct Tiling {
  explicit Tiling(const Elementwise& pass)
      : columns(std::min(at(pass.sizes, -1), kTileSize)),
        rows(std::min(at(pass.sizes, -2), kTileSize / columns)),
        grid(pass.sizes) {
    at(grid, -1) = ceil_div(at(grid, -1), columns);
    at(grid, -2) = ceil_div(at(grid, -2), rows);
  }

  // The index of a tile's first element along each dim.
  Sizes origin(int64_t tile) const {
    Sizes index = grid;
    for (size_t d = grid.size(); d-- > 0; tile /= grid[d]) index[d] = tile % grid[d];
    at(index, -1) *= columns;
    at(index, -2) *= rows;
    return index;
  }

  int64_t columns, rows;
  Sizes grid;
};

// One array's part of a tile. Strides count bytes.
struct Piece {
  char* data;
  int64_t rows, columns, row, column;

  bool is_dense(int64_t element) const {
    return (columns == 1 || column == element) && (rows == 1 || row == columns * element);
  }
};

template <class T>
class PointwiseKernel : public Kernel {
 public:
  PointwiseKernel(std::vector<Elementwise> passes, const Loops<T>& loops, int64_t threads)
      : passes_(std::move(passes)), loops_(loops) {
    int64_t samples = 0;
    tilings_.reserve(passes_.size());
    for (const Elementwise& pass : passes_) {
      const Tiling& tiling = tilings_.emplace_back(pass);
      samples += pass.count();
      most_tiles_ = std::max(most_tiles_, product(tiling.grid));
      buffer_size_ = std::max(buffer_size_, round_up(tiling.rows * tiling.columns, 16));
    }
    threads_ = Pool{threads}.sized_for(samples).threads;
  }

  int64_t workspace() const override { return threads_ * kBuffers * buffer_size_ * sizeof(T); }

  // The passes take turns tile by tile, because they often share their cache lines.
  void run(const Addresses* addresses, char* memory, const Executor& executor) const override {
    const auto work = [&](int64_t thread, int64_t begin, int64_t end) {
      T* const buffers = reinterpret_cast<T*>(memory) + thread * kBuffers * buffer_size_;
      for (int64_t tile = begin; tile < end; ++tile) {
        for (size_t k = 0; k < passes_.size(); ++k) {
          if (tile < product(tilings_[k].grid)) run_tile(k, tile, addresses[k], buffers);
        }
      }
    };
    Pool{threads_, executor.pool.fork_join}.split(most_tiles_, work);
  }

 private:
  static constexpr int64_t kBuffers = kMaxOperands + 1;

  void run_tile(size_t index, int64_t tile, const Addresses& addresses, T* buffers) const {
    const Elementwise& pass = passes_[index];
    const Tiling& tiling = tilings_[index];
    const Sizes origin = tiling.origin(tile);
    const int64_t rows = std::min(tiling.rows, at(pass.sizes, -2) - at(origin, -2));
    const int64_t columns = std::min(tiling.columns, at(pass.sizes, -1) - at(origin, -1));
    const auto piece = [&](const Elementwise::Array& array, char* data) {
      const int64_t element = loops_.stored_bytes;
      for (size_t d = 0; d < origin.size(); ++d) data += origin[d] * array.strides[d] * element;
      return Piece{data, rows, columns, at(array.strides, -2) * element,
                   at(array.strides, -1) * element};
    };
    const Piece target = piece(pass.target, addresses.target);
    Evaluation<T> evaluation{pass.function, rows * columns, static_cast<int>(pass.operands.size())};
    for (int k = 0; k < evaluation.arity; ++k) {
      const Piece operand = piece(pass.operands[k], addresses.operands[k]);
      if (is_copy(pass)) return loops_.copy(between(target, operand, pass.operands[0].gain));
      evaluation.operands[k] = gathered(operand, buffers + (k + 1) * buffer_size_);
      evaluation.gains[k] = static_cast<T>(pass.operands[k].gain);
    }
    evaluation.result = is_direct(target) ? reinterpret_cast<T*>(target.data) : buffers;
    evaluate_(evaluation);
    if (!is_direct(target)) loops_.store(between(target, dense_like(target, buffers)));
  }

  bool is_copy(const Elementwise& pass) const {
    return pass.function == Function::sum && pass.operands.size() == 1 &&
           loops_.stored_bytes == sizeof(T);
  }
  bool is_direct(const Piece& piece) const {
    return loops_.stored_bytes == sizeof(T) && piece.is_dense(sizeof(T));
  }
  static Piece dense_like(const Piece& piece, T* buffer) {
    constexpr int64_t element = sizeof(T);
    return {reinterpret_cast<char*>(buffer), piece.rows, piece.columns, piece.columns * element,
            element};
  }
  static RowCopy between(const Piece& to, const Piece& from, double gain = 1) {
    return {to.data,   from.data, to.rows,     to.columns, to.row,
            to.column, from.row,  from.column, gain};
  }

  const T* gathered(const Piece& operand, T* buffer) const {
    if (is_direct(operand)) return reinterpret_cast<const T*>(operand.data);
    loops_.load(between(dense_like(operand, buffer), operand));
    return buffer;
  }

  const std::vector<Elementwise> passes_;
  const Loops<T> loops_;
  const Evaluator<T> evaluate_ = evaluator<T>();
  std::vector<Tiling> tilings_;
  int64_t most_tiles_ = 0, buffer_size_ = 0, threads_;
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
