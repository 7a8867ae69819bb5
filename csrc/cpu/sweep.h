// All the axes of a pass in one sweep over memory.
//
// The outermost axis streams; each slab that it yields is a batch for the remaining axes, which
// finish it while it is in cache. Analysis and synthesis differ only in which side is split.
#pragma once

#include <optional>
#include <vector>

#include "cpu/lines.h"
#include "cpu/stream.h"

namespace torchdwt::cpu {

// What the threads of a pass share.
template <class T>
struct Plan {
  const Pass& pass;
  Loops<T> loops;
  int spare_bits;
  std::vector<Instruction<T>> instructions[kMaxAxes];

  Program<T> program(int axis) const {
    return {instructions[axis].data(), static_cast<int>(instructions[axis].size()), spare_bits};
  }
};

// One thread's buffers, for every axis.
template <class T>
class Sweep {
 public:
  static constexpr int64_t kSlabBytes = 16 << 10;

  explicit Sweep(const Plan<T>& plan)
      : plan_(plan),
        lines_(plan.loops, plan.pass.axes.back(), plan.program(plan.pass.rank() - 1),
               plan.pass.synthesis) {
    for (int k = 0; k < plan.pass.rank(); ++k) {
      streams_[k].emplace(plan.loops, plan.pass.axes[k], plan.program(k), plan.pass.synthesis);
    }
  }

  const Stream<T>& outermost() const { return *streams_[0]; }

  // Whether `axis` is done as whole lines, for a side whose box is [group, axis, ...].
  bool takes_lines(int axis, const Box& box) const {
    return streams_[axis]->runs_along(box[0]) && Lines<T>::fit(plan_.pass.axes[axis]);
  }

  // Transforms `axis` and those inside it. The boxes are [group, axis, ..., lanes].
  void transform(int axis, const Parts& in, const Parts& out) {
    if (std::none_of(out.box, out.box + out.count, [](const Box& box) { return box.data; })) return;
    if (axis == plan_.pass.rank()) return copy(plan_.loops, out.box[0], in.box[0]);
    if (takes_lines(axis, in.box[0])) return lines_.transform(in, out);
    const int64_t pairs = ceil_div(plan_.pass.axes[axis].output_length(plan_.pass.synthesis), 2);
    const Stretch whole{0, pairs, streams_[axis]->slab_for(in.box[0][0], kSlabBytes)};
    for (int64_t k = 0; k < in.box[0].size[0]; ++k) {
      stream(axis, Sequence::of(in, k), Sequence::of(out, k), whole);
    }
  }

  // Transforms a stretch of `axis`, and all of the axes inside it.
  void stream(int axis, const Sequence& source, const Sequence& sink, const Stretch& stretch) {
    const auto emit = [&](const Sequence& slab, int64_t begin, int64_t end) {
      for_each_span(sink, slab, begin, end,
                    [&](const Parts& out, const Parts& in) { transform(axis + 1, in, out); });
    };
    if (stretch.before) {
      const int64_t rows = 2 * stretch.slab + plan_.pass.axes[axis].phase;
      lines_.fetch_ahead_by(rows * source.parts.box[0].stride[0]);
    }
    streams_[axis]->run(source, sink, stretch, emit);
  }

 private:
  const Plan<T>& plan_;
  Lines<T> lines_;
  std::optional<Stream<T>> streams_[kMaxAxes];
};

}  // namespace torchdwt::cpu
