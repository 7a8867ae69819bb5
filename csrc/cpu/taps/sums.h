// The inner loops of a direct filter bank: weighted sums of rows, and their dot products.
//
// A row is any dense run of values. Filtering across rows sums neighbouring rows; filtering along a
// line sums shifted copies of that line. The number of terms is not compiled in.
#pragma once

#include <algorithm>
#include <cmath>

#include "core/boundary.h"
#include "cpu/copies.h"
#include "cpu/taps/prefetcher.h"

namespace torchdwt::cpu {

template <class Isa, class From>
struct WeightedSums {
  using T = Compute<From>;
  static constexpr int N = kLanes<Isa, T>;

  static TORCHDWT_INLINE void run(const Sums<T>& arguments) {
    const Sums<T> sums = arguments;  // a local copy, which no store can alias
    if (sums.interleave) return choose_width<2, true>(sums);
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

  // Blocks of several vectors hide the latency of the sums. The last vector overlaps the one
  // before.
  template <int outputs, bool interleave, int n>
  static TORCHDWT_INLINE void rows(const Sums<T>& sums) {
    const auto alike = [&](int e) {
      return std::abs(sums.terms[0].weight[e]) == std::abs(sums.terms[1].weight[e]);
    };
    const bool haar = sums.count == 2 && alike(0) && alike(1);
    for (int64_t row = 0; row < sums.rows; ++row) {
      for (int64_t k = 0; row > 0 && k < sums.count; ++k) sums.terms[k].data += sums.terms[k].step;
      T* out[2] = {};
      for (int e = 0; e < outputs - interleave; ++e) {
        out[e] = reinterpret_cast<T*>(sums.out[e] + row * sums.out_step[e]);
      }
      for (int64_t column = 0; column < sums.columns;) {
        const int64_t left = ceil_div(sums.columns - column, n);
        const int64_t vectors = n < N ? 1 : left <= 6 ? left : left <= 8 ? 4 : 6;
        block_of < outputs, interleave, n, n<N ? 1 : 6>(vectors, sums, out, column, haar);
        column += vectors * n;
      }
    }
  }

  template <int outputs, bool interleave, int n, int R>
  static TORCHDWT_INLINE void block_of(int64_t vectors, const Sums<T>& sums, T* const (&out)[2],
                                       int64_t column, bool haar) {
    if constexpr (R > 1) {
      if (vectors < R)
        return block_of<outputs, interleave, n, R - 1>(vectors, sums, out, column, haar);
    }
    int64_t at[R];
    TORCHDWT_UNROLL for (int r = 0; r < R; ++r) at[r] = column + r * n;
    at[R - 1] = std::min(at[R - 1], sums.columns - n);
    block<outputs, interleave, n>(sums, out, at, haar);
  }

  // Two terms of one magnitude. Scaling them first would leave a rounding error where the data is
  // flat, and programs count on Haar's details being exactly zero there.
  template <int n, class V, int outputs, int R>
  static TORCHDWT_INLINE void sum_and_difference(const Term<T>* terms, const int64_t (&at)[R],
                                                 V (&total)[outputs][R]) {
    const auto read = [&](int k, int r) {
      return Lanes<Isa, From, n>::read(reinterpret_cast<const From*>(terms[k].data) + at[r]);
    };
    TORCHDWT_UNROLL for (int e = 0; e < outputs; ++e) {
      const T weight = terms[0].weight[e], sign = weight == terms[1].weight[e] ? 1 : -1;
      TORCHDWT_UNROLL for (int r = 0; r < R; ++r) total[e][r] =
          weight * (read(0, r) + sign * read(1, r));
    }
  }

  template <int outputs, bool interleave, int n, int R>
  static TORCHDWT_INLINE void block(const Sums<T>& sums, T* const (&out)[2], const int64_t (&at)[R],
                                    bool haar) {
    using Source = Lanes<Isa, From, n>;
    using V = typename Source::V;
    if constexpr (R > 1) sums.prefetcher->fetch(2 * R * sizeof(V));
    V total[outputs][R];
    TORCHDWT_UNROLL for (int k = 0; k < outputs * R; ++k) total[k / R][k % R] = V{};
    if (haar) sum_and_difference<n>(sums.terms, at, total);
    for (const Term<T>*term = sums.terms, *end = term + (haar ? 0 : sums.count); term != end;
         ++term) {
      const From* data = reinterpret_cast<const From*>(term->data);
      const T weight[] = {term->weight[0], term->weight[1]};
      TORCHDWT_UNROLL for (int r = 0; r < R; ++r) {
        V value = Source::read(data + at[r]);
        keep_in_register(value);
        TORCHDWT_UNROLL for (int e = 0; e < outputs; ++e) total[e][r] += weight[e] * value;
      }
    }
    TORCHDWT_UNROLL for (int r = 0; r < R; ++r) {
      if constexpr (!interleave) {
        TORCHDWT_UNROLL for (int e = 0; e < outputs; ++e) store(out[e] + at[r], total[e][r]);
      } else if constexpr (n == 1) {
        out[0][2 * at[r]] = total[0][r];
        out[0][2 * at[r] + 1] = total[1][r];
      } else {
        store(out[0] + 2 * at[r], shuffle<Zip<0>>(total[0][r], total[1][r]));
        store(out[0] + 2 * at[r] + n, shuffle<Zip<1>>(total[0][r], total[1][r]));
      }
    }
  }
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
