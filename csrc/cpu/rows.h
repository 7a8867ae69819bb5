// Copies of rows between a stored type and the type that the steps compute in.
#pragma once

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

template <class Isa, class To, class From>
struct Rows {
  using T = Compute<From>;
  static constexpr int N = kHasVectors ? Isa::kBytes / sizeof(T) : 1;

  static TORCHDWT_INLINE void copy(const RowCopy& arguments) {
    const RowCopy rows = arguments;
    const T gain = factor<T>(rows.gain);
    if (rows.to_column == sizeof(To) && rows.from_column == sizeof(From) && !rows.add) {
      if (rows.columns >= N) return dense<N>(rows, gain);
      if constexpr (N > 4) {
        if (rows.columns >= 4) return dense<4>(rows, gain);
      }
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
  // The last vector of a row overlaps the one before, so no scalar loop is left.
  template <int n>
  static TORCHDWT_INLINE void dense(const RowCopy& rows, T gain) {
    using Source = Lanes<Isa, From, n>;
    using Target = Lanes<Isa, To, n>;
    const int64_t last = rows.columns - n;
    for (int64_t row = 0; row < rows.rows; ++row) {
      To* to = reinterpret_cast<To*>(rows.to + row * rows.to_row);
      const From* from = reinterpret_cast<const From*>(rows.from + row * rows.from_row);
      for (int64_t i = 0; i < last; i += n) Target::write(to + i, gain * Source::read(from + i));
      Target::write(to + last, gain * Source::read(from + last));
    }
  }
};

}  // namespace torchdwt::cpu
