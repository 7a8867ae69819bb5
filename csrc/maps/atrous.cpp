// The MODWT and the à trous transform. Both smooth a signal again and again with taps ever further
// apart, and stack their parts along the dim before the first transformed one.
#include <algorithm>

#include "maps/map.h"

namespace torchdwt {
namespace {

// The least dilation that meets the same samples as 2^depth does, in an extended sequence of n.
int64_t dilation_at(int64_t depth, Mode mode, int64_t n) {
  int64_t period = 2 * n, dilation = 1;
  switch (mode) {
    case Mode::zero:
    case Mode::constant: return std::min(int64_t{1} << std::min<int64_t>(depth, 62), n);
    case Mode::smooth:
    case Mode::antireflect: return int64_t{1} << std::min<int64_t>(depth, 32);  // never repeat
    case Mode::periodic: period = n; break;
    case Mode::periodization: period = n + n % 2; break;
    case Mode::reflect: period = std::max<int64_t>(2 * n - 2, 1); break;
    default: break;
  }
  for (; depth > 0; --depth) dilation = (2 * dilation - 1) % period + 1;
  return dilation;
}

class DilatedMap : public Map {
 protected:
  explicit DilatedMap(const Json& fields)
      : dims_(read_dims(fields["dims"])),
        levels_(fields["level"].integer(1, 1000)),
        adjoint_(Direction(fields["direction"]).synthesis),
        mode_(read_mode(fields["mode"])),
        filters_(fields["filters"]) {
    require(dims_.size() <= kMaxDims, "a level has too many dims");
  }

  // Adds the output, and returns the signal and the tensor of `count` parts.
  std::pair<View, View> sides(Dataflow& flow, int64_t count) const {
    Sizes sizes = flow.input(0).sizes();
    require(at(sizes, stack_dim()) == (adjoint_ ? count : 1), "the number of parts does not fit");
    at(sizes, stack_dim()) = adjoint_ ? 1 : count;
    const View output = flow.output(sizes);
    return adjoint_ ? std::pair(output, flow.input(0)) : std::pair(flow.input(0), output);
  }

  int stack_dim() const { return std::ranges::min(dims_) - 1; }
  View part(const View& parts, int64_t index) const {
    return parts.sliced(stack_dim(), {index, 1});
  }

  // Tap number `centre` meets the sample at the output's own position.
  Level level(int64_t depth, int64_t centre, const View& signal, std::vector<Band> bands) const {
    Level level{adjoint_ ? Action::synthesis : Action::analysis, dims_, {}, signal, bands};
    for (const int64_t n : sizes_along(signal, dims_)) {
      Axis axis = filters_.axis(mode_, n, 2 * n);
      axis.folds = adjoint_;
      axis.taps.stride = 1;
      axis.taps.dilation = dilation_at(depth, mode_, n);
      axis.taps.offset = -centre * axis.taps.dilation;
      level.axes.push_back(axis);
    }
    return level;
  }

  // Where the signal lies after each number of smoothings. The one that is computed last goes
  // to `last`, and those before it take turns between there and one temporary.
  std::vector<View> smoothed(Dataflow& flow, const View& first, const View& last) const {
    std::vector<View> views(levels_ + 1, last);
    const View other = flow.temporary(last.sizes());
    for (int64_t k = levels_ - 1; k > 0; k -= 2) views[k] = other;
    views[0] = first;
    if (adjoint_) std::ranges::reverse(views);
    return views;
  }

  int64_t depth_of(int64_t step) const { return adjoint_ ? levels_ - 1 - step : step; }

  SmallVector<int> dims_;
  int64_t levels_;
  bool adjoint_;
  Mode mode_;
  Wavelet filters_;
};

class Modwt : public DilatedMap {
 public:
  explicit Modwt(const Json& fields)
      : DilatedMap(fields), start_level_(fields["start_level"].integer(0, 1000)) {
    require(dims_.size() == 1, "a MODWT has one dim");
  }

  void expand(Dataflow& flow, std::span<const int64_t>) const override {
    const bool learned = filters_.taps.empty();
    require(flow.inputs == 1 + learned, "the call has the wrong number of inputs");
    const auto [signal, parts] = sides(flow, levels_ + 1);
    const std::vector<View> smooth =
        adjoint_ ? smoothed(flow, part(parts, 0), signal) : smoothed(flow, signal, part(parts, 0));
    for (int64_t step = 0; step < levels_; ++step) {
      const int64_t depth = depth_of(step);
      Level one = split(depth, smooth[depth], smooth[depth + 1], part(parts, levels_ - depth));
      if (learned) one.axes[0].taps.buffer = flow.input(-1).buffer;
      flow.stages.emplace_back(std::move(one));
    }
  }

 protected:
  Level split(int64_t depth, const View& signal, const View& low, const View& high) const {
    Level one = level(start_level_ + depth, filters_.length - 1, signal, {{0, low}, {1, high}});
    one.axes[0].taps.length = filters_.length;
    return one;
  }

 private:
  int64_t start_level_;
};

// The gradient of one level for its taps.
class ModwtCorrelation : public Modwt {
 public:
  using Modwt::Modwt;

  void expand(Dataflow& flow, std::span<const int64_t> sizes) const override {
    require(flow.inputs == 3 && levels_ == 1 && !adjoint_ && filters_.taps.empty(),
            "a correlation is of one level of an analysis whose taps are learned");
    require(sizes.size() == 1 && sizes[0] > 0, "a correlation needs a number of partial sums");
    flow.sums_of_taps(sizes[0], filters_.length);
    Level one = split(0, flow.input(0), part(flow.input(1), 0), part(flow.input(1), 1));
    one.action = Action::correlation;
    one.axes[0].taps.buffer = flow.inputs;
    flow.stages.emplace_back(std::move(one));
  }
};

class Atrous : public DilatedMap {
 public:
  explicit Atrous(const Json& fields)
      : DilatedMap(fields),
        centre_(fields["centre"].integer(0, filters_.length - 1)),
        details_(fields["details"].flag()) {}

  void expand(Dataflow& flow, std::span<const int64_t>) const override {
    require(flow.inputs == 1, "the call has the wrong number of inputs");
    if (!details_) return add_smoothing(flow);
    const auto [signal, parts] = sides(flow, levels_ + 1);
    adjoint_ ? add_adjoint(flow, signal, parts) : add_parts(flow, signal, parts);
  }

 private:
  void add_level(Dataflow& flow, int64_t depth, const View& finer, const View& coarser) const {
    flow.stages.emplace_back(level(depth, centre_, finer, {{0, coarser}}));
  }

  static void add_sum(Dataflow& flow, const View& target, std::vector<Operand> operands) {
    flow.stages.emplace_back(Pointwise{{target, std::move(operands)}});
  }

  void add_smoothing(Dataflow& flow) const {
    const View input = flow.input(0);
    const std::vector<View> smooth = smoothed(flow, input, flow.output(input.sizes()));
    for (int64_t step = 0; step < levels_; ++step) {
      const int64_t depth = depth_of(step);
      add_level(flow, depth, smooth[depth], smooth[depth + 1]);
    }
  }

  // Each smoothed signal waits in the place of the next detail, which is then subtracted in place.
  void add_parts(Dataflow& flow, View finer, const View& parts) const {
    for (int64_t depth = 0; depth < levels_; ++depth) {
      const View coarser = part(parts, levels_ - 1 - depth);
      add_level(flow, depth, finer, coarser);
      add_sum(flow, part(parts, levels_ - depth), {{finer}, {coarser, -1}});
      finer = coarser;
    }
  }

  // A smoothed signal is added to one part, and subtracted from the next finer one.
  void add_adjoint(Dataflow& flow, const View& signal, const View& parts) const {
    const View turns[] = {signal, flow.temporary(signal.sizes())};
    add_sum(flow, turns[levels_ % 2], {{part(parts, 0)}, {part(parts, 1), -1}});
    for (int64_t depth = levels_ - 1; depth >= 0; --depth) {
      const View& finer = turns[depth % 2];
      add_level(flow, depth, finer, turns[1 - depth % 2]);
      std::vector<Operand> terms{{finer}, {part(parts, levels_ - depth)}};
      if (depth > 0) terms.push_back({part(parts, levels_ - depth + 1), -1});
      add_sum(flow, finer, std::move(terms));
    }
  }

  int64_t centre_;
  bool details_;
};

}  // namespace

std::unique_ptr<Map> read_modwt(const Json& fields) { return std::make_unique<Modwt>(fields); }
std::unique_ptr<Map> read_modwt_correlation(const Json& fields) {
  return std::make_unique<ModwtCorrelation>(fields);
}
std::unique_ptr<Map> read_atrous(const Json& fields) { return std::make_unique<Atrous>(fields); }

}  // namespace torchdwt
