// One axis of any length, streamed through the program a slab at a time.
//
// A slab is a few rows that stay in cache. The program's delays carry all history from one slab to
// the next, so each row is read once, and before the output at its position is written. That is
// what lets the output replace the input.
#pragma once

#include "cpu/sequence.h"

namespace torchdwt::cpu {

// A stretch of an axis for one thread.
struct Stretch {
  int64_t first, last;  // output pairs
  int64_t slab;         // pairs in a slab
  // In place, the rows on either side belong to other threads, or are overwritten before the
  // extension needs them. These are copies of them, made before any thread starts.
  const Sequence *before = nullptr, *after = nullptr;
};

template <class T>
class Stream {
 public:
  Stream(const Loops<T>& loops, const Axis& axis, const Program<T>& program, bool synthesis)
      : loops_(loops),
        axis_(axis),
        program_(program),
        runner_(loops.runner_for(program)),
        synthesis_(synthesis) {}

  // Whether vectors run along the axis rather than across rows as narrow as these.
  bool runs_along(const Box& rows) const {
    return rows.rank == 2 && 2 * rows.size[1] <= std::max<int64_t>(loops_.lanes, 2);
  }

  // The pairs that one call of the inner loop takes.
  int64_t granule(const Box& rows) const {
    return runs_along(rows) ? loops_.block * loops_.lanes : loops_.block;
  }

  // The pairs in a slab of about `bytes`.
  int64_t slab_for(const Box& rows, int64_t bytes) const {
    const int64_t width = rows.row_size();
    const int64_t padded = runs_along(rows) ? width : round_up(width + !width, loops_.lanes);
    return round_up(ceil_div(bytes, 2 * padded * sizeof(T)), granule(rows));
  }

  // The input positions that a stretch reads, and those that it alone may overwrite.
  struct Window {
    int64_t begin, end, own_begin, own_end;
  };
  Window window(const Stretch& stretch) const {
    const int64_t n = axis_.extended_length(synthesis_);
    return {2 * (stretch.first - axis_.delays) + axis_.phase, 2 * stretch.last + axis_.phase,
            stretch.before ? 2 * stretch.first : 0,
            stretch.after ? std::min(2 * stretch.last, n) : n};
  }

  // Calls emit(slab, begin, end) with each slab of output positions, in order. The slabs are
  // laid out to suit `sink`, where they will end up.
  template <class Emit>
  void run(const Sequence& source, const Sequence& sink, const Stretch& stretch, Emit&& emit) {
    const Box& rows = source.parts.box[0];
    const bool along = runs_along(rows);
    const int64_t granule = this->granule(rows), length = axis_.output_length(synthesis_);
    const int64_t slab = std::min(stretch.slab, round_up(stretch.last - stretch.first, granule));
    along ? allocate_along(source, slab, !sink.interleaved()) : allocate_across(source, slab);
    for (int64_t t = stretch.first - round_up(axis_.delays, granule), count; t < stretch.last;
         t += count) {
      count = std::min(slab, (t < stretch.first ? stretch.first : stretch.last) - t);
      input_.origin = 2 * t + axis_.phase;
      output_.origin = 2 * t;
      const int64_t pairs = round_up(count, granule);
      const bool inside = t >= stretch.first && pairs == count && 2 * (t + count) < length;
      const bool written = along && inside && !stretch.before && is_dense_line(sink);
      along ? step_along(source, sink, stretch, pairs, written)
            : step_across(source, stretch, pairs);
      if (t < stretch.first || written) continue;
      const int64_t end = std::min(2 * (t + count), length);
      if (end == length && axis_.carry != 0)
        copy(loops_, output_, source, end - 1, end, axis_.carry);
      emit(output_, 2 * t, end);
    }
  }

 private:
  int64_t pitch_of(const Box& rows) const {
    const int64_t pitch = round_up(rows.row_size(), loops_.lanes);
    return pitch * sizeof(T) % 1024 ? pitch : pitch + loops_.lanes;  // spread over cache sets
  }

  // One buffer for each part, transformed where it lies, followed by its delays.
  void allocate_across(const Sequence& source, int64_t slab) {
    const int64_t rows = 2 * slab + axis_.delays;
    int64_t total = 0;
    for (int k = 0; k < source.count(); ++k) total += rows * pitch_of(source.parts.box[k]);
    T* memory = scratch_.get<T>(total);
    input_ = {};
    for (int k = 0; k < source.count(); ++k) {
      const int64_t pitch = pitch_of(source.parts.box[k]);
      input_.parts.add(source.parts.box[k].like(memory, sizeof(T), 2 * slab, pitch * sizeof(T)));
      state_[k] = memory + 2 * slab * pitch;
      memory += rows * pitch;
    }
    output_ = input_;
  }

  // An input and an output buffer, in which each lane is a line.
  void allocate_along(const Sequence& source, int64_t slab, bool split_output) {
    constexpr int64_t element = sizeof(T);
    const int64_t lanes = source.parts.box[0].size[1];
    T* memory = scratch_.get<T>(lanes * (4 * slab + axis_.delays * loops_.lanes));
    const auto buffer = [&](T* data, bool split) {
      Box box{reinterpret_cast<char*>(data), false, 1, 2, {2 * slab, lanes},
              {element, 2 * slab * element}};
      Sequence sequence;
      sequence.parts.add(box);
      if (split) sequence.parts.add(box.slice(slab, slab));
      if (split) sequence.layout = Sequence::Layout::split;
      return sequence;
    };
    input_ = buffer(memory, !source.interleaved());
    output_ = buffer(memory + lanes * 2 * slab, split_output);
    state_[0] = memory + lanes * 4 * slab;
  }

  // Whether the loops can read positions [begin, end) where they lie.
  bool readable(const Sequence& source, const Stretch& stretch, int64_t begin, int64_t end) const {
    const Window w = window(stretch);
    if (begin < w.own_begin || end > w.own_end) return false;
    if (std::min(source.span(begin), source.span(begin + 1)) < (end - begin) / 2) return false;
    return std::all_of(source.parts.box, source.parts.box + source.parts.count, [&](const Box& b) {
      return b.is_plain(loops_) && b.has_dense_rows(sizeof(T));
    });
  }

  // Copies into the input buffer those of the positions [begin, end) that affect the stretch.
  void stage(const Sequence& source, const Stretch& stretch, int64_t begin, int64_t end) {
    const Window w = window(stretch);
    begin = std::max(begin, w.begin), end = std::min(end, w.end);
    if (!stretch.before) {
      return copy_extended(loops_, input_, source, begin, end, axis_.mode, w.own_end);
    }
    copy(loops_, input_, *stretch.before, begin, std::min(end, w.own_begin));
    copy(loops_, input_, source, std::max(begin, w.own_begin), std::min(end, w.own_end));
    copy(loops_, input_, *stretch.after, std::max(begin, w.own_end), end);
  }

  bool is_dense_line(const Sequence& side) const {
    return std::all_of(side.parts.box, side.parts.box + side.parts.count, [&](const Box& b) {
      return b.is_plain(loops_) && b.size[1] == 1 && b.stride[0] == sizeof(T);
    });
  }

  static T* address(const Box& box) { return reinterpret_cast<T*>(box.data); }

  void step_across(const Sequence& source, const Stretch& stretch, int64_t pairs) {
    constexpr int64_t element = sizeof(T);
    const int64_t block = loops_.block;
    for (int64_t j = input_.origin; j < input_.origin + 2 * pairs; j += 2 * block) {
      const bool direct = readable(source, stretch, j, j + 2 * block);
      if (!direct) stage(source, stretch, j, j + 2 * block);
      const Sequence& from = direct ? source : input_;
      for (int k = 0; k < source.count(); ++k) {
        const Box even = from.rows(k, j, block), odd = from.rows(k, j + 1, block);
        const Box out = input_.rows(k, j, 2 * block, 1);
        runner_.across(program_, {address(even), address(odd), even.stride[0] / element,
                                  odd.stride[0] / element, address(out), out.stride[0] / element,
                                  out.row_size(), state_[k]});
      }
    }
  }

  // The output goes to the buffer, or with `to_sink`, straight to its place.
  void step_along(const Sequence& source, const Sequence& sink, const Stretch& stretch,
                  int64_t pairs, bool to_sink) {
    const int64_t j = input_.origin, lanes = source.parts.box[0].size[1];
    const bool direct = is_dense_line(source) && readable(source, stretch, j, j + 2 * pairs);
    if (!direct) stage(source, stretch, j, j + 2 * pairs);
    const Sequence &from = direct ? source : input_, &to = to_sink ? sink : output_;
    // In place, the sink was just read, so the next slab of the source is what misses the cache.
    const Sequence& wanted = stretch.before ? source : sink;
    const int64_t first = output_.origin + (stretch.before || to_sink ? 2 * pairs : 0);
    const auto ahead = [&](int64_t half) -> Ahead {
      if (first < 0 || first + 2 * pairs > 2 * stretch.last - 2) return {};
      const Box box = wanted.interleaved() ? wanted.rows(0, first + half * pairs, pairs, 1)
                                           : wanted.rows(0, first + half, pairs);
      return {box.data, 0, box.data && box.stride[0] <= 16, pairs * box.stride[0], 0};
    };
    for (int64_t lane = 0; lane < lanes; ++lane) {
      const auto line = [&](const Sequence& sequence, int64_t position) {
        const Box box = sequence.rows(0, position, 1);
        return reinterpret_cast<T*>(box.data + lane * box.stride[1]);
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
  Scratch scratch_;
  Sequence input_, output_;
  T* state_[1 << (kMaxAxes - 1)] = {};
};

}  // namespace torchdwt::cpu
