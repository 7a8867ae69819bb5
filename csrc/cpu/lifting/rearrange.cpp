#include "cpu/lifting/rearrange.h"

namespace torchdwt::cpu {
namespace {

template <class Bits>
void move_elements(const RowCopy& rows, int64_t row) {
  for (int64_t k = 0; k < rows.columns; ++k) {
    memcpy(rows.to + row * rows.to_row + k * rows.to_column,
           rows.from + row * rows.from_row + k * rows.from_column, sizeof(Bits));
  }
}

}  // namespace

// The workspace is a row of spare chunks: one for each thread, and then those that are saved first.
class Rearrangement::Mover {
 public:
  Mover(const Rearrangement& plan, const Strided& rows, char* workspace, const Pool& pool)
      : plan_(plan),
        rows_(rows),
        element_(plan.element_),
        chunk_(plan.chunk_),
        workspace_(workspace),
        pool_(pool) {}

  // Chunk i takes the place of chunk source_of(i).
  void follow_cycles() const {
    const std::vector<Run>& runs = plan_.cycles_->runs;
    const int64_t cut = plan_.cycles_->cut;
    for (int64_t k = 0; k < cut; ++k) move(saved(k), chunk(runs[k].first));
    // Runs are dealt out in turn, because the long ones come first.
    pool_.split(pool_.threads, [&](int64_t thread, int64_t, int64_t) {
      for (int64_t k = thread; k < std::ssize(runs); k += pool_.threads) {
        const Strided head = k < cut ? saved(runs[k].next) : spare(thread);
        int64_t place = runs[k].first;
        if (k >= cut) move(head, chunk(place));
        for (int64_t step = 1; step < runs[k].length; ++step) {
          const int64_t source = source_of(place, plan_.count_, plan_.inverse_);
          move(chunk(place), chunk(source));
          place = source;
        }
        move(chunk(place), head);
      }
    });
  }

  // Exchanges the odd chunks with the extra rows after them, or undoes that. Each thread slides a
  // piece; the chunk that its neighbour would overwrite is saved first.
  void rotate() const {
    const int64_t count = plan_.count_ / 2, extra = plan_.extra_, first = count * chunk_;
    const int64_t pieces = std::min(pool_.threads, count), end = 2 * first;
    const bool inverse = plan_.inverse_;
    const auto at = [&](int64_t k, bool slid) {  // counted in the direction of travel
      const int64_t index = inverse ? count - 1 - k : k;
      return rows_.slice(first + index * chunk_ + (slid != inverse ? extra : 0), chunk_);
    };
    const Strided leftover = saved(pieces).slice(0, extra);
    move(leftover, rows_.slice(inverse ? first : end, extra));
    for (int64_t p = 0; p < pieces; ++p) move(saved(p), at(p * count / pieces, false));
    pool_.split(pieces, [&](int64_t p, int64_t, int64_t) {
      const int64_t tail = p * count / pieces;
      for (int64_t k = (p + 1) * count / pieces - 1; k > tail; --k) {
        move(spare(p), at(k, false));
        move(at(k, true), spare(p));
      }
      move(at(tail, true), saved(p));
    });
    move(rows_.slice(inverse ? end : first, extra), leftover);
  }

 private:
  Strided chunk(int64_t index) const { return rows_.slice(index * chunk_, chunk_); }
  Strided spare(int64_t index) const {
    return rows_.like(workspace_ + index * plan_.chunk_bytes_, element_, chunk_,
                      rows_.row_size() * element_);
  }
  Strided saved(int64_t index) const { return spare(pool_.threads + index); }

  void move(const Strided& to, const Strided& from) const {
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

  const Rearrangement& plan_;
  const Strided rows_;
  const int64_t element_, chunk_;
  char* const workspace_;
  const Pool& pool_;
};

Rearrangement::Rearrangement(const Strided& rows, int64_t element, int64_t chunk, bool inverse,
                             int64_t threads)
    : element_(element),
      chunk_(chunk),
      chunk_bytes_(round_up(chunk * rows.row_size() * element, 64)),
      inverse_(inverse),
      threads_(threads),
      count_(chunk == 1 ? rows.size[0] : rows.size[0] / (2 * chunk) * 2),
      extra_(count_ ? (rows.size[0] - count_ * chunk + 1) / 2 : 0),
      cycles_(cycles_of(count_, inverse,
                        threads == 1 ? count_ : std::max<int64_t>(count_ / threads / 4, 32))) {}

int64_t Rearrangement::workspace() const {
  return (threads_ + std::max(cycles_->cut, extra_ ? threads_ + 1 : 0)) * chunk_bytes_;
}

void Rearrangement::run(const Strided& rows, char* workspace, const Pool& pool) const {
  const Mover mover(*this, rows, workspace, pool);
  if (extra_ && inverse_) mover.rotate();
  mover.follow_cycles();
  if (extra_ && !inverse_) mover.rotate();
}

}  // namespace torchdwt::cpu
