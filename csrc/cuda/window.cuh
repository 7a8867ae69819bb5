// Filters a line of a tile in shared memory, as tiling.h defines it: pairs in, pairs out.
//
// A thread computes a run of output pairs in registers. Taps come from a table in shared memory,
// so the same code serves every length, and taps that only the device knows.
#pragma once

#include <cstring>

#include "cuda/launch.cuh"
#include "cuda/tiling.h"

namespace torchdwt::cuda {

// Where the slots of a line lie. Both bands may be interleaved, or each in a place of its own.
struct Slots {
  int origin;  // of slot 0
  int odd;     // from an even slot to the next
  int pair;    // from an even slot to the next even one

  TORCHDWT_INLINE int at(int slot) const { return origin + slot % 2 * odd + slot / 2 * pair; }
};

// `count` edits whose places and weights advance by equal steps, as those of a reflection do.
// Places count elements from the start of the line.
struct alignas(4) EditRun {
  int16_t to, from, to_step, from_step, weight;
  int8_t weight_step;
  uint8_t count : 7, adds : 1;
};

// What the first tile does at the ends of one level.
struct Ends {
  int begin, middle, end;    // of its runs of edits; those from `middle` on follow the filter
  int carry_from, carry_to;  // the carried sample's places, or -1
  uint8_t tiles_before, tiles_after;  // that act before the filter, and after it: 1 or 0

  TORCHDWT_INLINE bool carries() const { return carry_from >= 0; }
};

// A thread's share of the edits of one line: every so many runs, and of each every so many edits.
// Unless the edits are independent, a line must have a single editor.
struct Editor {
  int run, runs, edit, edits;
};

// The edits of a launch, as a kernel parameter.
struct Edits {
  static constexpr int kCapacity = 64;
  int count = 0;  // beyond the capacity if they did not fit
  EditRun runs[kCapacity];

  bool fit() const { return count <= kCapacity; }

  Ends add(const LevelTiling& level, const Slots& input, const Slots& output) {
    Ends ends{count, 0, 0, -1, -1, 0, 0};
    append(level.before, input);
    ends.middle = count;
    append(level.after, output);
    ends.end = count;
    ends.tiles_before = !level.before.empty() || level.carry_from >= 0;
    ends.tiles_after = !level.after.empty() || level.carry_from >= 0;
    if (level.carry_from < 0) return ends;
    ends.carry_from = input.at(level.carry_from);
    ends.carry_to = output.at(level.carry_to);
    return ends;
  }

  // Each editor of a line calls these. A carried sample waits between them in `aside`.
  template <class T>
  __device__ __forceinline__ void extend(const Ends& ends, Editor me, T* line, T* aside) const {
    if (ends.carries()) write(aside, read(line + ends.carry_from));
    apply(ends.begin, ends.middle, me, line);
  }
  template <class T>
  __device__ __forceinline__ void fold(const Ends& ends, Editor me, T* line, const T* aside,
                                       T carry) const {
    apply(ends.middle, ends.end, me, line);
    if (ends.carries()) write(line + ends.carry_to, carry * read(aside));
  }

 private:
  template <class T>
  __device__ __forceinline__ void apply(int begin, int end, Editor me, T* line) const {
#pragma unroll 1
    for (int k = begin + me.run; k < end; k += me.runs) {
      const EditRun run = runs[k];
      T* to = line + run.to + me.edit * run.to_step;
      const int to_step = me.edits * run.to_step;
      int left = run.count - me.edit;
      if (run.weight == 0) {  // a product would keep a NaN that the slot happens to hold
#pragma unroll 1
        for (; left > 0; left -= me.edits, to += to_step) write(to, T{0});
        continue;
      }
      const T* from = line + run.from + me.edit * run.from_step;
      const T step = me.edits * run.weight_step;
#pragma unroll 1
      for (T weight = run.weight + me.edit * run.weight_step; left > 0; left -= me.edits) {
        write(to, weight * read(from) + (run.adds ? read(to) : T{0}));
        to += to_step;
        from += me.edits * run.from_step;
        weight += step;
      }
    }
  }

  // Adds the edit to the run, if it continues that.
  static bool lengthen(EditRun& run, int to, int from, const Edit& edit) {
    if (run.adds != edit.adds || !run.weight != !edit.weight || run.count == 127) return false;
    EditRun longer = run;
    if (run.count == 1) {
      longer.to_step = static_cast<int16_t>(to - run.to);
      longer.from_step = static_cast<int16_t>(from - run.from);
      longer.weight_step = static_cast<int8_t>(edit.weight - run.weight);
    }
    if (to != run.to + run.count * longer.to_step ||
        from != run.from + run.count * longer.from_step ||
        edit.weight != run.weight + run.count * longer.weight_step) {
      return false;
    }
    ++longer.count;
    run = longer;
    return true;
  }

  void append(const std::vector<Edit>& edits, const Slots& slots) {
    EditRun* run = nullptr;
    for (const Edit& edit : edits) {
      const auto to = static_cast<int16_t>(slots.at(edit.to));
      const auto from = static_cast<int16_t>(slots.at(edit.from));
      if (run && lengthen(*run, to, from, edit)) continue;
      if (++count > kCapacity) return;
      run = runs + count - 1;
      *run = {to, from, 0, 0, static_cast<int16_t>(edit.weight), 0, 1, edit.adds};
    }
  }
};

// A long filter takes several rounds over a run, each with some pairs of its taps in registers. The
// first round has room for more, because its sums come to life only one by one.
constexpr int kFirstPairs = 5, kLaterPairs = 4;

// The taps of one axis, and the gains of its two bands.
template <class T>
struct Filter {
  const T* tensor;  // holds the taps; if null, they are among the launch's values
  int values;       // where they start among those
  int length;
  int first_pairs;  // of taps, in the first round; the rest are a multiple of kLaterPairs
  int table;        // where its weights go in shared memory
  T gain[2];
  T carry;  // with the gain of the low band
};

// The taps that the host knows, as a kernel parameter.
template <class T>
struct TapValues {
  static constexpr int kCapacity = 1024 / sizeof(T);
  int count = 0;  // beyond the capacity if they did not fit
  T values[kCapacity];

  bool fit() const { return count <= kCapacity; }

  // Filters with the same taps share their values, as the levels of a cascade usually do.
  Filter<T> add(const Axis& axis, int table, double low_gain, double high_gain) {
    const std::vector<T> own(axis.taps.values.begin(), axis.taps.values.end());
    const auto same = [](T a, T b) { return std::memcmp(&a, &b, sizeof a) == 0; };
    const T* const end = values + std::min(count, kCapacity);
    const T* found = std::search<const T*>(values, end, own.begin(), own.end(), same);
    if (found == end) {
      count += static_cast<int>(own.size());
      if (fit()) std::ranges::copy(own, values + (end - values));
    }
    int first_pairs = static_cast<int>(axis.taps.length / 2);
    while (first_pairs > kFirstPairs) first_pairs -= kLaterPairs;
    return {.tensor = nullptr,
            .values = static_cast<int>(found - values),
            .length = static_cast<int>(axis.taps.length),
            .first_pairs = first_pairs,
            .table = table,
            .gain = {static_cast<T>(low_gain), static_cast<T>(high_gain)},
            .carry = static_cast<T>(axis.carry * low_gain)};
  }

  // Warps take the filters in turn, from the last warp, which has the least to move. They write
  // the weight(p, k) of tiling.h to table[2k + p].
  template <bool kSynthesis>
  __device__ __forceinline__ void make_tables(const Filter<T>* filters, int tables,
                                              T* shared) const {
#pragma unroll 1
    for (int f = (blockDim.x - 1 - threadIdx.x) / kWarp; f < tables; f += blockDim.x / kWarp) {
      const Filter<T>& filter = filters[f];
#pragma unroll 1
      for (int entry = threadIdx.x % kWarp; entry < 2 * filter.length; entry += kWarp) {
        const int k = entry >> 1, p = entry & 1;
        const int half = kSynthesis ? k & 1 : p;
        const int tap = half * filter.length + (kSynthesis ? filter.length - 2 - (k & ~1) + p : k);
        const T value = filter.tensor ? read(filter.tensor + tap) : values[filter.values + tap];
        write(shared + filter.table + entry, filter.gain[half] * value);
      }
    }
  }
};

// The sums of R output pairs. A shorter run stops early, a multiple of kGranule before the end.
template <class T, int R, int kGranule = kRunGranule>
struct Window {
  T sums[2][R];

  // `even` and `odd` are the first two inputs, and `stride` leads from a pair to the next. Only the
  // first `wanted` sums mean anything afterwards.
  __device__ __forceinline__ void filter(const T* even, const T* odd, int stride, int wanted,
                                         const Filter<T>& shape, const T* table) {
    int pairs = shape.first_pairs;
    if (pairs == 5) {
      add<5, true>(even, odd, stride, wanted, table);
    } else if (pairs == 4) {
      add<4, true>(even, odd, stride, wanted, table);
    } else if (pairs == 2) {
      add<2, true>(even, odd, stride, wanted, table);
    } else if (pairs == 3) {
      add<3, true>(even, odd, stride, wanted, table);
    } else {
      add<1, true>(even, odd, stride, wanted, table);
    }
#pragma unroll 1
    for (; 2 * pairs < shape.length; pairs += kLaterPairs) {
      add<kLaterPairs, false>(even + pairs * stride, odd + pairs * stride, stride, wanted,
                              table + 4 * pairs);
    }
  }

 private:
  // Each input is read once, and goes into all the sums that it belongs to.
  template <int kPairs, bool kFirst>
  __device__ __forceinline__ void add(const T* even, const T* odd, int stride, int wanted,
                                      const T* table) {
    constexpr int kLanes = kVectorBytes / sizeof(T);
    T weights[4 * kPairs];
    TORCHDWT_UNROLL for (int k = 0; k < 4 * kPairs; k += kLanes) {
      const auto some = read_vector<kLanes>(table + k);
      TORCHDWT_UNROLL for (int v = 0; v < kLanes; ++v) weights[k + v] = some.at[v];
    }
#pragma unroll
    for (int i = 0; i < R + kPairs - 1; ++i) {
      const int done = i - kPairs + 1;
      if (done > 1 && done % kGranule == R % kGranule && done >= wanted) break;
      const T x = read(even + i * stride), y = read(odd + i * stride);
#pragma unroll
      for (int j = 0; j < kPairs; ++j) {
        if (i - j < 0 || i - j >= R) continue;
#pragma unroll
        for (int p = 0; p < 2; ++p) {
          T& sum = sums[p][i - j];
          sum = kFirst && j == 0 ? weights[p] * x : sum + weights[4 * j + p] * x;
          sum += weights[4 * j + 2 + p] * y;
        }
      }
    }
  }
};

}  // namespace torchdwt::cuda
