#include "cpu/rearrange.h"

#include <vector>

#include "core/cycles.h"

namespace torchdwt::cpu {
namespace {

template <class Bits>
void move_elements(const RowCopy& rows, int64_t row) {
  for (int64_t k = 0; k < rows.columns; ++k) {
    memcpy(rows.to + row * rows.to_row + k * rows.to_column,
           rows.from + row * rows.from_row + k * rows.from_column, sizeof(Bits));
  }
}

class Mover {
 public:
  Mover(const Box& rows, int64_t element, int64_t chunk, const Pool& pool)
      : rows_(rows), element_(element), chunk_(chunk), pool_(pool) {}

  // Chunk i takes the place of chunk source_of(i), for the first `count` chunks.
  void follow_cycles(int64_t count, bool inverse) const {
    const int64_t longest =
        pool_.threads == 1 ? count : std::max<int64_t>(count / pool_.threads / 4, 32);
    const auto cycles = cycles_of(count, inverse, longest);
    const auto& runs = cycles->runs;
    Scratch heads;
    for (int64_t k = 0; k < cycles->cut; ++k)
      move(spare(heads, cycles->cut, k), chunk(runs[k].first));
    // Runs are dealt out in turn, because the long ones come first.
    pool_.split(pool_.threads, [&](int64_t begin, int64_t end) {
      Scratch own;
      for (int64_t thread = begin; thread < end; ++thread) {
        for (int64_t k = thread; k < static_cast<int64_t>(runs.size()); k += pool_.threads) {
          const bool cut = k < cycles->cut;
          const Box head = cut ? spare(heads, cycles->cut, runs[k].next) : spare(own, 1, 0);
          int64_t slot = runs[k].first;
          if (!cut) move(head, chunk(slot));
          for (int64_t step = 1; step < runs[k].length; ++step) {
            const int64_t source = source_of(slot, count, inverse);
            move(chunk(slot), chunk(source));
            slot = source;
          }
          move(chunk(slot), head);
        }
      }
    });
  }

  // Exchanges the `count` chunks from row `first` with the `extra` rows after them, or undoes that.
  // Each thread slides a piece; the chunk that its neighbour would overwrite is saved first.
  void rotate(int64_t first, int64_t count, int64_t extra, bool inverse) const {
    const int64_t pieces = std::min(pool_.threads, count), end = first + count * chunk_;
    const auto at = [&](int64_t k, bool slid) {  // counted in the direction of travel
      const int64_t index = inverse ? count - 1 - k : k;
      return rows_.slice(first + index * chunk_ + (slid != inverse ? extra : 0), chunk_);
    };
    Scratch saved;
    const Box leftover = spare(saved, pieces + 1, pieces).slice(0, extra);
    move(leftover, rows_.slice(inverse ? first : end, extra));
    for (int64_t p = 0; p < pieces; ++p)
      move(spare(saved, pieces + 1, p), at(p * count / pieces, false));
    pool_.split(pieces, [&](int64_t begin, int64_t stop) {
      Scratch own;
      for (int64_t p = begin; p < stop; ++p) {
        const int64_t tail = p * count / pieces;
        for (int64_t k = (p + 1) * count / pieces - 1; k > tail; --k) {
          move(spare(own, 1, 0), at(k, false));
          move(at(k, true), spare(own, 1, 0));
        }
        move(at(tail, true), spare(saved, pieces + 1, p));
      }
    });
    move(rows_.slice(inverse ? end : first, extra), leftover);
  }

 private:
  Box chunk(int64_t index) const { return rows_.slice(index * chunk_, chunk_); }

  // Chunk `index` of `count` in scratch.
  Box spare(Scratch& scratch, int64_t count, int64_t index) const {
    const int64_t pitch = rows_.row_size() * element_;
    char* memory = scratch.get<char>(count * chunk_ * pitch);
    return rows_.like(memory + index * chunk_ * pitch, element_, chunk_, pitch);
  }

  void move(const Box& to, const Box& from) const {
    for_each_plane(to, from, [&](const RowCopy& rows) {
      for (int64_t row = 0; row < rows.rows; ++row) {
        if (rows.to_column == element_ && rows.from_column == element_) {
          memcpy(rows.to + row * rows.to_row, rows.from + row * rows.from_row,
                 rows.columns * element_);
          continue;
        }
        switch (element_) {
          case 1: move_elements<uint8_t>(rows, row); break;
          case 2: move_elements<uint16_t>(rows, row); break;
          case 4: move_elements<uint32_t>(rows, row); break;
          default: move_elements<uint64_t>(rows, row);
        }
      }
    });
  }

  const Box rows_;
  const int64_t element_, chunk_;
  const Pool& pool_;
};

}  // namespace

void rearrange(const Box& rows, int64_t element, int64_t chunk, bool inverse, const Pool& pool) {
  const Mover mover(rows, element, chunk, pool);
  const int64_t n = rows.size[0], pairs = n / (2 * chunk);
  if (chunk == 1) return mover.follow_cycles(n, inverse);
  if (pairs == 0) return;
  // The even rows of the last, short pair of chunks belong before all the odd chunks.
  const int64_t extra = (n - 2 * pairs * chunk + 1) / 2;
  if (extra && inverse) mover.rotate(pairs * chunk, pairs, extra, true);
  mover.follow_cycles(2 * pairs, inverse);
  if (extra && !inverse) mover.rotate(pairs * chunk, pairs, extra, false);
}

}  // namespace torchdwt::cpu
