// The innermost axis, when a whole line fits in cache.
//
// Lines are laid end to end in a buffer, each with its extension, and go through the program as one
// sequence, so short lines fill vectors too. What one line leaves in the delays is flushed by the
// next one's warm-up. Of a long line only the ends pass through the buffers.
#pragma once

#include <memory>
#include <vector>

#include "cpu/lifting/runners.h"
#include "cpu/strided.h"

namespace torchdwt::cpu {

template <class T>
class Lines {
 public:
  static constexpr int64_t kLongest = 65536;  // samples in a line
  static constexpr int64_t kGroupBytes = 8192;

  static bool fit(const Axis& axis) {
    return std::max(axis.signal_length, axis.coefficient_length) <= kLongest;
  }

  Lines(const Loops<T>& loops, const Axis& axis, const Program<T>& program, bool synthesis)
      : loops_(loops),
        axis_(axis),
        program_(program),
        runner_(runner_for(program)),
        synthesis_(synthesis) {
    if (fit(axis)) prepare();
  }

  void take_buffers(Workspace& workspace) {
    input_ = workspace.take<T>(2 * capacity_);
    output_ = workspace.take<T>(2 * capacity_);
    state_ = workspace.take<T>(axis_.delays * loops_.lanes);
    carried_ = workspace.take<T>(group_);
  }

  // In place, what is written was just read. The memory worth fetching lies this much further on.
  void fetch_ahead_by(int64_t bytes) { skip_ = bytes; }

  // The views are [lines, axis, lanes]. The sides may be the same memory.
  void transform(const Parts& in, const Parts& out) {
    if (!cleared_) clear_padding();
    const bool aliased = in.view[0].data == out.view[0].data;
    const bool read_directly = middle_.first < middle_.last && is_direct(in);
    const bool write_directly = read_directly && !aliased && is_direct(out);
    const Span none{0, 0}, middle = read_directly ? middle_ : none;
    for (int64_t first = 0; first < in.view[0].size[0]; first += group_) {
      for (int64_t lane = 0; lane < in.view[0].size[2]; ++lane) {
        const Group group{first, std::min(group_, in.view[0].size[0] - first), lane};
        const int64_t end =
            group.count == group_ ? capacity_ : round_up(group.count * pitch_, granule());
        gather(in, group, middle);
        run({0, middle.first}, group, nullptr, nullptr, nullptr);
        run(middle, group, &in, write_directly ? &out : nullptr, &out);
        run({middle.last, end}, group, nullptr, nullptr, read_directly ? nullptr : &out);
        scatter(out, group, write_directly ? middle : none);
      }
    }
  }

 private:
  struct Span {
    int64_t first, last;  // pairs of the buffers
  };
  struct Group {
    int64_t first, count, lane;
  };
  // An Extension, as offsets into the buffer.
  struct Patch {
    int64_t to, from;
    T weight, first, last;
  };

  int64_t granule() const { return runner_.block * loops_.lanes; }

  // Buffers on the coefficients' side keep the halves apart, as the bands do.
  int64_t offset(int64_t sample, bool split) const {
    return split ? (sample & 1) * capacity_ + (sample >> 1) : sample;
  }
  int64_t input_at(int64_t position) const {
    return offset(position - axis_.phase + 2 * lead_, synthesis_);
  }
  int64_t output_at(int64_t position) const { return offset(position + 2 * lead_, !synthesis_); }
  int64_t input_pitch() const { return synthesis_ ? pitch_ : 2 * pitch_; }
  int64_t output_pitch() const { return synthesis_ ? 2 * pitch_ : pitch_; }

  void prepare() {
    const int64_t pairs = ceil_div(axis_.output_length(synthesis_), 2), phase = axis_.phase;
    const bool long_line = pairs >= 4 * granule();
    lead_ = std::max<int64_t>(axis_.delays, ceil_div(phase, 2));
    if (long_line) lead_ = round_up(lead_, loops_.lanes);  // aligns the output
    pitch_ = lead_ + std::max(pairs, ceil_div(axis_.input_length(synthesis_) - phase, 2));
    group_ = long_line ? 1 : std::max<int64_t>(1, kGroupBytes / (2 * pitch_ * sizeof(T)));
    capacity_ = round_up(group_ * pitch_, granule());

    const int64_t n = axis_.extended_length(synthesis_);
    std::vector<Patch> patches;
    for (int64_t j = phase - 2 * axis_.delays; j < 2 * pairs + phase; ++j) {
      if (j >= 0 && j < n) j = n;
      if (j >= 2 * pairs + phase) break;
      const Extension e = extend(axis_.mode, j, n);
      patches.push_back({input_at(j), input_at(e.index), static_cast<T>(e.weight),
                         static_cast<T>(e.first), static_cast<T>(e.last)});
    }
    // The middle stays clear of the samples that the patches and the carry use.
    const int64_t margin = static_cast<int64_t>(patches.size()) / 2 + std::abs(phase) / 2 + 3;
    const int64_t last = lead_ + std::min(pairs, n / 2) - margin;
    const Span middle{round_up(lead_ + margin, granule()), last / granule() * granule()};
    if (long_line && middle.first < middle.last) middle_ = middle;
    patches_ = std::make_shared<const std::vector<Patch>>(std::move(patches));
  }

  // Padding goes through the steps too, where stale bytes that happen to be subnormal are slow.
  void clear_padding() {
    const int64_t halves = synthesis_ ? 2 : 1, width = 2 / halves;
    for (int64_t half = 0; half < halves; ++half) {
      T* const buffer = input_ + half * capacity_;
      std::fill(buffer, buffer + width * middle_.first, T{0});
      std::fill(buffer + width * middle_.last, buffer + width * capacity_, T{0});
    }
    std::fill_n(state_, axis_.delays * loops_.lanes, T{0});
    cleared_ = true;
  }

  bool is_direct(const Parts& side) const {
    return std::all_of(side.view, side.view + side.count, [&](const Strided& view) {
      return view.is_plain(loops_) && view.stride[1] == sizeof(T);
    });
  }

  static char* line_of(const Strided& view, const Group& group) {
    return view.data + group.first * view.stride[0] + group.lane * view.stride[2];
  }

  static T* sample_of(const Parts& side, const Group& group, int64_t position) {
    const bool split = side.count == 2;
    return reinterpret_cast<T*>(line_of(side.view[split & position], group)) + (position >> split);
  }

  // Runs the program on a span of the buffers, or of `in` and `out` where given, and meanwhile
  // fetches the lines of `wanted`.
  void run(const Span& span, const Group& group, const Parts* in, const Parts* out,
           const Parts* wanted) {
    if (span.first == span.last) return;
    const int64_t j = 2 * (span.first - lead_);
    const auto input = [&](int64_t position) {
      return in ? sample_of(*in, group, position) : input_ + input_at(position);
    };
    const auto output = [&](int64_t position) {
      return out ? sample_of(*out, group, position) : output_ + output_at(position);
    };
    Along<T> line{input(j + axis_.phase),
                  synthesis_ ? input(j + axis_.phase + 1) : nullptr,
                  output(j),
                  synthesis_ ? nullptr : output(j + 1),
                  span.last - span.first,
                  state_,
                  {}};
    for (int half = 0; wanted && half < 2; ++half) {
      const Strided& view = wanted->view[half & (wanted->count - 1)];
      if (!view.data || view.stride[1] > 16) continue;
      const int64_t bytes = view.size[1] * view.stride[1] >> (wanted->count == 1);
      // Direct stores need their memory before they get there, so fetch the next line's.
      const int64_t skip = skip_ + (wanted->count == 1) * half * bytes + (out ? view.stride[0] : 0);
      line.ahead[half] = {line_of(view, group), skip, group.count, bytes, view.stride[0]};
    }
    runner_.along(program_, line);
  }

  // Calls f(first, count) for the samples of one part of a side that lie outside `middle`. The
  // side's position 0 is `shift` samples into the buffer.
  template <class F>
  static void for_each_end(const Parts& side, int part, const Span& middle, int64_t shift, F&& f) {
    const int64_t size = side.view[part].size[1];
    if (middle.first == middle.last) return f(0, size);
    const auto index = [&](int64_t pair) {
      return side.count == 1 ? 2 * pair - shift : ceil_div(2 * pair - shift - part, 2);
    };
    f(0, index(middle.first));
    f(index(middle.last), size - index(middle.last));
  }

  void gather(const Parts& in, const Group& group, const Span& middle) {
    constexpr int64_t element = sizeof(T);
    for (int half = 0; half < in.count; ++half) {
      const Strided& from = in.view[half];
      char* to = reinterpret_cast<char*>(input_ + input_at(half));
      const int64_t to_row = input_pitch() * element;
      if (!from.data) {
        for (int64_t k = 0; k < group.count; ++k)
          memset(to + k * to_row, 0, from.size[1] * element);
        continue;
      }
      for_each_end(in, half, middle, 2 * lead_ - axis_.phase, [&](int64_t first, int64_t count) {
        (from.stored ? loops_.load : loops_.copy)(
            {to + first * element, line_of(from, group) + first * from.stride[1], group.count,
             count, to_row, element, from.stride[0], from.stride[1], from.gain});
      });
    }
    extend_lines(group.count);
  }

  void extend_lines(int64_t count) {
    const int64_t n = axis_.extended_length(synthesis_), pitch = input_pitch();
    const int64_t head = input_at(0), tail = input_at(std::max<int64_t>(n - 1, 0));
    for (int64_t k = 0; k < count && axis_.carry != 0; ++k) {
      carried_[k] = factor<T>(axis_.carry) * input_[k * pitch + input_at(n)];
    }
    for (const Patch patch : *patches_) {
      const auto each_line = [&](auto sample) {
        for (int64_t k = 0; k < count * pitch; k += pitch)
          input_[k + patch.to] = sample(input_ + k);
      };
      if (patch.weight == 0) {
        each_line([](const T*) { return T{0}; });
      } else {
        each_line([&](const T* line) { return patch.weight * line[patch.from]; });
      }
      if (patch.first != 0)
        each_line([&](const T* line) { return line[patch.to] + patch.first * line[head]; });
      if (patch.last != 0)
        each_line([&](const T* line) { return line[patch.to] + patch.last * line[tail]; });
    }
  }

  void scatter(const Parts& out, const Group& group, const Span& middle) {
    constexpr int64_t element = sizeof(T);
    for (int64_t k = 0; k < group.count && axis_.carry != 0; ++k) {
      output_[k * output_pitch() + output_at(axis_.signal_length - 1)] = carried_[k];
    }
    for (int half = 0; half < out.count; ++half) {
      const Strided& to = out.view[half];
      if (!to.data) continue;
      for_each_end(out, half, middle, 2 * lead_, [&](int64_t first, int64_t count) {
        (to.stored ? loops_.store : loops_.copy)(
            {line_of(to, group) + first * to.stride[1],
             reinterpret_cast<char*>(output_ + output_at(half) + first), group.count, count,
             to.stride[0], to.stride[1], output_pitch() * element, element, to.gain});
      });
    }
  }

  const Loops<T>& loops_;
  const Axis& axis_;
  const Program<T> program_;
  const Runner<T> runner_;
  const bool synthesis_;
  int64_t lead_ = 0, pitch_ = 0;      // pairs before a line's first output, and in a whole line
  int64_t group_ = 0, capacity_ = 0;  // lines and pairs in the buffers
  Span middle_{0, 0};                 // of a long line: what can bypass the buffers
  int64_t skip_ = 0;
  std::shared_ptr<const std::vector<Patch>> patches_;
  bool cleared_ = false;
  T *input_ = nullptr, *output_ = nullptr, *state_ = nullptr, *carried_ = nullptr;
};

}  // namespace torchdwt::cpu
