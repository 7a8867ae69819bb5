// The inner loops of a direct filter bank: weighted sums of rows, and their dot products.
//
// A row is any dense run of values. Filtering across rows sums neighbouring rows; filtering along a
// line sums shifted copies of that line. The number of terms is not compiled in.
#pragma once

#include <algorithm>
#include <cmath>
#include <span>

#include "core/boundary.h"
#include "cpu/copies.h"
#include "cpu/taps/prefetcher.h"

namespace torchdwt::cpu {

template <class Isa, class From>
struct WeightedSums {
  using T = Compute<From>;
  static constexpr int N = kLanes<Isa, T>;

  static TORCHDWT_INLINE void run(const Sums<T>& arguments) {
    const Sums<T> sums = arguments;           // a local copy, which no store can alias
    if constexpr (std::is_same_v<From, T>) {  // lines that interleave have been widened
      if (sums.interleave) return choose_width<2, true>(sums);
    }
    sums.out[1] ? choose_width<2, false>(sums) : choose_width<1, false>(sums);
  }

 private:
  template <int outputs, bool interleave>
  static TORCHDWT_INLINE void choose_width(const Sums<T>& sums) {
    if (sums.columns >= N) return rows<outputs, interleave, N>(sums);
    if constexpr (N > 4) {
      if (sums.columns >= 4) return rows<outputs, interleave, 4>(sums);
    }
    rows<outputs, interleave, 1>(sums);
  }

  // A block of up to six vectors hides the latency of the sums. Narrow rows fill one together.
  template <int outputs, bool interleave, int n>
  static TORCHDWT_INLINE void rows(const Sums<T>& sums) {
    const auto alike = [&](int e) {
      return std::abs(sums.terms[0].weight[e]) == std::abs(sums.terms[1].weight[e]);
    };
    const Block<outputs, interleave, n> block{sums, sums.count == 2 && alike(0) && alike(1)};
    const int64_t vectors = n < N ? 1 : ceil_div(sums.columns, n);
    if (vectors == 1 && sums.rows >= 6) return narrow_rows<n, 6, 1>(block, sums);
    if constexpr (n == N) {
      if (vectors == 2 && sums.rows >= 3) return narrow_rows<n, 3, 2>(block, sums);
      if (vectors == 3 && sums.rows >= 2) return narrow_rows<n, 2, 3>(block, sums);
    }
    for (int64_t row = 0; row < sums.rows; ++row) {
      for (int64_t column = 0; column < sums.columns;) {
        const int64_t left = ceil_div(sums.columns - column, n);
        const int64_t count = n < N ? 1 : left <= 6 ? left : left <= 8 ? 4 : 6;
        in_one_row<(n < N ? 1 : 6)>(block, count, row, column);
        column += count * n;
      }
    }
  }

  // The last block overlaps the one before.
  template <int n, int height, int width, class B>
  static TORCHDWT_INLINE void narrow_rows(const B& block, const Sums<T>& sums) {
    for (int64_t row = 0; row < sums.rows; row += height) {
      for (int64_t column = 0; column < sums.columns; column += width * n)
        block.template run<height, width>(std::min(row, sums.rows - height), column);
    }
  }

  template <int width, class B>
  static TORCHDWT_INLINE void in_one_row(const B& block, int64_t vectors, int64_t row,
                                         int64_t column) {
    if constexpr (width > 1) {
      if (vectors < width) return in_one_row<width - 1>(block, vectors, row, column);
    }
    block.template run<1, width>(row, column);
  }

  template <int outputs, bool interleave, int n>
  struct Block {
    using Source = Lanes<Isa, From, n>;
    using V = typename Source::V;

    const Sums<T>& sums;
    // Two terms of one magnitude. Scaling them first would leave a rounding error where the data is
    // flat, and programs count on Haar's details being exactly zero there.
    bool haar;

    // `height` rows of `width` vectors. The last vector of a row overlaps the one before.
    template <int height, int width>
    TORCHDWT_INLINE void run(int64_t row, int64_t column) const {
      constexpr int R = height * width;
      int64_t at[width];
      TORCHDWT_UNROLL for (int r = 0; r < width; ++r) at[r] = column + r * n;
      at[width - 1] = std::min(at[width - 1], sums.columns - n);
      const auto read = [&](const Term<T>& term, int r) {
        const char* data = term.data + (row + r / width) * term.step;
        return Source::read(reinterpret_cast<const From*>(data) + at[r % width]);
      };
      if constexpr (R > 1 && n == N) sums.prefetcher->fetch(2 * R * sizeof(V));

      V total[outputs][R];
      if (haar) {
        const Term<T> first = sums.terms[0], second = sums.terms[1];
        TORCHDWT_UNROLL for (int e = 0; e < outputs; ++e) {
          const T weight = first.weight[e], sign = weight == second.weight[e] ? 1 : -1;
          TORCHDWT_UNROLL for (int r = 0; r < R; ++r) total[e][r] =
              weight * (read(first, r) + sign * read(second, r));
        }
      } else {
        TORCHDWT_UNROLL for (int k = 0; k < outputs * R; ++k) total[k / R][k % R] = V{};
        for (const Term<T>& term : std::span(sums.terms, sums.count)) {
          TORCHDWT_UNROLL for (int r = 0; r < R; ++r) {
            V value = read(term, r);
            keep_in_register(value);
            TORCHDWT_UNROLL for (int e = 0; e < outputs; ++e) total[e][r] += term.weight[e] * value;
          }
        }
      }
      TORCHDWT_UNROLL for (int r = 0; r < R; ++r) {
        write(row + r / width, at[r % width], total[0][r], total[outputs - 1][r]);
      }
    }

    TORCHDWT_INLINE void write(int64_t row, int64_t column, const V& first, const V& second) const {
      const auto out = [&](int e) {
        return reinterpret_cast<T*>(sums.out[e] + row * sums.out_step[e]);
      };
      if constexpr (!interleave) {
        store(out(0) + column, first);
        if constexpr (outputs == 2) store(out(1) + column, second);
      } else if constexpr (n == 1) {
        out(0)[2 * column] = first;
        out(0)[2 * column + 1] = second;
      } else {
        store(out(0) + 2 * column, shuffle<Zip<0>>(first, second));
        store(out(0) + 2 * column + n, shuffle<Zip<1>>(first, second));
      }
    }
  };
};

template <class Isa, class T>
struct DotProducts {
  static constexpr int N = kLanes<Isa, T>;

  static TORCHDWT_INLINE void run(const Sums<T>& arguments) {
    const Sums<T> sums = arguments;
    sums.columns >= N ? terms<N>(sums) : terms<1>(sums);
  }

 private:
  template <int n>
  static TORCHDWT_INLINE void terms(const Sums<T>& sums) {
    int64_t k = 0;
    for (; k + 4 <= sums.count; k += 4) block<n, 4>(sums, sums.terms + k);
    for (; k + 2 <= sums.count; k += 2) block<n, 2>(sums, sums.terms + k);
    if (k < sums.count) block<n, 1>(sums, sums.terms + k);
  }

  template <int n, int K>
  static TORCHDWT_INLINE void block(const Sums<T>& sums, Term<T>* terms) {
    using V = typename Lanes<Isa, T, n>::V;
    // The last vector of a row overlaps the one before, so its repeated lanes are multiplied by 0.
    const int64_t last = sums.columns - n;
    T lanes[n];
    for (int i = 0; i < n; ++i) lanes[i] = last + i >= round_up(last, n);
    const V fresh = load<V>(lanes);
    V total[K][2];
    TORCHDWT_UNROLL for (int k = 0; k < K; ++k) total[k][0] = total[k][1] = V{};
    for (int64_t row = 0; row < sums.rows; ++row) {
      const auto at = [&](const char* data, int64_t step, int64_t column) {
        return load<V>(data + row * step + column * sizeof(T));
      };
      const auto add = [&](int64_t column, const V& low, const V& high) {
        TORCHDWT_UNROLL for (int k = 0; k < K; ++k) {
          V value = at(terms[k].data, terms[k].step, column);
          keep_in_register(value);
          total[k][0] += low * value;
          total[k][1] += high * value;
        }
      };
      const auto band = [&](int e, int64_t column) {
        return at(sums.out[e], sums.out_step[e], column);
      };
      for (int64_t column = 0; column < last; column += n)
        add(column, band(0, column), band(1, column));
      add(last, fresh * band(0, last), fresh * band(1, last));
    }
    TORCHDWT_UNROLL for (int k = 0; k < 2 * K; ++k) {
      store(lanes, total[k / 2][k % 2]);
      T sum = 0;
      for (const T lane : lanes) sum += lane;
      terms[k / 2].weight[k % 2] = sum;
    }
  }
};

}  // namespace torchdwt::cpu
