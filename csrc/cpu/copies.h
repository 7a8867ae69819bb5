// Copies of rows between a stored type and the type that the steps compute in.
#pragma once

#include <algorithm>

#include "cpu/loops.h"
#include "cpu/vector.h"

namespace torchdwt::cpu {

// N consecutive stored values as a vector to compute with, and back.
template <class Isa, class Stored, int N>
struct Lanes {
  using T = Compute<Stored>;
  using V = Vector<T, N>;
  using Bits = Vector<uint32_t, N>;

  static TORCHDWT_INLINE V read(const void* from) {
    if constexpr (std::is_same_v<Stored, BFloat16>) {
      return bit_cast<V>(convert<Bits>(load<Vector<uint16_t, N>>(from)) << 16);
    } else if constexpr (std::is_same_v<Stored, Float16>) {
      T values[N];
      Isa::template widen_halves<N>(values, static_cast<const Float16*>(from));
      return load<V>(values);
    } else {
      return convert<V>(load<Vector<Stored, N>>(from));
    }
  }

  static TORCHDWT_INLINE void write(void* to, const V& vector) {
    if constexpr (std::is_same_v<Stored, BFloat16>) {
      store(to, convert<Vector<uint16_t, N>>(round_to_bfloat16(bit_cast<Bits>(vector))));
    } else if constexpr (std::is_same_v<Stored, Float16>) {
      T values[N];
      store(values, vector);
      Isa::template narrow_halves<N>(static_cast<Float16*>(to), values);
    } else {
      store(to, convert<Vector<Stored, N>>(vector));
    }
  }
};

template <class Isa, class Stored>
struct Lanes<Isa, Stored, 1> {
  using V = Compute<Stored>;
  static TORCHDWT_INLINE V read(const void* from) { return widen(load<Stored>(from)); }
  static TORCHDWT_INLINE void write(void* to, V value) { store(to, narrow<Stored>(value)); }
};

// EvensOverlapped within each half of a vector. Then its middle quarters are in the wrong order.
struct EvensInHalves {
  static constexpr int at(int i, int n) {
    const int half = n / 2, lane = EvensOverlapped::at(i % half, half);
    return i / half * half + lane % half + lane / half * n;
  }
};
struct MiddleSwapped {
  static constexpr int at(int i, int) { return i / 2 + i % 2 * 2; }
};

template <class Isa, class To, class From>
struct Rows {
  using T = Compute<From>;
  static constexpr int N = kLanes<Isa, T>;

  static TORCHDWT_INLINE void copy(const RowCopy& arguments) {
    const RowCopy rows = arguments;
    const T gain = factor<T>(rows.gain);
    if constexpr (kHasVectors) {
      if (!rows.add && copy_vectors(rows, gain)) return;
    }
    for (int64_t row = 0; row < rows.rows; ++row) {
      char* to = rows.to + row * rows.to_row;
      const char* from = rows.from + row * rows.from_row;
      for (int64_t column = 0; column < rows.columns; ++column) {
        T value = gain * widen(load<From>(from + column * rows.from_column));
        if (rows.add) value += widen(load<To>(to + column * rows.to_column));
        store(to + column * rows.to_column, narrow<To>(value));
      }
    }
  }

 private:
  static TORCHDWT_INLINE bool copy_vectors(const RowCopy& rows, T gain) {
    constexpr int64_t to = sizeof(To), from = sizeof(From);
    const bool tiles = rows.rows >= 4 && rows.columns >= 4;
    if (rows.to_column == to && (rows.from_column == from || rows.from_column == 0) &&
        rows.columns >= 4) {
      if (rows.columns < N) {
        rows.from_column ? dense<4, 1>(rows, gain) : dense<4, 0>(rows, gain);
      } else {
        rows.from_column ? dense<N, 1>(rows, gain) : dense<N, 0>(rows, gain);
      }
    } else if (rows.to_column == to && rows.from_column == 2 * from && rows.columns >= N) {
      dense<N, 2>(rows, gain);
    } else if (rows.to_column == to && rows.from_column == -from && rows.columns >= N) {
      dense<N, -1>(rows, gain);
    } else if (tiles && rows.to_column == to && rows.from_row == from) {
      transposed(rows, gain);
    } else if (tiles && rows.to_row == to && rows.from_column == from) {
      transposed(
          {rows.to, rows.from, rows.columns, rows.rows, rows.to_column, to, from, rows.from_row},
          gain);
    } else {
      return false;
    }
    return true;
  }

  // n values that lie `step` apart, with nothing read beyond the last.
  template <int n, int step>
  static TORCHDWT_INLINE auto read(const From* from) {
    using Source = Lanes<Isa, From, n>;
    if constexpr (step == 0) {
      return widen(*from) - typename Source::V{};
    } else if constexpr (step == 1) {
      return Source::read(from);
    } else if constexpr (step == -1) {
      const auto values = Source::read(from - (n - 1));
      return shuffle<Reversed>(values, values);
    } else if constexpr (n == 8 && sizeof(T) == 4) {
      // In one step, GCC would take two shuffles across the halves, which are slow on AMD's CPUs.
      const auto halves = shuffle<EvensInHalves>(Source::read(from), Source::read(from + n - 1));
      const auto quarters = bit_cast<Vector<double, 4>>(halves);
      return bit_cast<typename Source::V>(shuffle<MiddleSwapped>(quarters, quarters));
    } else {
      return shuffle<EvensOverlapped>(Source::read(from), Source::read(from + n - 1));
    }
  }

  // The last vector of a row overlaps the one before, so no scalar loop is left.
  template <int n, int step>
  static TORCHDWT_INLINE void dense(const RowCopy& rows, T gain) {
    using Target = Lanes<Isa, To, n>;
    const int64_t last = rows.columns - n;
    for (int64_t row = 0; row < rows.rows; ++row) {
      To* to = reinterpret_cast<To*>(rows.to + row * rows.to_row);
      const From* from = reinterpret_cast<const From*>(rows.from + row * rows.from_row);
      for (int64_t i = 0; i < last; i += n)
        Target::write(to + i, gain * read<n, step>(from + step * i));
      Target::write(to + last, gain * read<n, step>(from + step * last));
    }
  }

  // The target is dense along its rows, and the source down its columns.
  static TORCHDWT_INLINE void transposed(const RowCopy& rows, T gain) {
    if constexpr (N >= 8 && std::is_floating_point_v<T>) {  // integers here crash GCC 12
      if (rows.rows >= 8 && rows.columns >= 8) return in_tiles<8>(rows, gain);
    }
    in_tiles<4>(rows, gain);
  }

  template <int n>
  static TORCHDWT_INLINE void in_tiles(const RowCopy& rows, T gain) {
    // Blocks of 16 x 16 use whole cache lines on both sides before they move on.
    constexpr int64_t kBlock = 16;
    for (int64_t top = 0; top < rows.rows; top += kBlock) {
      for (int64_t left = 0; left < rows.columns; left += kBlock) {
        const int64_t bottom = std::min(top + kBlock, rows.rows),
                      right = std::min(left + kBlock, rows.columns);
        for (int64_t i = top; i < bottom; i += n) {
          const int64_t row = std::min(i, rows.rows - n);  // the last tile overlaps
          const char* from = rows.from + row * sizeof(From);
          char* to = rows.to + row * rows.to_row;
          for (int64_t j = left; j < right; j += n) {
            const int64_t column = std::min(j, rows.columns - n);
            transpose_tile<n>(to + column * sizeof(To), rows.to_row,
                              from + column * rows.from_column, rows.from_column, gain);
          }
        }
      }
    }
  }

  template <int n>
  static TORCHDWT_INLINE void transpose_tile(char* to, int64_t to_step, const char* from,
                                             int64_t from_step, T gain) {
    Vector<T, n> tile[n];
    TORCHDWT_UNROLL for (int k = 0; k < n; ++k) tile[k] =
        gain * Lanes<Isa, From, n>::read(from + k * from_step);
    transpose(tile);
    TORCHDWT_UNROLL for (int k = 0; k < n; ++k) Lanes<Isa, To, n>::write(to + k * to_step, tile[k]);
  }
};

}  // namespace torchdwt::cpu
