// One axis of any length, streamed through the program a slab at a time.
//
// A slab is a few rows that stay in cache. The program's delays carry all history from one slab to
// the next, so each row is read once, and before the output at its position is written. That is
// what lets the output replace the input.
#pragma once

#include <functional>

#include "core/require.h"
#include "cpu/lifting/runners.h"
#include "cpu/lifting/sequence.h"

namespace torchdwt::cpu {

// A segment of an axis for one thread.
struct Segment {
  int64_t first, last;  // output pairs
  int64_t slab;         // pairs in a slab
  // In place, the rows on either side belong to other threads, or are overwritten before the
  // extension needs them. These are copies of them, made before any thread starts.
  const Sequence *before = nullptr, *after = nullptr;
  // If set, the source holds no data. This makes its positions [begin, end), of n that extend.
  std::function<void(const Sequence& to, int64_t begin, int64_t end, int64_t n)> produce = {};
};

template <class T>
class Slabs {
 public:
  Slabs(const Loops<T>& loops, const Axis& axis, const Program<T>& program, bool synthesis)
      : loops_(loops),
        axis_(axis),
        program_(program),
        runner_(runner_for(program)),
        synthesis_(synthesis) {}

  // Whether vectors run along the axis rather than across rows as narrow as these.
  bool runs_along(const Strided& rows) const {
    return rows.rank == 2 && 2 * rows.size[1] <= std::max<int64_t>(loops_.lanes, 2);
  }

  // The pairs that one call of the inner loop takes.
  int64_t granule(const Strided& rows) const {
    return runs_along(rows) ? runner_.block * loops_.lanes : runner_.block;
  }

  // Room for the slabs of any rows of up to `row` elements in `parts` bands. Each band's rows are
  // padded by under two vectors, and a slab is rounded up to a granule.
  void take_buffer(Workspace& workspace, int64_t row, int parts, bool one_slab) {
    const int64_t lanes = loops_.lanes, slab = kSlabBytes / sizeof(T);
    const int64_t rows = 2 * (runner_.block + 1) + axis_.delays + one_slab * axis_.signal_length;
    const int64_t across = 3 * parts * slab + rows * (row + 2 * parts * lanes);
    const int64_t along = 2 * slab + (4 * runner_.block + 4 + axis_.delays) * lanes * lanes;
    capacity_ = std::max(across, along);
    buffer_ = workspace.take<T>(capacity_);
  }

  // The pairs in a slab.
  int64_t slab_for(const Strided& rows) const {
    const int64_t width = rows.row_size();
    const int64_t padded = runs_along(rows) ? width : round_up(width + !width, loops_.lanes);
    return round_up(ceil_div(kSlabBytes, 2 * padded * sizeof(T)), granule(rows));
  }

  // The input positions that a segment reads, and those that it alone may overwrite.
  struct Window {
    int64_t begin, end, own_begin, own_end;
  };
  Window window(const Segment& segment) const {
    const int64_t n = axis_.extended_length(synthesis_);
    return {2 * (segment.first - axis_.delays) + axis_.phase, 2 * segment.last + axis_.phase,
            segment.before ? 2 * segment.first : 0,
            segment.after ? std::min(2 * segment.last, n) : n};
  }

  // Calls emit(slab, begin, end) with each slab of output positions, in order. The slabs are
  // laid out to suit `sink`, where they will end up.
  template <class Emit>
  void run(const Sequence& source, const Sequence& sink, const Segment& segment, Emit&& emit) {
    const Strided& rows = source.parts.view[0];
    const bool along = runs_along(rows);
    const int64_t granule = this->granule(rows), length = axis_.output_length(synthesis_);
    const int64_t slab = std::min(segment.slab, round_up(segment.last - segment.first, granule));
    along ? allocate_along(source, slab, !sink.interleaved()) : allocate_across(source, slab);
    for (int64_t t = segment.first - round_up(axis_.delays, granule), count; t < segment.last;
         t += count) {
      count = std::min(slab, (t < segment.first ? segment.first : segment.last) - t);
      input_.origin = 2 * t + axis_.phase;
      output_.origin = 2 * t;
      const int64_t pairs = round_up(count, granule);
      const bool inside = t >= segment.first && pairs == count && 2 * (t + count) < length;
      const bool written = along && inside && !segment.before && is_dense_line(sink);
      along ? step_along(source, sink, segment, pairs, written)
            : step_across(source, segment, pairs);
      if (t < segment.first || written) continue;
      const int64_t end = std::min(2 * (t + count), length);
      if (end == length && axis_.carry != 0) {
        segment.produce ? segment.produce(output_, end - 1, end, end)  // an integer's carry is 1
                        : copy(loops_, output_, source, end - 1, end, axis_.carry);
      }
      emit(output_, 2 * t, end);
    }
  }

 private:
  static constexpr int64_t kSlabBytes = 16 << 10;

  // Padding goes through the steps too, where stale bytes that happen to be subnormal are slow.
  T* cleared(int64_t count) {
    require(count <= capacity_, "a slab outgrew its workspace");
    if (count > cleared_) std::fill(buffer_ + cleared_, buffer_ + count, T{0});
    cleared_ = std::max(cleared_, count);
    return buffer_;
  }

  int64_t pitch_of(const Strided& rows) const {
    const int64_t pitch = round_up(rows.row_size(), loops_.lanes);
    return pitch * sizeof(T) % 1024 ? pitch : pitch + loops_.lanes;  // spread over cache sets
  }

  // One buffer for each part, transformed where it lies, followed by its delays.
  void allocate_across(const Sequence& source, int64_t slab) {
    const int64_t rows = 2 * slab + axis_.delays;
    int64_t total = 0;
    for (int k = 0; k < source.count(); ++k) total += rows * pitch_of(source.parts.view[k]);
    T* memory = cleared(total);
    input_ = {};
    for (int k = 0; k < source.count(); ++k) {
      const int64_t pitch = pitch_of(source.parts.view[k]);
      input_.parts.add(source.parts.view[k].like(memory, sizeof(T), 2 * slab, pitch * sizeof(T)));
      state_[k] = memory + 2 * slab * pitch;
      memory += rows * pitch;
    }
    output_ = input_;
  }

  // An input and an output buffer, in which each lane is a line.
  void allocate_along(const Sequence& source, int64_t slab, bool split_output) {
    constexpr int64_t element = sizeof(T);
    const int64_t lanes = source.parts.view[0].size[1];
    T* memory = cleared(lanes * (4 * slab + axis_.delays * loops_.lanes));
    const auto buffer = [&](T* data, bool split) {
      Strided view{reinterpret_cast<char*>(data), false, 1, 2, {2 * slab, lanes},
                   {element, 2 * slab * element}};
      Sequence sequence;
      sequence.parts.add(view);
      if (split) sequence.parts.add(view.slice(slab, slab));
      if (split) sequence.layout = Sequence::Layout::split;
      return sequence;
    };
    input_ = buffer(memory, !source.interleaved());
    output_ = buffer(memory + lanes * 2 * slab, split_output);
    state_[0] = memory + lanes * 4 * slab;
  }

  // Whether the loops can read positions [begin, end) where they lie.
  bool readable(const Sequence& source, const Segment& segment, int64_t begin, int64_t end) const {
    const Window w = window(segment);
    if (begin < w.own_begin || end > w.own_end) return false;
    if (std::min(source.span(begin), source.span(begin + 1)) < (end - begin) / 2) return false;
    return std::all_of(
        source.parts.view, source.parts.view + source.parts.count,
        [&](const Strided& b) { return b.is_plain(loops_) && b.has_dense_rows(sizeof(T)); });
  }

  // Copies into the input buffer those of the positions [begin, end) that affect the segment.
  void gather(const Sequence& source, const Segment& segment, int64_t begin, int64_t end) {
    const Window w = window(segment);
    begin = std::max(begin, w.begin);
    end = std::min(end, w.end);
    if (segment.produce) return segment.produce(input_, begin, end, w.own_end);
    if (!segment.before) {
      return copy_extended(loops_, input_, source, begin, end, axis_.mode, w.own_end);
    }
    copy(loops_, input_, *segment.before, begin, std::min(end, w.own_begin));
    copy(loops_, input_, source, std::max(begin, w.own_begin), std::min(end, w.own_end));
    copy(loops_, input_, *segment.after, std::max(begin, w.own_end), end);
  }

  bool is_dense_line(const Sequence& side) const {
    return std::all_of(side.parts.view, side.parts.view + side.parts.count, [&](const Strided& b) {
      return b.is_plain(loops_) && b.size[1] == 1 && b.stride[0] == sizeof(T);
    });
  }

  static T* address(const Strided& view) { return reinterpret_cast<T*>(view.data); }

  void step_across(const Sequence& source, const Segment& segment, int64_t pairs) {
    constexpr int64_t element = sizeof(T);
    const int64_t block = runner_.block;
    for (int64_t j = input_.origin; j < input_.origin + 2 * pairs; j += 2 * block) {
      const bool direct = readable(source, segment, j, j + 2 * block);
      if (!direct) gather(source, segment, j, j + 2 * block);
      const Sequence& from = direct ? source : input_;
      for (int k = 0; k < source.count(); ++k) {
        const Strided even = from.rows(k, j, block), odd = from.rows(k, j + 1, block);
        const Strided out = input_.rows(k, j, 2 * block, 1);
        runner_.across(program_, {address(even), address(odd), even.stride[0] / element,
                                  odd.stride[0] / element, address(out), out.stride[0] / element,
                                  out.row_size(), state_[k]});
      }
    }
  }

  // The output goes to the buffer, or with `to_sink`, straight to its place.
  void step_along(const Sequence& source, const Sequence& sink, const Segment& segment,
                  int64_t pairs, bool to_sink) {
    const int64_t j = input_.origin, lanes = source.parts.view[0].size[1];
    const bool direct = is_dense_line(source) && readable(source, segment, j, j + 2 * pairs);
    if (!direct) gather(source, segment, j, j + 2 * pairs);
    const Sequence &from = direct ? source : input_, &to = to_sink ? sink : output_;
    // In place, the sink was just read, so the next slab of the source is what misses the cache.
    const Sequence& wanted = segment.before ? source : sink;
    const int64_t first = output_.origin + (segment.before || to_sink ? 2 * pairs : 0);
    const auto ahead = [&](int64_t half) -> Ahead {
      if (first < 0 || first + 2 * pairs > 2 * segment.last - 2) return {};
      const Strided view = wanted.interleaved() ? wanted.rows(0, first + half * pairs, pairs, 1)
                                                : wanted.rows(0, first + half, pairs);
      return {view.data, 0, view.data && view.stride[0] <= 16, pairs * view.stride[0], 0};
    };
    for (int64_t lane = 0; lane < lanes; ++lane) {
      const auto line = [&](const Sequence& sequence, int64_t position) {
        const Strided view = sequence.rows(0, position, 1);
        return reinterpret_cast<T*>(view.data + lane * view.stride[1]);
      };
      runner_.along(program_, {line(from, j),
                               from.interleaved() ? nullptr : line(from, j + 1),
                               line(to, output_.origin),
                               to.interleaved() ? nullptr : line(to, output_.origin + 1),
                               pairs,
                               state_[0] + lane * axis_.delays * loops_.lanes,
                               {ahead(0), ahead(1)}});
    }
  }

  const Loops<T>& loops_;
  const Axis& axis_;
  const Program<T> program_;
  const Runner<T> runner_;
  const bool synthesis_;
  T* buffer_ = nullptr;
  int64_t capacity_ = 0, cleared_ = 0;
  Sequence input_, output_;
  T* state_[1 << (kMaxAxes - 1)] = {};
};

}  // namespace torchdwt::cpu
