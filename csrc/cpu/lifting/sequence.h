// Where the rows of one axis lie in memory, by their position in the sequence.
#pragma once

#include "cpu/strided.h"

namespace torchdwt::cpu {

struct Sequence {
  enum class Layout {
    interleaved,  // row j holds position j
    split,        // the first half of the parts holds even positions, the second half odd ones
    chunked,  // `chunk` even positions, then `chunk` odd ones, and so on; the last two are short
  };

  Parts parts;
  Layout layout = Layout::interleaved;
  int64_t origin = 0;  // the first position previous; 0 if chunked
  int64_t chunk = 0;

  // Entry `index` of the group in `side`, whose next dim is the axis.
  static Sequence of(const Parts& side, int64_t index) {
    Sequence sequence;
    for (int k = 0; k < side.count; ++k) sequence.parts.add(side.view[k][index]);
    if (side.count > 1) sequence.layout = Layout::split;
    return sequence;
  }

  bool interleaved() const { return layout == Layout::interleaved; }

  // The number of views that make up one position: the bands of the inner axes.
  int count() const { return layout == Layout::split ? parts.count / 2 : parts.count; }

  // `count` positions, `step` apart. Only an interleaved sequence allows a step other than 2.
  Strided rows(int part, int64_t position, int64_t count, int64_t step = 2) const {
    const int64_t half = position & 1, index = (position - origin) >> 1;
    if (interleaved()) return parts.view[part].slice(position - origin, count, step);
    if (layout == Layout::split) return parts.view[half * this->count() + part].slice(index, count);
    const Strided& view = parts.view[part];
    const int64_t start = index / chunk * chunk * 2;
    const int64_t evens = std::min(chunk, (view.size[0] - start + 1) / 2);
    return view.slice(start + half * evens + index % chunk, count);
  }

  // How many rows, from `position` on in steps of 2, one call of rows() can return.
  int64_t span(int64_t position) const {
    return layout == Layout::chunked ? chunk - (position >> 1) % chunk : INT64_MAX;
  }
};

// Calls f(to_rows, from_rows) on matching Parts that together cover the positions [begin, end).
template <class F>
void for_each_span(const Sequence& to, const Sequence& from, int64_t begin, int64_t end, F&& f) {
  const int64_t step = to.interleaved() && from.interleaved() ? 1 : 2;
  for (int64_t start = begin; start < begin + step; ++start) {
    for (int64_t j = start; j < end;) {
      const int64_t count = std::min({ceil_div(end - j, step), to.span(j), from.span(j)});
      Parts to_rows, from_rows;
      for (int k = 0; k < to.count(); ++k) to_rows.add(to.rows(k, j, count, step));
      for (int k = 0; k < from.count(); ++k) from_rows.add(from.rows(k, j, count, step));
      f(to_rows, from_rows);
      j += count * step;
    }
  }
}

// Copies the positions [begin, end), times `weight`.
template <class T>
void copy(const Loops<T>& loops, const Sequence& to, const Sequence& from, int64_t begin,
          int64_t end, double weight = 1) {
  for_each_span(to, from, begin, end, [&](const Parts& to_rows, const Parts& from_rows) {
    for (int k = 0; k < to_rows.count; ++k) copy(loops, to_rows.view[k], from_rows.view[k], weight);
  });
}

// Copies the positions [begin, end) of a sequence of n rows, extended by `mode`.
template <class T>
void copy_extended(const Loops<T>& loops, const Sequence& to, const Sequence& from, int64_t begin,
                   int64_t end, Mode mode, int64_t n) {
  copy(loops, to, from, std::max<int64_t>(begin, 0), std::min(end, n));
  for (int64_t j = begin; j < end; ++j) {
    if (j >= 0 && j < n) j = n;
    if (j >= end) break;
    const Extension source = extend(mode, j, n);
    for (int k = 0; k < to.count(); ++k) {
      const Strided row = to.rows(k, j, 1);
      copy(loops, row, from.rows(k, source.index, 1), source.weight);
      if (source.first) copy(loops, row, from.rows(k, 0, 1), source.first, true);
      if (source.last) copy(loops, row, from.rows(k, n - 1, 1), source.last, true);
    }
  }
}

}  // namespace torchdwt::cpu
