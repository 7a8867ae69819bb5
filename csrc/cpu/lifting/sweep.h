// All the axes of a pass in one sweep over memory.
//
// The outermost axis streams; each slab that it yields is a batch for the remaining axes, which
// finish it while it is in cache. Analysis and synthesis differ only in which side is split.
#pragma once

#include <optional>
#include <vector>

#include "cpu/lifting/lines.h"
#include "cpu/lifting/slabs.h"

namespace torchdwt::cpu {

// The programs of a pass's axes, in the type that they compute in.
template <class T>
class Programs {
 public:
  Programs(const Pass& pass, int spare_bits) : spare_bits_(spare_bits) {
    for (int k = 0; k < pass.rank(); ++k) instructions_[k] = pass.axes[k].instructions_as<T>();
  }

  Program<T> operator[](int axis) const {
    return {instructions_[axis].data(), static_cast<int>(instructions_[axis].size()), spare_bits_};
  }

 private:
  const int spare_bits_;
  std::vector<Instruction<T>> instructions_[kMaxAxes];
};

// One thread's state, for every axis. Copying it allocates nothing.
template <class T>
class Sweep {
 public:
  Sweep(const Pass& pass, const Programs<T>& programs, const Loops<T>& loops)
      : pass_(pass),
        loops_(loops),
        lines_(loops, pass.axes.back(), programs[pass.rank() - 1], pass.synthesis()) {
    for (int k = 0; k < pass.rank(); ++k)
      slabs_[k].emplace(loops, pass.axes[k], programs[k], pass.synthesis());
  }

  // With `one_slab`, the outermost axis will be taken whole.
  void take_buffers(Workspace& workspace, int64_t lanes, bool one_slab) {
    lines_.take_buffers(workspace);
    int64_t row = lanes;
    for (int k = pass_.rank() - 1; k >= 0; row *= pass_.axes[k--].signal_length) {
      const int parts = pass_.synthesis() ? 1 << (pass_.rank() - 1 - k) : 1;
      slabs_[k]->take_buffer(workspace, row, parts, one_slab && k == 0);
    }
  }

  const Slabs<T>& outermost() const { return *slabs_[0]; }

  // Whether `axis` is done as whole lines, for a side whose view is [group, axis, ...].
  bool takes_lines(int axis, const Strided& view) const {
    return slabs_[axis]->runs_along(view[0]) && Lines<T>::fit(pass_.axes[axis]);
  }

  // Transforms `axis` and those inside it. The views are [group, axis, ..., lanes].
  void transform(int axis, const Parts& in, const Parts& out) {
    if (std::none_of(out.view, out.view + out.count, [](const Strided& view) { return view.data; }))
      return;
    if (axis == pass_.rank()) return copy(loops_, out.view[0], in.view[0]);
    if (takes_lines(axis, in.view[0])) return lines_.transform(in, out);
    const int64_t pairs = ceil_div(pass_.axes[axis].output_length(pass_.synthesis()), 2);
    const Segment whole{0, pairs, slabs_[axis]->slab_for(in.view[0][0])};
    for (int64_t k = 0; k < in.view[0].size[0]; ++k) {
      stream(axis, Sequence::of(in, k), Sequence::of(out, k), whole);
    }
  }

  // Transforms a segment of `axis`, and all of the axes inside it.
  void stream(int axis, const Sequence& source, const Sequence& sink, const Segment& segment) {
    if (std::is_integral_v<T> && pass_.synthesis() && axis + 1 < pass_.rank()) {
      return stream_inner_first(source, sink, segment);
    }
    const auto emit = [&](const Sequence& slab, int64_t begin, int64_t end) {
      for_each_span(sink, slab, begin, end,
                    [&](const Parts& out, const Parts& in) { transform(axis + 1, in, out); });
    };
    if (segment.before) {
      const int64_t rows = 2 * segment.slab + pass_.axes[axis].phase;
      lines_.fetch_ahead_by(rows * source.parts.view[0].stride[0]);
    }
    slabs_[axis]->run(source, sink, segment, emit);
  }

 private:
  // Integer steps round, so a synthesis must undo its two axes in the opposite order: the inner one
  // makes each row just before the outer one takes it. The modes of steps only repeat rows.
  void stream_inner_first(const Sequence& bands, const Sequence& sink, Segment segment) {
    const auto merge = [&](const Parts& out, const Parts& in) { transform(1, in, out); };
    const auto produce = [&](const Sequence& to, int64_t begin, int64_t end, int64_t n) {
      for_each_span(to, bands, std::max<int64_t>(begin, 0), std::min(end, n), merge);
      for (int64_t j = begin; j < end; ++j) {
        if (j >= 0 && j < n) continue;
        const Extension from = extend(pass_.axes[0].mode, j, n);
        Parts row, halves;
        row.add(to.rows(0, j, 1));
        for (int k = 0; k < 2; ++k) halves.add(bands.rows(k, from.index, 1));
        from.weight ? merge(row, halves) : copy(loops_, row.view[0], halves.view[0], 0);
      }
    };
    Sequence shape = sink;
    shape.parts.view[0].data = nullptr;
    segment.produce = std::ref(produce);
    slabs_[0]->run(shape, sink, segment, [&](const Sequence& slab, int64_t begin, int64_t end) {
      copy(loops_, sink, slab, begin, end);
    });
  }

  const Pass& pass_;
  const Loops<T>& loops_;
  Lines<T> lines_;
  std::optional<Slabs<T>> slabs_[kMaxAxes];
};

}  // namespace torchdwt::cpu
