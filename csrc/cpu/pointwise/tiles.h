// Evaluates an elementwise pass a tile of its last two dims at a time.
//
// The function's loop sees only whole, dense vectors of the type computed in. An array that is not
// like that is gathered into a small buffer first, or scattered from one.
#pragma once

#include "cpu/loops.h"
#include "cpu/pointwise/evaluate.h"

namespace torchdwt::cpu {

template <class T>
class Tiles {
 public:
  static constexpr int64_t kBuffers = kMaxOperands + 1;

  Tiles(Elementwise pass, const Loops<T>& loops)
      : pass_(std::move(pass)),
        loops_(loops),
        columns_(std::min(at(pass_.sizes, -1), kSize)),
        rows_(std::min(at(pass_.sizes, -2), kSize / columns_)),
        grid_(pass_.sizes) {
    at(grid_, -1) = ceil_div(at(grid_, -1), columns_);
    at(grid_, -2) = ceil_div(at(grid_, -2), rows_);
    count_ = product(grid_);
  }

  const Elementwise& pass() const { return pass_; }
  // The tiles are numbered in the order of the pass's dims.
  int64_t count() const { return count_; }
  int64_t buffer_size() const { return round_up(rows_ * columns_, 16) << pass_.is_complex(); }

  void assign(int64_t index, const Addresses& addresses, T* buffers) const {
    const Tile tile = tile_at(index);
    const Piece target = piece(tile, pass_.target, addresses.target);
    if (is_copy()) {
      const Piece source = piece(tile, pass_.operands[0], addresses.operands[0]);
      return loops_.copy(between(target, source, pass_.operands[0].gain));
    }
    const bool direct = is_direct(target);
    evaluate(tile, addresses, direct ? reinterpret_cast<T*>(target.data) : buffers, buffers);
    if (!direct) move(loops_.store, target, dense_like(target, buffers));
  }

  // The function's values, for a reduction.
  std::span<T> values(int64_t index, const Addresses& addresses, T* buffers) const {
    const Tile tile = tile_at(index);
    evaluate(tile, addresses, buffers, buffers);
    return {buffers, static_cast<size_t>(tile.rows * tile.columns)};
  }

  // Writes the result of the reduction that has that tile.
  void write(int64_t index, const Addresses& addresses, double value) const {
    const T result = static_cast<T>(pass_.operation.scale * value);
    char* const target = piece(tile_at(index), pass_.target, addresses.target).data;
    loops_.store({target, reinterpret_cast<const char*>(&result), 1, 1, 0, 0, 0, 0});
  }

 private:
  static constexpr int64_t kSize = 2048;  // elements, so that a tile stays in the first cache

  struct Tile {
    Sizes origin;
    int64_t rows, columns;
  };
  // One array's part of a tile. Strides count bytes.
  struct Piece {
    char* data;
    int64_t rows, columns, row, column;
    int64_t parts;  // 2 if it is complex
  };

  Tile tile_at(int64_t index) const {
    Tile tile{grid_, 0, 0};
    for (size_t d = grid_.size(); d-- > 0;) {
      tile.origin[d] = grid_[d] == 1 ? 0 : index % grid_[d];
      if (grid_[d] > 1) index /= grid_[d];
    }
    tile.rows = std::min(rows_, at(pass_.sizes, -2) - (at(tile.origin, -2) *= rows_));
    tile.columns = std::min(columns_, at(pass_.sizes, -1) - (at(tile.origin, -1) *= columns_));
    return tile;
  }

  Piece piece(const Tile& tile, const Elementwise::Array& array, char* data) const {
    const int64_t element = loops_.stored_bytes;
    for (size_t d = 0; d < grid_.size(); ++d) data += tile.origin[d] * array.strides[d] * element;
    return {data,
            tile.rows,
            tile.columns,
            array.strides.end()[-2] * element,
            array.strides.back() * element,
            1 + array.complex};
  }
  static Piece dense_like(const Piece& piece, T* buffer) {
    const int64_t element = piece.parts * sizeof(T);
    return {reinterpret_cast<char*>(buffer), piece.rows, piece.columns,
            piece.columns * element,         element,    piece.parts};
  }
  // Complex values take one copy if they are dense, and otherwise one for each part.
  void move(void (*loop)(const RowCopy&), const Piece& to, const Piece& from) const {
    RowCopy rows = between(to, from);
    if (to.parts == 1) return loop(rows);
    const int64_t to_part = loop == loops_.store ? loops_.stored_bytes : sizeof(T);
    const int64_t from_part = loop == loops_.store ? sizeof(T) : loops_.stored_bytes;
    if (to.column == 2 * to_part && from.column == 2 * from_part) {
      rows.columns *= 2, rows.to_column /= 2, rows.from_column /= 2;
      return loop(rows);
    }
    loop(rows);
    rows.to += to_part, rows.from += from_part;
    loop(rows);
  }
  static RowCopy between(const Piece& to, const Piece& from, double gain = 1) {
    return {to.data,   from.data, to.rows,     to.columns, to.row,
            to.column, from.row,  from.column, gain};
  }

  bool is_copy() const {
    return pass_.operation.function == Function::sum && pass_.operands.size() == 1 &&
           loops_.stored_bytes == sizeof(T);
  }
  bool is_direct(const Piece& piece) const {
    return loops_.stored_bytes == sizeof(T) && piece.column == piece.parts * int64_t{sizeof(T)} &&
           (piece.rows == 1 || piece.row == piece.columns * piece.column) &&
           piece.rows * piece.columns % kWholeVectors == 0;
  }

  void evaluate(const Tile& tile, const Addresses& addresses, T* result, T* buffers) const {
    Evaluation<T> evaluation{pass_.operation, pass_.is_complex(), tile.rows * tile.columns};
    evaluation.result = result;
    evaluation.complex_result = pass_.target.complex;
    for (int k = 0; k < std::ssize(pass_.operands); ++k) {
      const Elementwise::Array& array = pass_.operands[k];
      auto& operand = evaluation.operands[k];
      Piece source = piece(tile, array, addresses.operands[k]);
      if (source.column == 0 && (source.row == 0 || source.rows == 1)) {
        source = {source.data, 1, kWholeVectors, 0, 0, source.parts};
        operand.mask = 0;
      }
      operand.gain = static_cast<T>(array.gain);
      operand.complex = array.complex;
      operand.data = gathered(source, buffers + (k + 1) * buffer_size());
    }
    evaluate_(evaluation);
  }

  const T* gathered(const Piece& source, T* buffer) const {
    if (is_direct(source)) return reinterpret_cast<const T*>(source.data);
    // What scratch held before may be subnormal, and slow to compute with.
    const int64_t last = (source.rows * source.columns - 1) / kWholeVectors * kWholeVectors;
    std::fill_n(buffer + source.parts * last, source.parts * kWholeVectors, T{0});
    move(loops_.load, dense_like(source, buffer), source);
    return buffer;
  }

  Elementwise pass_;
  const Loops<T>& loops_;
  Evaluator<T> evaluate_ = evaluator<T>();
  int64_t columns_, rows_, count_;
  Sizes grid_;
};

}  // namespace torchdwt::cpu
