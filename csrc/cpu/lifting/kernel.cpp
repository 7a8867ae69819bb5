// Shares a pass between threads.
//
// Threads take whole units when there are enough, and segments of each unit's outermost axis when
// there are not. Every output comes from the same operations either way, so the bits never depend
// on the number of threads.
#include "cpu/lifting/kernel.h"

#include <map>

#include "cpu/batch.h"
#include "cpu/lifting/le_gall.h"
#include "cpu/lifting/rearrange.h"
#include "cpu/lifting/sweep.h"

namespace torchdwt::cpu {
namespace {

constexpr int64_t kCachedBytes = 256 << 10;  // a unit this small is one slab in place
constexpr int64_t kWideRowBytes = 1024;      // a row this wide is a chunk by itself
constexpr int64_t kLargestSlab = 4 << 20;    // bytes

// The innermost batch dim supplies the lanes of the vectors if it is innermost in memory, or if the
// planes are too small to fill vectors themselves. Otherwise a unit is some lines, or one plane.
Units units_of(const Pass& pass, int64_t lanes) {
  constexpr int64_t kWidestRow = 2048, kShortLine = 32, kSmallPlane = 1024, kUnitSize = 16384;
  const int64_t plane = pass.samples() / pass.batch_count(),
                row = plane / pass.axes[0].signal_length;
  if (has_inner_batch(pass)) {
    return {pass, true,
            round_up(ceil_div(pass.rank() == 1 ? kWidestRow : 4 * kWidestRow, row), lanes)};
  }
  if (pass.axes.back().signal_length < kShortLine && plane <= kSmallPlane &&
      !pass.batch_size.empty() && pass.batch_size.back() >= lanes) {
    return {pass, true, round_up(ceil_div(kUnitSize, plane), lanes)};
  }
  return {pass, false, pass.rank() == 1 ? kUnitSize / plane : 1};
}

template <class T>
class LiftingKernel : public Kernel {
 public:
  LiftingKernel(Pass pass, const Loops<T>& loops, int spare_bits, int64_t threads)
      : pass_(std::move(pass)),
        axis_(pass_.axes[0]),
        loops_(loops),
        programs_(pass_, spare_bits),
        units_(units_of(pass_, loops.lanes)),
        sweep_(pass_, programs_, loops_),
        threads_(threads),
        segments_(units_.segments(threads)) {
    const bool lines = sweep_.takes_lines(0, units_.signal(0, {}));
    const bool cached = units_.size() * int64_t{sizeof(T)} <= kCachedBytes;
    one_slab_ = pass_.in_place() && !lines && cached;
    if (lines || one_slab_) segments_ = 1;
    if (pass_.in_place() && !lines && !cached) prepare_chunks();
    Workspace measure;
    worker(measure);
    thread_bytes_ = measure.used();
  }

  int64_t workspace() const override { return threads_ * (thread_bytes_ + moving_bytes_); }

  int64_t table_bytes() const override {
    int64_t bytes = 0;
    for (const Axis& axis : pass_.axes) bytes += axis.instructions.size_bytes();
    for (const auto& [row, chunks] : chunks_) bytes += chunks.rearrangement.table_bytes();
    return bytes;
  }

  void run(const Addresses* addresses, char* memory, const Executor& executor) const override {
    const Pool pool{threads_, executor.pool.fork_join};
    if (chunks_.empty()) return sweep(*addresses, memory, pool);
    if (segments_ > 1) return lift(0, units_.count(), *addresses, memory, pool);
    pool.split(units_.count(), [&](int64_t thread, int64_t begin, int64_t end) {
      lift(begin, end, *addresses, memory + thread * (thread_bytes_ + moving_bytes_), {});
    });
  }

 private:
  // A thread's buffers. In place it also keeps copies of the rows on either side of its segment.
  struct Worker {
    Sweep<T> sweep;
    T *before, *after;
  };
  struct Chunks {
    int64_t slab, rows;  // pairs in a slab, and rows in a chunk
    Rearrangement rearrangement;
  };

  Worker worker(Workspace& workspace) const {
    const int64_t row = chunks_.empty() ? 0 : units_.size() / axis_.signal_length;
    Worker worker{sweep_, workspace.take<T>(2 * axis_.delays * row),
                  workspace.take<T>((axis_.phase + 2) * row)};
    worker.sweep.take_buffers(workspace, units_.lanes(), one_slab_);
    return worker;
  }

  // The last strip of a batch may have narrower rows, and so other chunks.
  void prepare_chunks() {
    const int64_t element = size_of(pass_.dtype), sharing = segments_ > 1 ? threads_ : 1;
    for (const int64_t unit : {int64_t{0}, units_.count() - 1}) {
      const Strided rows = units_.signal(unit, {})[0];
      const int64_t slab = sweep_.outermost().slab_for(rows);
      const int64_t chunk = rows.row_size() * element >= kWideRowBytes ? 1 : slab;
      const Rearrangement rearrangement(rows, element, chunk, pass_.synthesis(), sharing);
      moving_bytes_ =
          std::max(moving_bytes_, round_up(ceil_div(rearrangement.workspace(), sharing), 64));
      chunks_.emplace(rows.row_size(), Chunks{slab, chunk, rearrangement});
    }
  }

  int64_t pairs() const { return ceil_div(axis_.signal_length, 2); }

  // Segment k of `count`, in whole slabs. It may be empty.
  Segment segment(int64_t k, int64_t count, int64_t slab) const {
    const int64_t slabs = ceil_div(pairs(), slab);
    return {k * slabs / count * slab, std::min((k + 1) * slabs / count * slab, pairs()), slab};
  }

  // One sweep from one side to the other. In place, each unit is read whole before it is written.
  void sweep(const Addresses& addresses, char* memory, const Pool& pool) const {
    pool.split(units_.count() * segments_, [&](int64_t thread, int64_t begin, int64_t end) {
      Workspace workspace(memory + thread * thread_bytes_);
      Sweep<T> sweep = worker(workspace).sweep;
      for (int64_t task = begin; task < end; ++task) {
        Parts signal;
        signal.add(units_.signal(task / segments_, addresses));
        const Parts bands = units_.bands(task / segments_, addresses);
        const Parts &in = pass_.synthesis() ? bands : signal,
                    &out = pass_.synthesis() ? signal : bands;
        if (segments_ == 1 && (!one_slab_ || sweep.takes_lines(0, signal.view[0]))) {
          sweep.transform(0, in, out);
          continue;
        }
        const Strided rows = signal.view[0][0];
        const int64_t slab = one_slab_ ? round_up(pairs(), sweep.outermost().granule(rows))
                                       : sweep.outermost().slab_for(rows);
        const Segment own = segment(task % segments_, segments_, slab);
        for (int64_t k = 0; k < signal.view[0].size[0] && own.first < own.last; ++k) {
          sweep.stream(0, Sequence::of(in, k), Sequence::of(out, k), own);
        }
      }
    });
  }

  void lift(int64_t begin, int64_t end, const Addresses& addresses, char* memory,
            const Pool& pool) const {
    for (int64_t unit = begin; unit < end; ++unit) {
      const Strided signal = units_.signal(unit, addresses);
      const Parts bands = units_.bands(unit, addresses);
      for (int64_t k = 0; k < signal.size[0]; ++k)
        lift(signal[k], Sequence::of(bands, k), memory, pool);
    }
  }

  // Two sweeps. One streams every axis, and leaves the outermost one's halves in alternating
  // chunks; the other moves the chunks along their cycles. Synthesis takes them in the opposite
  // order.
  void lift(const Strided& rows, const Sequence& bands, char* memory, const Pool& pool) const {
    const Chunks& plan = chunks_.at(rows.row_size());
    Sequence signal, chunks;
    signal.parts.add(rows);
    for (int k = 0; k < bands.count(); ++k)
      chunks.parts.add(bands.parts.view[k].slice(0, rows.size[0]));
    if (plan.rows > 1) chunks.layout = Sequence::Layout::chunked;
    chunks.chunk = plan.rows;
    const bool synthesis = pass_.synthesis();
    const Sequence &source = synthesis ? chunks : signal, &sink = synthesis ? signal : chunks;

    // Every thread copies the rows beside its segment before any thread writes.
    const auto for_each_segment = [&](bool saving) {
      pool.split(pool.threads, [&](int64_t thread, int64_t, int64_t) {
        Segment own = segment(thread, pool.threads, plan.slab);
        if (own.first >= own.last) return;
        Workspace workspace(memory + thread * thread_bytes_);
        Worker self = worker(workspace);
        Sequence before, after;
        own.before = &before;
        own.after = &after;
        const auto window = self.sweep.outermost().window(own);
        before = margin(source, window.begin, window.own_begin, self.before, saving);
        after = margin(source, window.own_end, window.end, self.after, saving);
        if (!saving) self.sweep.stream(0, source, sink, own);
      });
    };
    char* const spare = memory + pool.threads * thread_bytes_;
    if (synthesis) plan.rearrangement.run(rows, spare, pool);
    if (plan.rows > 1 || pass_.rank() > 1 || !axis_.only_moves()) {
      for_each_segment(true);
      for_each_segment(false);
    }
    if (!synthesis) plan.rearrangement.run(rows, spare, pool);
  }

  // The positions [begin, end) of the extended source, as they lie in `memory` once saved.
  Sequence margin(const Sequence& source, int64_t begin, int64_t end, T* memory, bool save) const {
    const int64_t count = std::max<int64_t>(end - begin, 0);
    int64_t row = 0;
    for (int k = 0; k < source.count(); ++k) row += source.parts.view[k].row_size();
    Sequence saved;
    saved.origin = begin;
    for (int k = 0; k < source.count(); ++k) {
      saved.parts.add(source.parts.view[k].like(memory, sizeof(T), count, row * sizeof(T)));
      memory += count ? source.parts.view[k].row_size() : 0;
    }
    if (save)
      copy_extended(loops_, saved, source, begin, end, axis_.mode,
                    axis_.extended_length(pass_.synthesis()));
    return saved;
  }

  const Pass pass_;
  const Axis& axis_;  // the outermost
  const Loops<T> loops_;
  const Programs<T> programs_;
  const Units units_;
  const Sweep<T> sweep_;  // without buffers: each thread takes a copy
  const int64_t threads_;
  int64_t segments_;  // of each unit
  bool one_slab_;
  std::map<int64_t, Chunks> chunks_;  // by the size of a row; empty unless it takes two sweeps
  int64_t thread_bytes_, moving_bytes_ = 0;
};

}  // namespace

bool lifting_fuses(const Pass& pass) {
  // Integer synthesis takes the inner axis first, so it would read rows that it had overwritten.
  if (is_integer(pass.dtype) && pass.synthesis() && pass.in_place()) return false;
  if (pass.samples() < 1 << 14) return true;
  const Axis& outer = pass.axes[0];
  const int64_t lanes = std::clamp<int64_t>(pass.signal.axis_stride[pass.rank() - 1], 1, 16);
  const int64_t row = pass.samples() / pass.batch_count() / outer.signal_length * lanes;
  if (row < 16 && outer.signal_length > 256) return false;  // rows too narrow for vectors
  // A slab holds 16 rows of the outermost axis, and three more for each delay.
  return row * std::max<int64_t>(size_of(pass.dtype), 4) * (16 + 3 * outer.delays) <= kLargestSlab;
}

std::unique_ptr<Kernel> prepare_lifting(Pass pass, int64_t threads) {
  const auto narrow = [](const Axis& axis) { return is_le_gall(std::span(axis.instructions)); };
  if (pass.dtype == DType::int32 && std::ranges::all_of(pass.axes, narrow)) {
    return std::make_unique<LiftingKernel<uint32_t>>(std::move(pass), loops_for<uint32_t>(), 0,
                                                     threads);
  }
  return visit(pass.dtype, [&](auto stored) -> std::unique_ptr<Kernel> {
    using Stored = decltype(stored);
    return std::make_unique<LiftingKernel<Compute<Stored>>>(std::move(pass), loops_for<Stored>(),
                                                            kSpareBits<Stored>, threads);
  });
}

}  // namespace torchdwt::cpu
