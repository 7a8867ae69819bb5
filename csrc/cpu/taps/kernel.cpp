// All the axes of a pass in one sweep over memory.
//
// The outermost axis makes a slab of rows at a time, and the inner axes finish each slab while it
// is in cache. A slab depends only on the input, so threads can take any of them.
#include "cpu/taps/kernel.h"

#include <optional>

#include "cpu/batch.h"
#include "cpu/taps/across.h"
#include "cpu/taps/along.h"

namespace torchdwt::cpu {
namespace {

constexpr int64_t kSlabBytes = 24 << 10;
constexpr int64_t kLargestBuffer = 4 << 20;  // bytes, of a slab or of a unit's dense copy

int64_t longer_side(const Axis& axis) {
  return std::max(axis.signal_length, axis.coefficient_length + 1);
}

// The elements in one row of `axis`, or with -1 in a whole plane, whichever side is larger.
int64_t row_size(const Pass& pass, int axis) {
  int64_t size = 1;
  for (int k = axis + 1; k < pass.rank(); ++k) size *= longer_side(pass.axes[k]);
  return size;
}

// Where the vectors run, and which sides must be copied to make that possible.
struct Strategy {
  explicit Strategy(const Pass& pass) {
    constexpr int64_t kShortLine = 48, kSmallPlane = 2048, kFewestLanes = 4, kWholeVectors = 32;
    const int64_t inner = pass.batch_size.empty() ? 1 : pass.batch_size.back();
    const int64_t plane = row_size(pass, -1), element = std::max<int64_t>(size_of(pass.dtype), 4);
    const bool correlation = pass.action == Action::correlation;
    in_lanes = has_inner_batch(pass);
    if (!in_lanes && pass.axes.back().signal_length < kShortLine && plane <= kSmallPlane &&
        inner >= 16) {
      // Lines this short are nearly all edge, so the planes are transposed into the lanes.
      in_lanes = copy_signal = copy_bands = true;
      along = false;
      strip = round_up(2 * kSlabBytes / element / plane + 1, kWholeVectors);
      one_slab = true;
      return;
    }
    along = !in_lanes || inner < kFewestLanes;
    const int64_t widest = pass.rank() == 1 ? 2048 : 16384 / row_size(pass, 0);
    strip = in_lanes           ? round_up(widest + !widest, kWholeVectors)
            : pass.rank() == 1 ? 16384 / plane
                               : 1;
    if (along && pass.rank() == 1) return;  // lines are gathered from any strides

    const auto needs_copy = [&](const Array& array) {
      const int64_t stride =
          in_lanes ? array.batch_stride.back() : array.axis_stride[pass.rank() - 1];
      const bool converted = correlation && (array.gain != 1 || size_of(pass.dtype) < 4);
      return !array.missing() && (converted || stride != 1);
    };
    copy_signal = !pass.synthesis() && needs_copy(pass.signal);
    copy_bands = pass.action != Action::analysis && std::ranges::any_of(pass.bands, needs_copy);
    if (!copy_signal && !copy_bands) return;
    const int64_t most = kLargestBuffer / element / plane;
    fits = most >= (in_lanes ? std::min<int64_t>(inner, 16) : 1);
    if (fits) strip = std::min(strip, most);
    if (!fits) copy_signal = copy_bands = false;
    along |= !fits;
  }

  bool in_lanes;  // the innermost batch dim fills the lanes
  bool along;     // on the innermost axis, vectors run along the lines
  int64_t strip;  // entries of that batch dim in a unit
  bool copy_signal = false, copy_bands = false;
  bool one_slab = false;  // the unit is in cache already
  bool fits = true;       // or else a copy was wanted, but would be too large
};

Strided with_group(const Strided& view) {
  Strided result = view;
  ++result.rank;
  result.size[0] = 1;
  std::copy_n(view.size, Strided::kMaxRank - 1, result.size + 1);
  std::copy_n(view.stride, Strided::kMaxRank - 1, result.stride + 1);
  return result;
}

bool all_missing(const Parts& parts) {
  return std::ranges::none_of(parts.view, parts.view + parts.count, &Strided::data);
}

// Every `step`-th row of a view [group, rows, ...], from `first` on.
Strided every(Strided view, int64_t first, int64_t step) {
  if (view.data) view.data += first * view.stride[1];
  view.size[1] = ceil_div(view.size[1] - first, step);
  view.stride[1] *= step;
  return view;
}

template <class T>
class FilterKernel : public Kernel {
 public:
  FilterKernel(Pass pass, const Loops<T>& loops, int64_t threads)
      : pass_(std::move(pass)),
        loops_(loops),
        strategy_(pass_),
        units_(pass_, strategy_.in_lanes, strategy_.strip),
        threads_(threads) {
    for (int k = 0; k < pass_.rank(); ++k) {
      const Axis& axis = pass_.axes[k];
      forms_[k].emplace(axis, pass_.synthesis());
      taps_[k].assign(axis.taps.values.begin(), axis.taps.values.end());
      most_terms_ = std::max<int64_t>(most_terms_, forms_[k]->terms.size());
      if (strategy_.along && k == pass_.rank() - 1) {
        along_.emplace(loops_, *forms_[k], pass_.synthesis(), k == 0);
        break;
      }
      across_[k].emplace(loops_, *forms_[k]);
      most_terms_ = std::max(most_terms_, across_[k]->most_terms());
      const int64_t step_size = 2 * row_size(pass_, k) * units_.lanes();
      const int64_t steps = forms_[k]->steps(), fit = kSlabBytes / sizeof(T) / step_size;
      slab_steps_[k] = strategy_.one_slab ? steps : std::clamp<int64_t>(fit, 1, steps);
      slab_size_[k] = slab_steps_[k] * step_size;
    }
    Workspace measure;
    take_buffers(measure);
    thread_bytes_ = measure.used();
  }

  int64_t workspace() const override { return threads_ * thread_bytes_; }

  int64_t table_bytes() const override {
    int64_t bytes = along_ ? along_->table_bytes() : 0;
    for (int k = 0; k < pass_.rank(); ++k) {
      if (across_[k]) bytes += across_[k]->table_bytes();
      bytes += 2 * pass_.axes[k].taps.length * (sizeof(T) + sizeof(Polyphase::Term));
    }
    return bytes;
  }

  void run(const Addresses* addresses, char* memory, const Executor& executor) const override {
    const bool copies = strategy_.copy_signal || strategy_.copy_bands;
    const int64_t segments = copies ? 1 : units_.segments(threads_);
    const auto work = [&](int64_t thread, int64_t begin, int64_t end) {
      Workspace workspace(memory + thread * thread_bytes_);
      Buffers buffers = take_buffers(workspace);
      Prefetcher prefetcher;
      const int64_t sums = buffers.gradient ? 2 * pass_.axes[0].taps.length : 0;
      T* const row = reinterpret_cast<T*>(addresses->taps[0]) + thread * sums;
      for (int k = 0; k < pass_.rank(); ++k) {
        const T* tensor = k ? reinterpret_cast<T*>(addresses->taps[k]) : row;
        buffers.filters[k] = {tensor ? tensor : taps_[k].data(), buffers.gradient, buffers.terms,
                              &prefetcher};
      }
      std::fill_n(buffers.gradient, sums, 0);
      for (int64_t task = begin; task < end; ++task) {
        run_unit(task / segments, {task % segments, segments}, *addresses, buffers);
      }
      for (int64_t k = 0; k < sums; ++k) row[k] += static_cast<T>(buffers.gradient[k]);
    };
    Pool{threads_, executor.pool.fork_join}.split(units_.count() * segments, work);
  }

 private:
  struct Buffers {
    Term<T>* terms;
    double* gradient;
    T *signal, *bands;  // a unit's dense copies
    T* slabs[kMaxAxes];
    typename AlongLines<T>::Buffers lines;
    Filter<T> filters[kMaxAxes];
  };
  // One of `count` equal shares of the outermost axis.
  struct Share {
    int64_t index = 0, count = 1;
  };

  Buffers take_buffers(Workspace& workspace) const {
    Buffers buffers{};
    const int64_t unit = row_size(pass_, -1) * units_.lanes();
    buffers.terms = workspace.take<Term<T>>(most_terms_);
    if (pass_.action == Action::correlation)
      buffers.gradient = workspace.take<double>(2 * pass_.axes[0].taps.length);
    if (strategy_.copy_signal) buffers.signal = workspace.take<T>(unit);
    if (strategy_.copy_bands) buffers.bands = workspace.take<T>(unit);
    for (int k = 0; k < pass_.rank(); ++k) buffers.slabs[k] = workspace.take<T>(slab_size_[k]);
    if (along_) buffers.lines = along_->take_buffers(workspace);
    return buffers;
  }

  // Views like `parts`, each of `rows` dense rows, that follow one another in `memory`.
  static Parts dense_like(const Parts& parts, T* memory, int64_t rows) {
    Parts dense;
    for (int k = 0; k < parts.count; ++k) {
      const Strided& view = parts.view[k];
      dense.add(
          view.like(view.data ? memory : nullptr, sizeof(T), rows, view.row_size() * sizeof(T)));
      memory += rows * view.row_size();
    }
    return dense;
  }

  void copy_parts(const Parts& to, const Parts& from) const {
    for (int k = 0; k < to.count; ++k) copy(loops_, to.view[k], from.view[k]);
  }

  void run_unit(int64_t unit, Share share, const Addresses& addresses,
                const Buffers& buffers) const {
    Parts signal;
    signal.add(units_.signal(unit, addresses));
    const Parts bands = units_.bands(unit, addresses);
    const bool synthesis = pass_.synthesis();
    if (!strategy_.copy_signal && !strategy_.copy_bands) {
      return filter(0, synthesis ? bands : signal, synthesis ? signal : bands, share, buffers);
    }
    const Parts own_signal = strategy_.copy_signal ? dense_like(signal, buffers.signal, 1) : signal;
    const Parts own_bands = strategy_.copy_bands ? dense_like(bands, buffers.bands, 1) : bands;
    if (strategy_.copy_signal && !synthesis) copy_parts(own_signal, signal);
    if (strategy_.copy_bands && pass_.action != Action::analysis) copy_parts(own_bands, bands);
    // This unit's output is wanted first, and then the next unit's input.
    Prefetcher& prefetcher = *buffers.filters[0].prefetcher;
    prefetcher.clear();
    for (int k = 0; k < (synthesis ? bands : signal).count; ++k)
      fetch_planes(prefetcher, (synthesis ? bands : signal).view[k], 1);
    for (int k = 0; k < (synthesis ? signal : bands).count; ++k)
      fetch_planes(prefetcher, (synthesis ? signal : bands).view[k], 0);
    filter(0, synthesis ? own_bands : own_signal, synthesis ? own_signal : own_bands, share,
           buffers);
    if (strategy_.copy_signal && synthesis) copy_parts(signal, own_signal);
    if (strategy_.copy_bands && pass_.action == Action::analysis) copy_parts(bands, own_bands);
  }

  // The planes that fill the lanes of a unit, or with `ahead` of 1, as many after those.
  void fetch_planes(Prefetcher& prefetcher, const Strided& view, int64_t ahead) const {
    const int64_t bytes = view.size[view.rank - 1] * view.stride[view.rank - 1];
    if (bytes <= 2 * view.row_size() * loops_.stored_bytes)
      prefetcher.add(view.data, ahead * bytes, bytes);
  }

  // The output of the steps [begin, end), and then the rows that the next slab adds to the input.
  void fetch_around_slab(const Parts& in, const Parts& out, int64_t begin, int64_t end,
                         Prefetcher& prefetcher) const {
    const Polyphase& form = *forms_[0];
    const auto add = [&](const Parts& side, int64_t rows_per_step, int64_t step) {
      for (const Strided& view : std::span(side.view, side.count)) {
        const int64_t bytes = rows_per_step * view.stride[1];
        if (view.stride[1] <= 2 * view[0].row_size() * loops_.stored_bytes) {
          prefetcher.add(view.data, step * bytes, (end - begin) * bytes);
        }
      }
    };
    prefetcher.clear();
    add(in, pass_.synthesis() ? 1 : form.phases, end + form.max_shift);
    add(out, pass_.synthesis() ? form.outputs : 1, begin);
  }

  // Transforms `axis` and those inside it. The views are [group, axis, ..., lanes].
  void filter(int axis, const Parts& in, const Parts& out, Share share,
              const Buffers& buffers) const {
    if (all_missing(out)) return;
    if (axis == pass_.rank()) return copy_parts(out, in);
    if (!across_[axis])
      return along_->run(in, out, share.index, share.count, buffers.filters[axis], buffers.lines);
    const int64_t steps = forms_[axis]->steps();
    const int64_t begin = steps * share.index / share.count,
                  end = steps * (share.index + 1) / share.count;
    const bool direct =
        axis == pass_.rank() - 1 &&
        std::all_of(out.view, out.view + out.count, [&](const Strided& view) {
          return !view.data || (view.is_plain(loops_) && view.stride[2] == sizeof(T));
        });
    const bool fetches = axis == 0 && in.view[0].stored;
    if (direct && !fetches) return filter_rows(axis, in, out, 0, begin, end, buffers);
    for (int64_t entry = 0; entry < in.view[0].size[0]; ++entry) {
      for (int64_t step = begin; step < end; step += slab_steps_[axis]) {
        const int64_t stop = std::min(step + slab_steps_[axis], end);
        if (fetches) fetch_around_slab(in, out, step, stop, *buffers.filters[0].prefetcher);
        if (direct) {  // with one axis in lanes, so there is one entry
          filter_rows(axis, in, out, 0, step, stop, buffers);
        } else if (pass_.synthesis()) {
          merge_slab(axis, in, out, entry, step, stop, buffers);
        } else {
          split_slab(axis, in, out, entry, step, stop, buffers);
        }
      }
    }
  }

  // The steps [begin, end) of one axis alone. Row 0 of `out` is row `origin` of its array.
  void filter_rows(int axis, const Parts& in, const Parts& out, int64_t origin, int64_t begin,
                   int64_t end, const Buffers& buffers) const {
    const Polyphase& form = *forms_[axis];
    Strided inputs[2], outputs[2];
    int64_t origins[2] = {origin, origin};
    for (int k = 0; k < 2; ++k) {
      if (pass_.synthesis()) {
        const int64_t first = (origin + form.lag + k) & (form.outputs - 1);
        inputs[k] = in.view[k];
        outputs[k] = every(out.view[0], first, form.outputs);
        origins[k] = form.step_of(origin + first);
      } else {
        inputs[k] = every(in.view[0], k % form.phases, form.phases);
        outputs[k] = out.view[k];
      }
    }
    across_[axis]->run(inputs, outputs, origins, begin, end, buffers.filters[axis]);
  }

  // Analysis: a slab of each band of this axis, and then the inner axes of each.
  void split_slab(int axis, const Parts& in, const Parts& out, int64_t entry, int64_t begin,
                  int64_t end, const Buffers& buffers) const {
    const Strided rows = in.view[0][entry];
    const int inner = out.count / 2;
    Parts source, slabs, halves[2];
    source.add(in.view[0].slice(entry, 1));
    for (int half = 0; half < 2; ++half) {
      const int64_t count = std::min(end, pass_.axes[axis].band_length(half)) - begin;
      T* memory = buffers.slabs[axis] + half * slab_size_[axis] / 2;
      for (int k = 0; k < inner; ++k)
        halves[half].add(out.view[half * inner + k][entry].slice(begin, count));
      if (all_missing(halves[half])) memory = nullptr;
      slabs.add(with_group(rows.like(memory, sizeof(T), count, rows.row_size() * sizeof(T))));
    }
    filter_rows(axis, source, slabs, begin, begin, end, buffers);
    for (int half = 0; half < 2; ++half) {
      source.view[0] = slabs.view[half][0];
      filter(axis + 1, source, halves[half], {}, buffers);
    }
  }

  // Synthesis: a slab of rows for each band of the inner axes, and then those axes.
  void merge_slab(int axis, const Parts& in, const Parts& out, int64_t entry, int64_t begin,
                  int64_t end, const Buffers& buffers) const {
    const Polyphase& form = *forms_[axis];
    const int64_t first = std::max<int64_t>(form.output_position(begin, 0), 0);
    const int64_t count =
        std::min(form.output_position(end, 0), pass_.axes[axis].signal_length) - first;
    const int inner = in.count / 2;
    Parts shapes;
    for (int k = 0; k < inner; ++k) shapes.add(in.view[in.view[k].data ? k : inner + k][entry]);
    const Parts slabs = dense_like(shapes, buffers.slabs[axis], count);
    for (int k = 0; k < inner; ++k) {
      if (!slabs.view[k].data) continue;
      Parts halves, slab;
      halves.add(in.view[k].slice(entry, 1));
      halves.add(in.view[inner + k].slice(entry, 1));
      slab.add(with_group(slabs.view[k]));
      filter_rows(axis, halves, slab, first, begin, end, buffers);
    }
    Parts rows;
    rows.add(out.view[0][entry].slice(first, count));
    filter(axis + 1, slabs, rows, {}, buffers);
  }

  const Pass pass_;
  const Loops<T> loops_;
  const Strategy strategy_;
  const Units units_;
  const int64_t threads_;
  std::optional<Polyphase> forms_[kMaxAxes];
  std::vector<T> taps_[kMaxAxes];
  std::optional<AcrossRows<T>> across_[kMaxAxes];
  std::optional<AlongLines<T>> along_;
  int64_t slab_steps_[kMaxAxes] = {}, slab_size_[kMaxAxes] = {};
  int64_t most_terms_ = 0, thread_bytes_;
};

}  // namespace

bool filtering_fuses(const Pass& pass) {
  const Strategy strategy(pass);
  // Short rows with other entries of the batch between them, like the nodes of a packet tree, would
  // each wait for memory. Filtered alone, the outer axis runs along all those entries at once.
  constexpr int64_t kShortRow = 1024;  // bytes
  const bool scattered = !strategy.in_lanes && !pass.batch_size.empty() &&
                         pass.signal.batch_stride.back() < pass.signal.axis_stride[0];
  if (scattered && row_size(pass, 0) * size_of(pass.dtype) < kShortRow) return false;
  const int64_t lanes = Units(pass, strategy.in_lanes, strategy.strip).lanes();
  return strategy.fits && 2 * row_size(pass, 0) * lanes * size_of(pass.dtype) <= kLargestBuffer;
}

std::unique_ptr<Kernel> prepare_filtering(Pass pass, int64_t threads) {
  std::unique_ptr<Kernel> kernel;
  visit_floating(pass.dtype, [&](auto stored) {
    using Stored = decltype(stored);
    kernel = std::make_unique<FilterKernel<Compute<Stored>>>(std::move(pass), loops_for<Stored>(),
                                                             threads);
  });
  return kernel;
}

}  // namespace torchdwt::cpu
