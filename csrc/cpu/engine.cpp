// Shares a pass between threads.
//
// Threads take whole units when there are enough, and stretches of each unit's outermost axis when
// there are not. Every output comes from the same operations either way, so the bits never depend
// on the number of threads.
#include "cpu/engine.h"

#include <numeric>

#include "cpu/haar.h"
#include "cpu/rearrange.h"
#include "cpu/sweep.h"
#include "cpu/units.h"

namespace torchdwt::cpu {
namespace {

constexpr int64_t kCachedBytes = 256 << 10;  // a unit this small is one slab in place
constexpr int64_t kWideRowBytes = 1024;      // a row this wide is a chunk by itself

template <class T>
class Engine {
 public:
  Engine(const Plan<T>& plan, const Pool& pool)
      : plan_(plan),
        pass_(plan.pass),
        axis_(pass_.axes[0]),
        units_(pass_, plan.loops.lanes),
        pool_(pool.sized_for(units_.count() * units_.size())) {}

  void run() const {
    const bool in_place = pass_.bands.empty();
    if (Sweep<T>(plan_).takes_lines(0, units_.signal(0)) ||
        (in_place && units_.size() * int64_t{sizeof(T)} <= kCachedBytes)) {
      return sweep(1, in_place);
    }
    if (!in_place) return sweep(stretches_per_unit(), false);
    if (stretches_per_unit() == 1) {
      return pool_.split(units_.count(), [&](int64_t begin, int64_t end) { lift(begin, end, {}); });
    }
    lift(0, units_.count(), pool_);
  }

 private:
  int64_t pairs() const { return ceil_div(axis_.output_length(pass_.synthesis), 2); }

  int64_t stretches_per_unit() const {
    if (units_.count() >= 8 * pool_.threads) return 1;
    return pool_.threads / std::gcd(pool_.threads, units_.count());
  }

  // Stretch k of `count`, in whole slabs. It may be empty.
  Stretch stretch(int64_t k, int64_t count, int64_t slab) const {
    const int64_t slabs = ceil_div(pairs(), slab);
    return {k * slabs / count * slab, std::min((k + 1) * slabs / count * slab, pairs()), slab};
  }

  // One sweep from one side to the other. If they alias, each unit is read whole before it is
  // written.
  void sweep(int64_t stretches, bool aliased) const {
    pool_.split(units_.count() * stretches, [&](int64_t begin, int64_t end) {
      Sweep<T> sweep(plan_);
      for (int64_t task = begin; task < end; ++task) {
        Parts signal;
        signal.add(units_.signal(task / stretches));
        const Parts bands = units_.bands(task / stretches);
        const Parts &in = pass_.synthesis ? bands : signal, &out = pass_.synthesis ? signal : bands;
        if (stretches == 1 && (!aliased || sweep.takes_lines(0, signal.box[0]))) {
          sweep.transform(0, in, out);
          continue;
        }
        const Box rows = signal.box[0][0];
        const int64_t slab = aliased ? round_up(pairs(), sweep.outermost().granule(rows))
                                     : sweep.outermost().slab_for(rows, Sweep<T>::kSlabBytes);
        const Stretch own = stretch(task % stretches, stretches, slab);
        for (int64_t k = 0; k < signal.box[0].size[0] && own.first < own.last; ++k) {
          sweep.stream(0, Sequence::of(in, k), Sequence::of(out, k), own);
        }
      }
    });
  }

  // A thread's buffers for lifting in place.
  struct Worker {
    explicit Worker(const Plan<T>& plan) : sweep(plan) {}
    Sweep<T> sweep;
    Scratch scratch[2];
    Sequence before, after;
  };

  void lift(int64_t begin, int64_t end, const Pool& pool) const {
    std::vector<std::unique_ptr<Worker>> workers(pool.threads);
    for (auto& worker : workers) worker = std::make_unique<Worker>(plan_);
    for (int64_t unit = begin; unit < end; ++unit) {
      const Box signal = units_.signal(unit);
      const Parts bands = units_.bands(unit);
      for (int64_t k = 0; k < signal.size[0]; ++k)
        lift(signal[k], Sequence::of(bands, k), workers, pool);
    }
  }

  // Two sweeps. One streams every axis, and leaves the outermost one's halves in alternating
  // chunks; the other moves the chunks along their cycles. Synthesis takes them in the opposite
  // order.
  void lift(const Box& rows, const Sequence& bands, std::vector<std::unique_ptr<Worker>>& workers,
            const Pool& pool) const {
    const int64_t element = size_of(pass_.dtype);
    const int64_t slab = workers[0]->sweep.outermost().slab_for(rows, Sweep<T>::kSlabBytes);
    const int64_t chunk = rows.row_size() * element >= kWideRowBytes ? 1 : slab;
    Sequence signal, chunks;
    signal.parts.add(rows);
    for (int k = 0; k < bands.count(); ++k)
      chunks.parts.add(bands.parts.box[k].slice(0, rows.size[0]));
    if (chunk > 1) chunks.layout = Sequence::Layout::chunked, chunks.chunk = chunk;
    const Sequence &source = pass_.synthesis ? chunks : signal,
                   &sink = pass_.synthesis ? signal : chunks;

    const auto for_each_stretch = [&](auto&& work) {
      pool.split(pool.threads, [&](int64_t begin, int64_t end) {
        for (int64_t k = begin; k < end; ++k) {
          Stretch own = stretch(k, pool.threads, slab);
          own.before = &workers[k]->before, own.after = &workers[k]->after;
          if (own.first < own.last) work(*workers[k], own);
        }
      });
    };
    if (pass_.synthesis) rearrange(rows, element, chunk, true, pool);
    if (chunk > 1 || pass_.rank() > 1 || !axis_.only_moves()) {
      for_each_stretch([&](Worker& worker, const Stretch& own) {
        const auto w = worker.sweep.outermost().window(own);
        worker.before = save(source, w.begin, w.own_begin, worker.scratch[0]);
        worker.after = save(source, w.own_end, w.end, worker.scratch[1]);
      });
      for_each_stretch(
          [&](Worker& worker, const Stretch& own) { worker.sweep.stream(0, source, sink, own); });
    }
    if (!pass_.synthesis) rearrange(rows, element, chunk, false, pool);
  }

  // A copy of the positions [begin, end) of the extended source.
  Sequence save(const Sequence& source, int64_t begin, int64_t end, Scratch& scratch) const {
    const int64_t count = std::max<int64_t>(end - begin, 0);
    int64_t row = 0;
    for (int k = 0; k < source.count(); ++k) row += source.parts.box[k].row_size();
    T* memory = scratch.get<T>(count * row);
    Sequence saved;
    saved.origin = begin;
    for (int k = 0; k < source.count(); ++k) {
      saved.parts.add(source.parts.box[k].like(memory, sizeof(T), count, row * sizeof(T)));
      memory += count ? source.parts.box[k].row_size() : 0;
    }
    copy_extended(plan_.loops, saved, source, begin, end, axis_.mode,
                  axis_.extended_length(pass_.synthesis));
    return saved;
  }

  const Plan<T>& plan_;
  const Pass& pass_;
  const Axis& axis_;  // the outermost
  const Units units_;
  const Pool pool_;
};

}  // namespace

void run(const Pass& pass, const Pool& pool) {
  visit(pass.dtype, [&](auto stored) {
    using Stored = decltype(stored);
    using T = Compute<Stored>;
    if (is_haar_2d(pass)) return run_haar_2d(pass, loops_for<Stored>().haar, pool);
    Plan<T> plan{pass, loops_for<Stored>(), kSpareBits<Stored>, {}};
    for (int k = 0; k < pass.rank(); ++k) plan.instructions[k] = pass.axes[k].instructions_as<T>();
    Engine<T>(plan, pool).run();
  });
}

void run(const Fold& fold, const Pool& pool) {
  const Axis& axis = fold.lines.axes[0];
  const int64_t after = axis.signal_length - fold.before - fold.length;
  const Units units(fold.lines, 1);
  visit(fold.lines.dtype, [&](auto stored) {
    pool.split(units.count(), [&](int64_t begin, int64_t end) {
      for (int64_t unit = begin; unit < end; ++unit) {
        const Box box = units.signal(unit);
        for (int64_t line = 0; line < box.size[0] * box.size[2]; ++line) {
          char* first = box.data + line / box.size[2] * box.stride[0] +
                        fold.before * box.stride[1] + line % box.size[2] * box.stride[2];
          fold_line(reinterpret_cast<decltype(stored)*>(first), fold.lines.signal.axis_stride[0],
                    axis.mode, fold.before, fold.length, after);
        }
      }
    });
  });
}

}  // namespace torchdwt::cpu
