// The two ways to put vectors on a program: across many sequences, or along one.
#pragma once

#include "cpu/lifting/runners.h"
#include "cpu/lifting/shapes.h"
#include "cpu/vector.h"

namespace torchdwt::cpu {

template <class Isa, class T, class Shape = AnyShape>
struct Steps {
  static constexpr int N = kLanes<Isa, T>;
  static constexpr int R = std::is_integral_v<T> ? 4 : Isa::kBlock;  // integers also hold sums
  using V = Vector<T, N>;
  using Signed = Vector<std::conditional_t<sizeof(T) == 4, int32_t, int64_t>, N>;

  // The previous pair is the previous register.
  struct DelayAcross {
    T* state;
    TORCHDWT_INLINE void operator()(V (&half)[R]) {
      const V previous = load<V>(state);
      store(state, half[R - 1]);
      state += N;
      TORCHDWT_UNROLL for (int r = R - 1; r > 0; --r) half[r] = half[r - 1];
      half[0] = previous;
    }
  };

  // The previous pair is the previous lane.
  struct DelayAlong {
    T* state;
    TORCHDWT_INLINE void operator()(V (&half)[R]) {
      const V previous = load<V>(state);
      store(state, half[R - 1]);
      state += N;
      TORCHDWT_UNROLL for (int r = R - 1; r > 0; --r) {
        half[r] = shuffle<ShiftIn>(half[r - 1], half[r]);
      }
      half[0] = shuffle<ShiftIn>(previous, half[0]);
    }
  };

  static TORCHDWT_INLINE void across(const Program<T>& steps, const Across<T>& block) {
    const Program<T> program = steps;  // local copies, which no store can alias
    Across<T> rows = block;
    DelayAcross delay{rows.state};
    for (int64_t column = 0; column < rows.width; column += N) {
      if (rows.width - column < N && rows.even != rows.out) copy_last_columns(rows, column);
      V even[R], odd[R];
      TORCHDWT_EACH_PAIR {
        even[r] = load<V>(rows.even + r * rows.even_stride + column);
        odd[r] = load<V>(rows.odd + r * rows.odd_stride + column);
      }
      Shape::template run<Signed>(program, even, odd, delay);
      TORCHDWT_EACH_PAIR {
        store(rows.out + 2 * r * rows.pitch + column, even[r]);
        store(rows.out + (2 * r + 1) * rows.pitch + column, odd[r]);
      }
    }
  }

  static TORCHDWT_INLINE void along(const Program<T>& steps, const Along<T>& sequence) {
    const Program<T> program = steps;
    const Along<T> line = sequence;
    Fetcher fetchers[] = {{line.ahead[0]}, {line.ahead[1]}};
    for (int64_t i = 0; i < line.pairs; i += R * N) {
      V even[R], odd[R];
      fetchers[0].advance();
      if (line.odd) {
        TORCHDWT_EACH_PAIR {
          even[r] = load<V>(line.even + i + r * N);
          odd[r] = load<V>(line.odd + i + r * N);
        }
      } else {
        TORCHDWT_EACH_PAIR {
          const T* pairs = line.even + 2 * (i + r * N);
          const V first = load<V>(pairs), second = load<V>(pairs + N);
          even[r] = shuffle<Unzip<0>>(first, second);
          odd[r] = shuffle<Unzip<1>>(first, second);
        }
      }
      DelayAlong delay{line.state};
      Shape::template run<Signed>(program, even, odd, delay);
      fetchers[1].advance();
      if (line.out_odd) {
        TORCHDWT_EACH_PAIR store(line.out_even + i + r * N, even[r]);
        TORCHDWT_EACH_PAIR store(line.out_odd + i + r * N, odd[r]);
      } else {
        TORCHDWT_EACH_PAIR {
          T* pairs = line.out_even + 2 * (i + r * N);
          store(pairs, shuffle<Zip<0>>(even[r], odd[r]));
          store(pairs + N, shuffle<Zip<1>>(even[r], odd[r]));
        }
      }
    }
  }

 private:
  // Fetches as many bytes at each call as one half of a block holds.
  struct Fetcher {
    Ahead ahead;
    int64_t row = ahead.first, offset = 0;
    TORCHDWT_INLINE void advance() {
      if (ahead.rows <= 0) return;
      constexpr int64_t bytes = R * sizeof(V);
      TORCHDWT_UNROLL for (int64_t k = 0; k < bytes; k += kCacheLine)
          prefetch(ahead.data, row + offset + k);
      offset += bytes;
      if (offset >= ahead.bytes) offset = 0, row += ahead.stride, --ahead.rows;
    }
  };

  // A whole vector would read past the input's rows. The output's are padded, so go through them.
  static TORCHDWT_INLINE void copy_last_columns(Across<T>& rows, int64_t column) {
    const size_t bytes = (rows.width - column) * sizeof(T);
    for (int r = 0; r < R; ++r) {
      T* out = rows.out + 2 * r * rows.pitch + column;
      memcpy(out, rows.even + r * rows.even_stride + column, bytes);
      memcpy(out + rows.pitch, rows.odd + r * rows.odd_stride + column, bytes);
    }
    rows.even = rows.out;
    rows.odd = rows.out + rows.pitch;
    rows.even_stride = rows.odd_stride = 2 * rows.pitch;
  }
};

}  // namespace torchdwt::cpu
