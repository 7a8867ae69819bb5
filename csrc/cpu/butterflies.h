// The inner loops of the 2-D Haar transform: memory to memory, with no buffer between.
#pragma once

#include <algorithm>

#include "core/haar.h"
#include "cpu/copies.h"

namespace torchdwt::cpu {

template <class Isa, class Stored>
struct Butterflies {
  using T = Compute<Stored>;
  static constexpr int N = kLanes<Isa, T>;

  static TORCHDWT_INLINE void run(const Quads& quads) {
    quads.synthesis ? choose<true>(quads) : choose<false>(quads);
  }

 private:
  template <int n>
  static TORCHDWT_INLINE auto read(const Stored* from) {
    return Lanes<Isa, Stored, n>::read(from);
  }
  template <int n, class V>
  static TORCHDWT_INLINE void write(Stored* to, const V& value) {
    Lanes<Isa, Stored, n>::write(to, value);
  }

  template <bool synthesis>
  static TORCHDWT_INLINE void choose(const Quads& quads) {
    const bool dense = std::all_of(quads.band, quads.band + 4, [](const Quads::Corner& band) {
      return !band.data || band.column == 1;
    });
    const bool zipped = quads.signal[0].column == 2 &&
                        quads.signal[1].data == quads.signal[0].data + sizeof(Stored);
    int64_t done = 0;  // rows
    if constexpr (N > 1) {
      if (dense && quads.columns >= N && quads.signal[0].column == 1)
        return loop<synthesis, N, false>(quads, 0, quads.rows);
      if (quads.columns >= 4 && quads.signal[0].column == 1 && bands_alternate(quads))
        return alternating<synthesis>(quads);
      if (dense && zipped) done = zipped_rows<synthesis, N>(quads);
    }
    loop<synthesis, 1, false>(quads, done, quads.rows);
  }

  // Returns how many rows it did. A row narrower than a vector may take a whole one all the same:
  // what spills over lands in the next rows, which are written later. The last rows cannot spill.
  template <bool synthesis, int n>
  static TORCHDWT_INLINE int64_t zipped_rows(const Quads& quads) {
    const bool spills = quads.columns < n && quads.rows > n && rows_adjoin(quads);
    if constexpr (n > 4) {
      if (spills ? quads.columns <= n / 2 : quads.columns < n)
        return zipped_rows<synthesis, n / 2>(quads);
    }
    if (quads.columns < n && !spills) return 0;
    const int64_t rows = quads.rows - (n - 1) / quads.columns;
    loop<synthesis, n, true>(quads, 0, rows);
    return rows;
  }

  static TORCHDWT_INLINE bool rows_adjoin(const Quads& quads) {
    const Quads::Corner &top = quads.signal[0], &bottom = quads.signal[2];
    return top.row == 4 * quads.columns &&
           bottom.data == top.data + 2 * quads.columns * sizeof(Stored) &&
           std::all_of(quads.band, quads.band + 4, [&](const Quads::Corner& band) {
             return !band.data || band.row == quads.columns;
           });
  }

  // Whether the four bands take turns in memory, as channel-major ones do with channels last.
  static TORCHDWT_INLINE bool bands_alternate(const Quads& quads) {
    const char* first = first_band(quads);
    return std::all_of(quads.band, quads.band + 4, [&](const Quads::Corner& band) {
      return band.data && band.column == 4 && band.row == quads.band[0].row &&
             band.data < first + 4 * sizeof(Stored);
    });
  }
  static TORCHDWT_INLINE char* first_band(const Quads& quads) {
    return std::ranges::min(quads.band, {}, &Quads::Corner::data).data;
  }

  // The butterflies are a 4 x 4 matrix, which can hold the bands' order and gains as well.
  template <bool synthesis>
  static TORCHDWT_INLINE void alternating(const Quads& arguments) {
    using V = Vector<T, 4>;
    const Quads quads = arguments;
    Stored* bands = reinterpret_cast<Stored*>(first_band(quads));
    V matrix[4] = {};  // [input][output]
    for (int k = 0; k < 4; ++k) {
      const int place = reinterpret_cast<Stored*>(quads.band[k].data) - bands;
      T signs[4] = {};
      signs[k] = static_cast<T>(quads.band[k].gain);
      butterflies(signs);
      for (int corner = 0; corner < 4; ++corner) matrix[corner][place] = signs[corner];
    }
    if (synthesis) transpose(matrix);
    for (int64_t row = 0; row < quads.rows; ++row, bands += quads.band[0].row) {
      for (int64_t next = 0; next < quads.columns; next += 4) {
        const int64_t column = std::min(next, quads.columns - 4);  // the last four overlap
        const auto corner = [&](int k) {
          return reinterpret_cast<Stored*>(quads.signal[k].data) + row * quads.signal[k].row +
                 column;
        };
        const auto group = [&](int k) { return bands + 4 * (column + k); };
        V in[4], out[4];
        TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) in[k] =
            read<4>(synthesis ? group(k) : corner(k));
        TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) {
          out[k] = synthesis ? matrix[0] * in[k][0] : matrix[0] * in[0][k];
          TORCHDWT_UNROLL for (int j = 1; j < 4; ++j) out[k] +=
              matrix[j] * (synthesis ? in[k][j] : in[j][k]);
        }
        if (synthesis) transpose(out);
        TORCHDWT_UNROLL for (int k = 0; k < 4; ++k)
            write<4>(synthesis ? corner(k) : group(k), out[k]);
      }
    }
  }

  // The rows [begin, end). If `zipped`, the two corners in a row of the signal alternate in memory.
  template <bool synthesis, int n, bool zipped>
  static TORCHDWT_INLINE void loop(const Quads& arguments, int64_t begin, int64_t end) {
    using V = decltype(read<n>(nullptr));
    const Quads quads = arguments;
    T gain[4];
    for (int k = 0; k < 4; ++k) gain[k] = static_cast<T>(quads.band[k].gain);
    const int64_t last = std::max<int64_t>(quads.columns - n, 0);
    for (int64_t row = begin; row < end; ++row) {
      for (int64_t next = 0; next < quads.columns; next += n) {
        const int64_t column = std::min(next, last);  // the last vector overlaps
        const auto at = [&](const Quads::Corner& corner, int64_t step) {
          Stored* address = reinterpret_cast<Stored*>(corner.data) + row * corner.row +
                            column * (n == 1 ? corner.column : step);
          if constexpr (n == N) prefetch(address, kPrefetchDistance);
          return address;
        };
        V v[4];
        if constexpr (synthesis) {
          TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) {
            v[k] = quads.band[k].data ? gain[k] * read<n>(at(quads.band[k], 1)) : V{};
          }
        } else if constexpr (zipped) {
          TORCHDWT_UNROLL for (int k = 0; k < 4; k += 2) {
            const Stored* pairs = at(quads.signal[k], 2);
            const V first = read<n>(pairs), second = read<n>(pairs + n);
            v[k] = shuffle<Unzip<0>>(first, second), v[k + 1] = shuffle<Unzip<1>>(first, second);
          }
        } else {
          TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) v[k] = read<n>(at(quads.signal[k], 1));
        }
        butterflies(v);
        if constexpr (!synthesis) {
          TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) {
            if (quads.band[k].data) write<n>(at(quads.band[k], 1), gain[k] * v[k]);
          }
        } else if constexpr (zipped) {
          TORCHDWT_UNROLL for (int k = 0; k < 4; k += 2) {
            Stored* pairs = at(quads.signal[k], 2);
            write<n>(pairs, shuffle<Zip<0>>(v[k], v[k + 1]));
            write<n>(pairs + n, shuffle<Zip<1>>(v[k], v[k + 1]));
          }
        } else {
          TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) write<n>(at(quads.signal[k], 1), v[k]);
        }
      }
    }
  }
};

template <class Isa, class Stored>
struct OddButterflies {
  using T = Compute<Stored>;
  static constexpr int N = kLanes<Isa, T>;

  static TORCHDWT_INLINE void run(const OddPlanes& planes) {
    if constexpr (N > 4) {
      if (planes.width >= 2 * N - 1) return loop<N>(planes);
    }
    if constexpr (kHasVectors) loop<4>(planes);
  }

 private:
  template <int n>
  static TORCHDWT_INLINE void loop(const OddPlanes& arguments) {
    using Memory = Lanes<Isa, Stored, n>;
    const OddPlanes p = arguments;
    T gain[4];
    for (int k = 0; k < 4; ++k) gain[k] = static_cast<T>(p.band[k].gain);
    const int64_t last = (p.width + 1) / 2 - n;  // the last vector overlaps
    for (int64_t plane = 0; plane < p.planes; ++plane) {
      const auto start = [&](const OddPlanes::Side& side, int64_t row) {
        return reinterpret_cast<Stored*>(side.data + plane * side.plane + row * side.row);
      };
      for (int64_t y = 0; y < p.height; y += 2) {
        const Stored* rows[] = {start(p.signal, y), start(p.signal, std::min(y + 1, p.height - 1))};
        const auto transform = [&](int64_t column, bool one_short) {
          typename Memory::V v[4];
          TORCHDWT_UNROLL for (int k = 0; k < 4; k += 2) {
            const Stored* pairs = rows[k / 2] + 2 * column;
            const auto a = Memory::read(pairs), b = Memory::read(pairs + n - one_short);
            v[k] = one_short ? shuffle<EvensOverlapped>(a, b) : shuffle<Unzip<0>>(a, b);
            v[k + 1] = one_short ? shuffle<OddsOverlapped>(a, b) : shuffle<Unzip<1>>(a, b);
          }
          butterflies(v);
          TORCHDWT_UNROLL for (int k = 0; k < 4; ++k) {
            if (p.band[k].data) Memory::write(start(p.band[k], y / 2) + column, gain[k] * v[k]);
          }
        };
        for (int64_t column = 0; column < last; column += n) transform(column, false);
        transform(last, p.width % 2);
      }
    }
  }
};

}  // namespace torchdwt::cpu
