// The tile of the kernels that lift: pieces of some lines in shared memory, and how a block moves
// them in and out.
//
// Each line of the tile has `team` threads. The one of rank r moves slots r, r + team, r + 2 team
// and so on. A team is even, so a thread keeps to one parity, which is one band, and its addresses
// advance by addition. Accesses are single elements, which any stride and any address allow; they
// coalesce because threads are numbered in the order of memory: lanes, then ranks, then lines.
//
// The even and the odd slots are kept apart, which is the paper's chunk generation.
#pragma once

#include "cuda/launch.cuh"

namespace torchdwt::cuda {

// What holds a sample in a tile and in a register.
template <class Stored>
using Register = std::conditional_t<!std::is_integral_v<Stored>, Compute<Stored>,
                                    std::conditional_t<sizeof(Stored) == 8, int64_t, int32_t>>;

inline int64_t register_size(DType dtype) { return std::max<int64_t>(size_of(dtype), 4); }

// The pairs that a thread lifts. One more than a power of two avoids bank conflicts, and lets a
// tile hold a power of two and its halos.
template <class T>
constexpr int kPairsPerThread = sizeof(T) == 4 ? 17 : 9;

inline int pairs_per_thread(DType dtype) {
  return register_size(dtype) == 4 ? kPairsPerThread<float> : kPairsPerThread<double>;
}

struct LineTile {
  LineTile() = default;

  // `lanes` lines lie side by side in memory. The tile takes as many such groups as fit in a block,
  // but no more than `most_lines` needs.
  LineTile(DType dtype, int64_t lanes, int64_t team, int64_t most_lines)
      : by_lanes(lanes), by_team(team) {
    const int64_t size = register_size(dtype);
    lines =
        static_cast<int>(lanes * std::min(kThreads / (lanes * team), ceil_div(most_lines, lanes)));
    // The lanes of a warp start `skew` banks apart, and its ranks fill the banks in between.
    const int64_t skew = std::max<int64_t>(128 / size / std::bit_ceil<uint64_t>(lanes), 1);
    const auto odd_multiple = [](int64_t n, int64_t of) { return (ceil_div(n, of) | 1) * of; };
    const int64_t pairs = pairs_per_thread(dtype) * team;
    pitch = static_cast<int>(lanes == 1 ? pairs : odd_multiple(pairs, team < 2 * skew ? 1 : skew));
    odd_slots = static_cast<int>(odd_multiple(lines * pitch, std::max<int64_t>(skew / 2, 1)));
    bytes = static_cast<int>((2 * kThreads + 2 * odd_slots) * size);
  }

  Divisor by_lanes, by_team;
  int lines;
  int pitch;      // from one line's slots to the next one's
  int odd_slots;  // from an even slot to its partner
  int bytes;      // of shared memory, which starts with the mailboxes of steps.cuh

  TORCHDWT_INLINE int lanes() const { return by_lanes.value; }
  TORCHDWT_INLINE int team() const { return by_team.value; }
  int threads() const { return lines * team(); }
};

// A thread's part in a tile.
template <class Stored>
class TileThread {
 public:
  using T = Register<Stored>;
  static constexpr int kSlots = 2 * kPairsPerThread<T>;
  struct Loaded {
    // Widening a half here would wait for its load before starting the next. A load widens an
    // integer by itself.
    std::conditional_t<std::is_integral_v<Stored>, T, Stored> at[kSlots];
  };

  __device__ __forceinline__ explicit TileThread(const LineTile& tile) : tile(tile) {
    uint32_t index = threadIdx.x;
    const int lane = take(index, tile.by_lanes);
    rank = take(index, tile.by_team);
    line = index * tile.lanes() + lane;
  }

  const LineTile& tile;
  int line, rank;

  // How many of the first n slots are this thread's.
  __device__ __forceinline__ int share(int n) const {
    return tile.by_team.quotient(n + tile.team() - 1 - rank);
  }
  __device__ __forceinline__ T* mailboxes() const { return reinterpret_cast<T*>(shared_memory); }
  __device__ __forceinline__ T* slot(int index) const {
    return mailboxes() + 2 * kThreads + line * tile.pitch + (index & 1) * tile.odd_slots +
           (index >> 1);
  }

  __device__ __forceinline__ void put(int index, Stored sample) const {
    write<T>(slot(index), widen(sample));
  }

  // Starts `count` loads, `step` apart; nothing waits for them until fill(). From load `split` on
  // they lie `gap` further, which skips a chunk of the other band.
  __device__ __forceinline__ Loaded load(const Stored* from, int64_t step, int count, int split = 0,
                                         int64_t gap = 0) const {
    // Without the zeros, a skipped load would keep its register's old value alive, and so the
    // register busy, all round the caller's loop.
    Loaded loaded{};
    const char* address = reinterpret_cast<const char*>(from);
    const int64_t leap = (step + gap) * sizeof(Stored);
    step *= sizeof(Stored);
    TORCHDWT_UNROLL for (int k = 0; k < kSlots; ++k) {
      if (k < count) loaded.at[k] = read(reinterpret_cast<const Stored*>(address));
      address += k + 1 == split ? leap : step;
    }
    return loaded;
  }

  // Puts what was loaded into slot `first` and this thread's following ones.
  __device__ __forceinline__ void fill(int first, int count, const Loaded& loaded) const {
    T* to = slot(first);
    TORCHDWT_UNROLL for (int k = 0; k < kSlots; ++k) {
      if (k < count) write<T>(to, widen(loaded.at[k]));
      to += tile.team() / 2;
    }
  }

  __device__ __forceinline__ void store(int first, int count, Stored* to, int64_t step,
                                        T gain = 1) const {
    const T* from = slot(first);
#pragma unroll 8
    for (int k = 0; k < count; ++k) {
      write(to, narrow<Stored>(gain * read(from)));
      from += tile.team() / 2;
      to += step;
    }
  }
};

}  // namespace torchdwt::cuda
