// The innermost axis, when a whole line fits in the first-level cache.
//
// Lines are laid end to end, each with its extension, and go through the program as one sequence,
// so short lines fill vectors too. What one line leaves in the delays is flushed by the next one's
// warm-up. A group of lines is read before any of it is written, so the sides may alias.
#pragma once

#include <vector>

#include "cpu/box.h"

namespace torchdwt::cpu {

template <class T>
class Lines {
 public:
  static constexpr int64_t kLongest = 8192;  // samples in a line
  static constexpr int64_t kGroupBytes = 8192;

  static bool fit(const Axis& axis) {
    return std::max(axis.signal_length, axis.coefficient_length) <= kLongest;
  }

  Lines(const Loops<T>& loops, const Axis& axis, const Program<T>& program, bool synthesis)
      : loops_(loops), axis_(axis), program_(program), synthesis_(synthesis) {}

  // The boxes are [lines, axis, lanes].
  void transform(const Parts& in, const Parts& out) {
    if (!input_) prepare();
    const int64_t lines = in.box[0].size[0];
    for (int64_t first = 0; first < lines; first += group_) {
      const int64_t count = std::min(group_, lines - first);
      for (int64_t lane = 0; lane < in.box[0].size[2]; ++lane) {
        gather(in, first, count, lane);
        const int64_t pairs = round_up(count * pitch_, loops_.block * loops_.lanes);
        loops_.along(program_, {input_, synthesis_ ? input_ + capacity_ : nullptr, output_,
                                synthesis_ ? nullptr : output_ + capacity_, pairs, state_});
        scatter(out, first, count, lane);
      }
    }
  }

 private:
  // An Extension, as offsets into the buffer.
  struct Patch {
    int64_t to, from;
    T weight, first, last;
  };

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
    lead_ = std::max<int64_t>(axis_.delays, ceil_div(phase, 2));
    pitch_ = lead_ + std::max(pairs, ceil_div(axis_.input_length(synthesis_) - phase, 2));
    group_ = std::max<int64_t>(1, kGroupBytes / (2 * pitch_ * sizeof(T)));
    capacity_ = round_up(group_ * pitch_, loops_.block * loops_.lanes);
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
  }

  void gather(const Parts& in, int64_t first, int64_t count, int64_t lane) {
    constexpr int64_t element = sizeof(T);
    for (int half = 0; half < in.count; ++half) {
      const Box& from = in.box[half];
      char* to = reinterpret_cast<char*>(input_ + input_at(half));
      const int64_t to_row = input_pitch() * element;
      if (!from.data) {
        for (int64_t k = 0; k < count; ++k) memset(to + k * to_row, 0, from.size[1] * element);
        continue;
      }
      const char* data = from.data + first * from.stride[0] + lane * from.stride[2];
      (from.stored ? loops_.load : loops_.copy)({to, data, count, from.size[1], to_row, element,
                                                 from.stride[0], from.stride[1], from.gain});
    }
    const int64_t n = axis_.extended_length(synthesis_);
    const int64_t head = input_at(0), tail = input_at(std::max<int64_t>(n - 1, 0));
    for (int64_t k = 0; k < count; ++k) {
      T* line = input_ + k * input_pitch();
      if (axis_.carry != 0) carried_[k] = factor<T>(axis_.carry) * line[input_at(n)];
      for (const Patch& patch : patches_) {
        T value = patch.weight != 0 ? patch.weight * line[patch.from] : 0;
        if (patch.first != 0) value += patch.first * line[head];
        if (patch.last != 0) value += patch.last * line[tail];
        line[patch.to] = value;
      }
    }
  }

  void scatter(const Parts& out, int64_t first, int64_t count, int64_t lane) {
    constexpr int64_t element = sizeof(T);
    if (axis_.carry != 0) {
      T* last = output_ + output_at(axis_.signal_length - 1);
      for (int64_t k = 0; k < count; ++k) last[k * output_pitch()] = carried_[k];
    }
    for (int half = 0; half < out.count; ++half) {
      const Box& to = out.box[half];
      if (!to.data) continue;
      loops_.store({to.data + first * to.stride[0] + lane * to.stride[2],
                    reinterpret_cast<char*>(output_ + output_at(half)), count, to.size[1],
                    to.stride[0], to.stride[1], output_pitch() * element, element, to.gain});
    }
  }

  const Loops<T>& loops_;
  const Axis& axis_;
  const Program<T> program_;
  const bool synthesis_;
  int64_t lead_ = 0, pitch_ = 0;      // pairs before a line's first output, and in a whole line
  int64_t group_ = 0, capacity_ = 0;  // lines and pairs in the buffers
  std::vector<Patch> patches_;
  Scratch scratch_;
  T *input_ = nullptr, *output_ = nullptr, *state_ = nullptr, *carried_ = nullptr;
};

}  // namespace torchdwt::cpu
