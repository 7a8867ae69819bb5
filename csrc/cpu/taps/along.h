// Filters an axis with vectors along its lines, a few lines at a time.
//
// The two ends of each line go through buffers, where they are extended, filtered and folded. A
// short line is all end. The middle knows nothing of modes, and is read and written where it lies
// whenever its strides and dtype allow.
#pragma once

#include <vector>

#include "cpu/strided.h"
#include "cpu/taps/filter.h"
#include "cpu/taps/polyphase.h"

namespace torchdwt::cpu {

// Some lines of one phase of a sequence. Strides count bytes, and no data means a missing band.
struct LineSet {
  char* data;
  int64_t line, stride;
  bool stored;
  double gain;

  char* at(int64_t index) const { return data + index * stride; }
};

template <class T>
class AlongLines {
 public:
  struct Buffers {
    T *input, *output;
  };

  AlongLines(const Loops<T>& loops, const Polyphase& form, bool synthesis, bool outermost)
      : loops_(loops),
        outermost_(outermost),
        form_(form),
        interleave_(synthesis && form.outputs == 2),
        halves_(synthesis ? 1 : 2) {
    choose_ends();
    const int64_t reach = form.max_shift - form.min_shift, middle = middle_last_ - middle_first_;
    chunk_ = std::min(middle, std::max<int64_t>(kBufferBytes / 2 / sizeof(T), reach));
    input_pitch_ = round_up(std::max(window_, chunk_ + reach) + 1, loops.lanes);
    output_pitch_ = round_up(std::max(end_steps_, chunk_), loops.lanes);
    group_ = std::max<int64_t>(kBufferBytes / (2 * input_pitch_ * sizeof(T)), 1);
    extensions_.reserve(form.phases * form.terms.size());
    list_extensions();
    if (form.folds) list_folds();
  }

  int64_t table_bytes() const {
    return static_cast<int64_t>((extensions_.capacity() + folds_.capacity()) * sizeof(Patch));
  }

  Buffers take_buffers(Workspace& workspace) const {
    return {workspace.take<T>(2 * group_ * input_pitch_),
            workspace.take<T>(2 * group_ * output_pitch_)};
  }

  // The views are [lines, axis, lanes]. Does one of `segments` shares of the work.
  void run(const Parts& in, const Parts& out, int64_t segment, int64_t segments,
           const Filter<T>& filter, const Buffers& buffers) const {
    const Strided& shape = in.view[0];
    const int64_t middle = middle_last_ - middle_first_;
    const int64_t begin = middle_first_ + middle * segment / segments;
    const int64_t end = middle_first_ + middle * (segment + 1) / segments;
    for (int64_t first = 0; first < shape.size[0]; first += group_) {
      for (int64_t lane = 0; lane < shape.size[2]; ++lane) {
        Group group{{}, {}, std::min(group_, shape.size[0] - first), filter, buffers};
        const auto lines = [&](const Strided& view, int phase, int phases) {
          const int64_t offset =
              first * view.stride[0] + phase * view.stride[1] + lane * view.stride[2];
          return LineSet{view.data ? view.data + offset : nullptr, view.stride[0],
                         phases * view.stride[1], view.stored, view.gain};
        };
        for (int p = 0; p < form_.phases; ++p) {
          group.in[p] =
              in.count == 2 ? lines(in.view[p], 0, 1) : lines(in.view[0], p, form_.phases);
        }
        for (int h = 0; h < halves_; ++h) group.out[h] = lines(out.view[h], 0, 1);
        for (int64_t step = begin; step < end; step += chunk_)
          run_middle(group, step, std::min(chunk_, end - step));
        if (begin == end) fetch_after(group, 0, form_.phase_length(0));
        if (segment == 0) run_ends(group);
      }
    }
  }

 private:
  static constexpr int64_t kBufferBytes = 12 << 10;

  struct Group {
    LineSet in[2], out[2];
    int64_t lines;
    const Filter<T>& filter;
    const Buffers& buffers;
  };
  // The steps [first, last) and the elements [begin, end) of each phase, and where in a line of the
  // output and input buffers they start.
  struct End {
    int64_t first, last, begin, end;
    int64_t output, input;
  };
  // to[i] = weight * from[i], or += if `add`, for `count` values of each line of a buffer.
  struct Patch {
    int64_t to, from, count;
    T weight;
    bool add;
  };

  void choose_ends() {
    constexpr int64_t kShortestMiddle = 48;
    const int64_t first = form_.first, last = form_.last;
    middle_first_ = first + round_up(form_.interior_first - first, loops_.lanes);
    middle_last_ = last - round_up(std::max<int64_t>(last - form_.interior_last, 0), loops_.lanes);
    // An extension reads as far inside either end as the filter reaches beyond one.
    const int64_t n = form_.phase_length(0), begin = first + form_.min_shift,
                  end = last + form_.max_shift;
    const bool reads = form_.input_mode() != Mode::zero;
    const int64_t inside = std::max<int64_t>({-begin, end - n, 0}) + 3;
    if (middle_last_ - middle_first_ < kShortestMiddle || (reads && 2 * inside >= n)) {
      middle_first_ = middle_last_ = last;
    }
    End head{first, middle_first_, begin, middle_first_ + form_.max_shift, 0, 0};
    End tail{middle_last_, last, middle_last_ + form_.min_shift, end, head.last - head.first, 0};
    const bool whole = middle_first_ == middle_last_;
    if (reads) {
      head.begin = std::min<int64_t>(head.begin, 0);
      head.end = std::max(head.end, whole ? n : inside);
      tail.begin = std::min(tail.begin, n - inside);
      tail.end = std::max(tail.end, n);
    }
    tail.input = head.end - head.begin;
    if (reads || head.first < head.last) ends_.push_back(head);
    if (!whole && (reads || tail.first < tail.last)) ends_.push_back(tail);
    window_ = whole ? tail.input : tail.input + tail.end - tail.begin;
    end_steps_ = tail.output + tail.last - tail.first;
  }

  // Where a position of the output or input sequence lies in a line of its buffer.
  int64_t output_place(int64_t position) const {
    const int64_t step = form_.step_of(position), e = position - form_.output_position(step, 0);
    const End& end = step < middle_first_ ? ends_[0] : ends_.back();
    const int64_t index = end.output + step - end.first;
    return interleave_ ? 2 * index + e : e * output_pitch_ + index;
  }
  int64_t input_place(int64_t position) const {
    const int64_t index = position / form_.phases;
    const End& end = index < ends_[0].end ? ends_[0] : ends_.back();
    return position % form_.phases * input_pitch_ + end.input + index - end.begin;
  }

  static void append(std::vector<Patch>& patches, const Patch& patch) {
    if (!patches.empty()) {
      Patch& run = patches.back();
      if (run.to + run.count == patch.to &&
          (patch.weight == 0 || run.from + run.count == patch.from) && run.weight == patch.weight &&
          run.add == patch.add) {
        ++run.count;
        return;
      }
    }
    patches.push_back(patch);
  }

  void list_extensions() {
    for (const End& end : ends_) {
      for (int phase = 0; phase < form_.phases; ++phase) {
        for (int64_t index = end.begin; index < end.end; ++index) {
          if (index >= 0) index = std::max(index, form_.phase_length(phase));
          if (index >= end.end) break;
          const int64_t to = phase * input_pitch_ + end.input + index - end.begin;
          bool written = false;
          Polyphase::for_each_source(
              form_.input_mode(), form_.phases * index + phase, form_.input_length,
              [&](int64_t source, int64_t weight) {
                append(extensions_, {to, input_place(source), 1, static_cast<T>(weight), written});
                written = true;
              });
          if (!written) append(extensions_, {to, to, 1, 0, false});
        }
      }
    }
  }

  void list_folds() {
    const int64_t n = form_.output_length, end = form_.output_position(form_.last, 0);
    for (int64_t position = form_.output_position(form_.first, 0); n && position < end;
         ++position) {
      if (position >= 0) position = std::max(position, n);
      if (position >= end) break;
      Polyphase::for_each_source(form_.mode, position, n, [&](int64_t target, int64_t weight) {
        append(folds_,
               {output_place(target), output_place(position), 1, static_cast<T>(weight), true});
      });
    }
  }

  static void apply(const std::vector<Patch>& patches, T* buffer, int64_t pitch, int64_t lines) {
    for (const Patch patch : patches) {
      T* const to = buffer + patch.to;
      const T* const from = buffer + patch.from;
      const auto each = [&](auto value) {
        const int64_t end = 2 * pitch * lines;
        if (patch.count < 16) {  // the longer loop goes inside
          for (int64_t i = 0; i < patch.count; ++i) {
            for (int64_t at = i; at < end; at += 2 * pitch) to[at] = value(at);
          }
          return;
        }
        for (int64_t line = 0; line < end; line += 2 * pitch) {
          for (int64_t at = line; at < line + patch.count; ++at) to[at] = value(at);
        }
      };
      if (patch.weight == 0) {
        each([](int64_t) { return T{0}; });
      } else if (patch.add) {
        each([&](int64_t at) { return to[at] + patch.weight * from[at]; });
      } else {
        each([&](int64_t at) { return patch.weight * from[at]; });
      }
    }
  }

  // Both phases of a line lie side by side in a buffer.
  static LineSet buffered(T* buffer, int64_t pitch, int half) {
    return {reinterpret_cast<char*>(buffer + half * pitch), 2 * pitch * int64_t{sizeof(T)},
            sizeof(T), false, 1};
  }
  LineSet input_buffer(const Group& group, int phase) const {
    return buffered(group.buffers.input, input_pitch_, phase);
  }
  LineSet output_buffer(const Group& group, int half) const {
    return buffered(group.buffers.output, output_pitch_, half);
  }

  bool is_direct(const LineSet& lines) const {
    return lines.data && (loops_.stored_bytes == sizeof(T) || !lines.stored) && lines.gain == 1 &&
           lines.stride == sizeof(T);
  }

  void copy(const Group& group, const LineSet& to, int64_t to_index, const LineSet& from,
            int64_t from_index, int64_t count, double weight = 1) const {
    if (!to.data || count <= 0) return;
    static constexpr T kZero = 0;
    RowCopy rows{to.at(to_index),
                 reinterpret_cast<const char*>(&kZero),
                 group.lines,
                 count,
                 to.line,
                 to.stride,
                 0,
                 0};
    if (!from.data) return loops_.copy(rows);
    rows.from = from.at(from_index);
    rows.from_row = from.line;
    rows.from_column = from.stride;
    rows.gain = weight * from.gain * to.gain;
    (from.stored ? loops_.load : to.stored ? loops_.store : loops_.copy)(rows);
  }

  // `count` steps. Each set of lines starts at the lowest element that the first of them uses.
  void filter(const Group& group, const LineSet (&in)[2], const LineSet (&out)[2],
              int64_t count) const {
    if (count == 0) return;
    const Filter<T>& filter = group.filter;
    const auto terms = static_cast<int64_t>(form_.terms.size());
    for (int64_t k = 0; k < terms; ++k) {
      const auto& [phase, shift, tap] = form_.terms[k];
      filter.terms[k] = {in[phase].at(shift - form_.min_shift),
                         in[phase].line,
                         {filter.taps[tap[0]], filter.taps[tap[1]]}};
    }
    Sums<T> sums{filter.terms, terms, {out[0].data, out[1].data}, {out[0].line, out[1].line},
                 group.lines,  count, filter.prefetcher,          interleave_};
    if (!filter.gradient) {
      // A missing high band costs nothing. In a synthesis it has the second half of the terms.
      if (halves_ == 2 && !group.out[1].data) sums.out[1] = nullptr;
      if (halves_ == 1 && !group.in[1].data) sums.count /= 2;
      return loops_.sum(sums);
    }
    loops_.correlate(sums);
    for (int64_t k = 0; k < 2 * terms; ++k)
      filter.gradient[form_.terms[k / 2].tap[k % 2]] += filter.terms[k / 2].weight[k % 2];
  }

  static LineSet from(LineSet lines, int64_t index) {
    lines.data = lines.at(index);
    return lines;
  }

  // The index in the signal or a band of a step's first output, and how many a step makes there.
  int64_t output_index(int64_t step) const {
    return halves_ == 2 ? step : form_.output_position(step, 0);
  }
  int64_t per_step() const { return interleave_ ? 2 : 1; }

  // Whatever follows these steps of these lines in memory is most likely the next input.
  void fetch_after(const Group& group, int64_t step, int64_t count) const {
    if (!outermost_) return;
    group.filter.prefetcher->clear();
    for (int p = 0; p < 3 - halves_; ++p) {
      const LineSet& in = group.in[p];
      const int64_t bytes = group.lines > 1 ? group.lines * in.line : count * in.stride;
      const int64_t first = group.lines > 1 ? bytes : (step + count) * in.stride;
      if (bytes <= 2 * kBufferBytes) group.filter.prefetcher->add(in.data, first, bytes);
    }
  }

  void run_middle(const Group& group, int64_t step, int64_t count) const {
    fetch_after(group, step, count);
    LineSet in[2] = {}, out[2] = {};
    const int64_t lowest = step + form_.min_shift, index = output_index(step);
    for (int p = 0; p < form_.phases; ++p) {
      const bool direct = is_direct(group.in[p]);
      in[p] = direct ? from(group.in[p], lowest) : input_buffer(group, p);
      if (!direct)
        copy(group, in[p], 0, group.in[p], lowest, count + form_.max_shift - form_.min_shift);
    }
    for (int h = 0; h < halves_; ++h) {
      const bool direct = is_direct(group.out[h]);
      out[h] = direct ? from(group.out[h], index) : output_buffer(group, h);
      if (!direct && group.filter.gradient) copy(group, out[h], 0, group.out[h], index, count);
    }
    filter(group, in, out, count);
    for (int h = 0; h < halves_ && !group.filter.gradient; ++h) {
      if (!is_direct(group.out[h])) copy(group, group.out[h], index, out[h], 0, count * per_step());
    }
  }

  // Between the output buffer and the signal or bands, for the outputs of one end that exist.
  void move_outputs(const Group& group, const End& end) const {
    for (int h = 0; h < halves_; ++h) {
      const int64_t length = (form_.output_length + halves_ - 1 - h) / halves_;
      const int64_t first = std::max<int64_t>(output_index(end.first), 0);
      const int64_t count = std::min(output_index(end.last), length) - first;
      const int64_t place = end.output * per_step() + first - output_index(end.first);
      if (group.filter.gradient) {
        copy(group, output_buffer(group, h), place, group.out[h], first, count);
      } else {
        copy(group, group.out[h], first, output_buffer(group, h), place, count);
      }
    }
  }

  void run_ends(const Group& group) const {
    for (const End& end : ends_) {
      const int64_t first = std::max<int64_t>(end.begin, 0);
      for (int p = 0; p < form_.phases; ++p) {
        copy(group, input_buffer(group, p), end.input + first - end.begin, group.in[p], first,
             std::min(end.end, form_.phase_length(p)) - first);
      }
    }
    apply(extensions_, group.buffers.input, input_pitch_, group.lines);
    for (const End& end : ends_) {
      LineSet in[2] = {}, out[2] = {};
      for (int p = 0; p < form_.phases; ++p)
        in[p] = from(input_buffer(group, p), end.input + end.first + form_.min_shift - end.begin);
      for (int h = 0; h < halves_; ++h)
        out[h] = from(output_buffer(group, h), end.output * per_step());
      if (group.filter.gradient) move_outputs(group, end);
      filter(group, in, out, end.last - end.first);
    }
    if (group.filter.gradient) return;
    apply(folds_, group.buffers.output, output_pitch_, group.lines);
    for (const End& end : ends_) move_outputs(group, end);
    if (form_.carry == 0) return;
    copy(group, input_buffer(group, 0), 0, group.in[0], form_.input_length / 2, 1);
    copy(group, group.out[0], form_.output_length / halves_, input_buffer(group, 0), 0, 1,
         form_.carry);
  }

  const Loops<T>& loops_;
  const bool outermost_;  // so nothing else fetches its input
  const Polyphase& form_;
  const bool interleave_;  // a step makes two neighbouring samples
  const int halves_;       // arrays on the output side
  SmallVector<End, 2> ends_;
  std::vector<Patch> extensions_, folds_;
  int64_t middle_first_, middle_last_, chunk_;  // steps
  int64_t window_, end_steps_;                  // what the ends take of a line of each buffer
  int64_t input_pitch_, output_pitch_, group_;
};

}  // namespace torchdwt::cpu
