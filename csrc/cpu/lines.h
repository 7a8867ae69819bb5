// The innermost axis, when a whole line fits in cache.
//
// Lines are laid end to end in a buffer, each with its extension, and go through the program as one
// sequence, so short lines fill vectors too. What one line leaves in the delays is flushed by the
// next one's warm-up. Of a long line only the ends pass through the buffers.
#pragma once

#include <vector>

#include "cpu/box.h"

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
        runner_(loops.runner_for(program)),
        synthesis_(synthesis) {}

  // In place, what is written was just read. The memory worth fetching lies this much further on.
  void fetch_ahead_by(int64_t bytes) { skip_ = bytes; }

  // The boxes are [lines, axis, lanes]. The sides may be the same memory.
  void transform(const Parts& in, const Parts& out) {
    if (!input_) prepare();
    const bool aliased = in.box[0].data == out.box[0].data;
    const bool read_directly = middle_.first < middle_.last && is_direct(in);
    const bool write_directly = read_directly && !aliased && is_direct(out);
    const Span none{0, 0}, middle = read_directly ? middle_ : none;
    for (int64_t first = 0; first < in.box[0].size[0]; first += group_) {
      for (int64_t lane = 0; lane < in.box[0].size[2]; ++lane) {
        const Group group{first, std::min(group_, in.box[0].size[0] - first), lane};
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

  int64_t granule() const { return loops_.block * loops_.lanes; }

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
    input_ = scratch_.get<T>(4 * capacity_ + axis_.delays * loops_.lanes + group_);
    output_ = input_ + 2 * capacity_;
    state_ = output_ + 2 * capacity_;
    carried_ = state_ + axis_.delays * loops_.lanes;

    const int64_t n = axis_.extended_length(synthesis_);
    for (int64_t j = phase - 2 * axis_.delays; j < 2 * pairs + phase; ++j) {
      if (j >= 0 && j < n) j = n;
      if (j >= 2 * pairs + phase) break;
      const Extension e = extend(axis_.mode, j, n);
      patches_.push_back({input_at(j), input_at(e.index), static_cast<T>(e.weight),
                          static_cast<T>(e.first), static_cast<T>(e.last)});
    }
    // The middle stays clear of the samples that the patches and the carry use.
    const int64_t margin = static_cast<int64_t>(patches_.size()) / 2 + std::abs(phase) / 2 + 3;
    const int64_t last = lead_ + std::min(pairs, n / 2) - margin;
    if (long_line) middle_ = {round_up(lead_ + margin, granule()), last / granule() * granule()};
  }

  bool is_direct(const Parts& side) const {
    return std::all_of(side.box, side.box + side.count, [&](const Box& box) {
      return box.is_plain(loops_) && box.stride[1] == sizeof(T);
    });
  }

  static char* line_of(const Box& box, const Group& group) {
    return box.data + group.first * box.stride[0] + group.lane * box.stride[2];
  }

  static T* sample_of(const Parts& side, const Group& group, int64_t position) {
    const bool split = side.count == 2;
    return reinterpret_cast<T*>(line_of(side.box[split & position], group)) + (position >> split);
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
      const Box& box = wanted->box[half & (wanted->count - 1)];
      if (!box.data || box.stride[1] > 16) continue;
      const int64_t bytes = box.size[1] * box.stride[1] >> (wanted->count == 1);
      // Direct stores need their memory before they get there, so fetch the next line's.
      const int64_t skip = skip_ + (wanted->count == 1) * half * bytes + (out ? box.stride[0] : 0);
      line.ahead[half] = {line_of(box, group), skip, group.count, bytes, box.stride[0]};
    }
    runner_.along(program_, line);
  }

  // Calls f(first, count) for the samples of one part of a side that lie outside `middle`. The
  // side's position 0 is `shift` samples into the buffer.
  template <class F>
  static void for_each_end(const Parts& side, int part, const Span& middle, int64_t shift, F&& f) {
    const int64_t size = side.box[part].size[1];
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
      const Box& from = in.box[half];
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
    for (const Patch patch : patches_) {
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
      const Box& to = out.box[half];
      if (!to.data) continue;
      for_each_end(out, half, middle, 2 * lead_, [&](int64_t first, int64_t count) {
        loops_.store({line_of(to, group) + first * to.stride[1],
                      reinterpret_cast<char*>(output_ + output_at(half) + first), group.count,
                      count, to.stride[0], to.stride[1], output_pitch() * element, element,
                      to.gain});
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
  std::vector<Patch> patches_;
  Scratch scratch_;
  T *input_ = nullptr, *output_ = nullptr, *state_ = nullptr, *carried_ = nullptr;
};

}  // namespace torchdwt::cpu
