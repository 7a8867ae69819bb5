// Analysis, shrinkage and synthesis as one dataflow, so that a block of the batch stays in cache
// throughout. The inputs are the signal, the thresholds that are given, and sigma if that is given.
#include <algorithm>
#include <cmath>
#include <limits>

#include "maps/multilevel.h"

namespace torchdwt {
namespace {

enum class Threshold { given, bayes, universal };

struct Denoise : Map {
  explicit Denoise(const Json& fields)
      : analysis(read_multilevel(fields["analysis"])),
        synthesis(read_multilevel(fields["synthesis"])),
        rule(read_rule(fields["rule"])),
        sigma_given(fields["sigma_given"].flag()) {
    constexpr std::string_view kNames[] = {"given", "bayes", "universal"};
    for (const Json& name : fields["thresholds"].items()) {
      thresholds.push_back(static_cast<Threshold>(name.choice(kNames)));
    }
    for (const Json& margin : fields["margins"].items()) {
      margins.push_back(margin.integer(0, kMaxSize));
    }
    for (const Json& axis : fields["noise_gains"].items()) {
      noise_gains.push_back(axis.numbers());
      require(noise_gains.back().size() == 2 * thresholds.size(), "each level needs two gains");
    }
    const size_t rank = analysis->dims().size();
    require(noise_gains.size() == rank && (margins.empty() || margins.size() == rank),
            "each dim needs its gains and its margin");
  }

  void expand(Dataflow& flow, std::span<const int64_t> sizes) const override;

  std::unique_ptr<Multilevel> analysis, synthesis;
  Rule rule;
  bool sigma_given;
  std::vector<Threshold> thresholds;             // finest first
  Sizes margins;                                 // of a stationary transform; empty for any other
  std::vector<std::vector<double>> noise_gains;  // by axis: low and high at each depth
};

class Writer {
 public:
  Writer(const Denoise& map, Dataflow& flow, const Sizes& result)
      : map_(map),
        flow_(flow),
        dims_(map.analysis->dims()),
        x_(flow.input(0)),
        y_(flow.output(result)),
        down_(map.analysis->levels_for(x_, flow)),
        up_(map.synthesis->levels_for(x_, flow)),
        diagonal_((int64_t{1} << std::min<int>(dims_.size(), kMaxDims)) - 1) {
    const int64_t given = std::ranges::count(map.thresholds, Threshold::given);
    require(down_.size() == map.thresholds.size() && up_.size() == down_.size(),
            "each level needs a threshold");
    require(flow.inputs == 1 + given + map.sigma_given, "the call has the wrong number of inputs");
    estimates_ = !map.sigma_given && given < std::ssize(map.thresholds);
    if (map.sigma_given) sigma_ = flow.input(-1);
  }

  void write_decimated() {
    add_temporary_bands(down_, flow_, x_);
    std::vector<Detail> details;
    for (size_t depth = 0; depth < down_.size(); ++depth) {
      up_[depth].bands = down_[depth].bands;
      for (const Band& band : down_[depth].bands) {
        if (band.index) details.push_back({depth, band});
      }
    }
    const size_t first = flow_.stages.size();
    add_levels(flow_, down_, x_);
    if (estimates_) {
      const std::vector<Band> finest = std::get<Level>(flow_.stages[first]).bands;
      estimate_sigma(std::ranges::find(finest, 0, &Band::index)->view,
                     std::ranges::find(finest, diagonal_, &Band::index)->view);
    }
    shrink(details);
    add_levels(flow_, up_, y_);
  }

  void write_sigma() {
    const View low = flow_.temporary(band_shape(down_[0], 0, x_));
    const View diagonal = flow_.temporary(band_shape(down_[0], diagonal_, x_));
    add(down_[0], x_, {{0, low}, {diagonal_, diagonal}});
    estimate_sigma(low, diagonal);
    add({{y_, {{sigma_}}}});
  }

  // From the coarsest level to the finest, in five arrays whatever the levels and the dims. Holding
  // each level's input would take more, so that is made again from the signal.
  void write_stationary() {
    const View spare = like_signal();
    const auto home = [&](size_t depth) { return depth % 2 ? spare : y_; };  // of a level's input
    if (estimates_) {
      add(down_[0], x_, {{0, y_}, {diagonal_, spare}});
      estimate_sigma(y_, spare);
    }
    for (size_t depth = down_.size(); depth-- > 0;) {
      View input = x_;
      for (size_t finer = 0; finer < depth; ++finer) {
        const View low = finer + 1 == depth ? home(depth) : like_signal();
        add(down_[finer], input, {{0, low}});
        input = low;
      }
      stationary_level(depth, input, home(depth + 1), home(depth));
    }
  }

 private:
  struct Detail {
    size_t depth;
    Band band;
  };

  View like_signal() { return flow_.temporary(x_.sizes()); }
  View one_for_each_entry() { return flow_.temporary(flow_.reduced(x_, dims_)); }
  double epsilon() const {
    return flow_.dtype == DType::float64 ? std::numeric_limits<double>::epsilon()
                                         : std::numeric_limits<float>::epsilon();
  }

  void add(Level level, const View& signal, std::vector<Band> bands) {
    level.signal = signal;
    level.bands = std::move(bands);
    flow_.stages.emplace_back(std::move(level));
  }
  void add(Pointwise stage) { flow_.stages.emplace_back(std::move(stage)); }

  // `low` has the coarser levels' result, and is free once that has been used. With more than
  // three details, a pair goes at a time. The `result` may be the `input`.
  void stationary_level(size_t depth, const View& input, const View& low, const View& result) {
    const int64_t group = diagonal_ <= 3 ? diagonal_ + 1 : 2;
    const View total = group > diagonal_ ? result : like_signal();
    for (int64_t first = 0; first <= diagonal_; first += group) {
      std::vector<Band> bands;
      std::vector<Detail> details;
      for (int64_t band = std::max<int64_t>(first, 1); band < first + group; ++band) {
        bands.push_back({band, like_signal()});
        details.push_back({depth, bands.back()});
      }
      std::vector<Band> made = bands;
      if (first == 0) bands.push_back({0, low});
      add(down_[depth], input, depth + 1 == down_.size() ? bands : made);
      shrink(details);
      add(up_[depth], first ? low : total, bands);
      if (first) add({{first + group > diagonal_ ? result : total, {{total}, {low}}}});
    }
  }

  // The part of a band that counts in its statistics, less `trim` times half a filter at each end.
  View observed(View band, int64_t trim = 0) const {
    for (size_t k = 0; k < dims_.size(); ++k) {
      int64_t margin = map_.margins.empty() ? 0 : map_.margins[k];
      margin += trim * down_[0].axes[k].taps.length / 2;
      band =
          band.sliced(dims_[k], {margin, std::max<int64_t>(band.size(dims_[k]) - 2 * margin, 0)});
    }
    return band;
  }
  double samples_of(const View& band) const {
    double count = 1;
    for (const int dim : dims_) count *= band.size(dim);
    return count;
  }

  double noise_gain(size_t depth, int64_t band) const {
    double gain = 1;
    for (int k = 0; k < down_[0].rank(); ++k) {
      gain *= map_.noise_gains[k][2 * depth + down_[0].half_of(band, k)];
    }
    return gain;
  }

  // target = the function of `operands`, reduced along the dims.
  Assignment reduce(const View& target, std::vector<View> operands, Function function,
                    Reduction reduction, double scale) const {
    Assignment result{flow_.broadcast(target, operands[0]),
                      {},
                      {.function = function, .reduction = reduction, .scale = scale}};
    for (const View& view : operands)
      result.operands.push_back({flow_.broadcast(view, operands[0])});
    return result;
  }

  // The twin of `_noise_level` in torchdwt/engine/maps/denoise.py, which gives the reasons.
  void estimate_sigma(const View& approximation, const View& diagonal) {
    sigma_ = one_for_each_entry();
    const View low = observed(approximation), details = observed(diagonal);
    if (details.is_empty()) return add({{sigma_, {}}});
    const View floor = one_for_each_entry(), inside = one_for_each_entry();
    const View median = one_for_each_entry(), interior = observed(diagonal, 1);
    const double quartile = flow_.complex ? std::sqrt(std::log(2.0)) : 0.6744897501960817;
    const double rounding = (flow_.dtype == DType::float64 ? 32 : 4) * epsilon();
    add({reduce(floor, {low}, Function::magnitude, Reduction::sum, rounding / samples_of(low))});
    add({reduce(median, {details, floor}, Function::significant, Reduction::median,
                1 / (quartile * noise_gain(0, diagonal_)))});
    const bool gates =
        !interior.is_empty() &&
        std::ranges::any_of(down_[0].axes, [](const Axis& a) { return a.taps.length > 2; });
    if (gates) add({reduce(inside, {interior, floor}, Function::significant, Reduction::sum, 1)});
    add({{sigma_, {{median}, {gates ? inside : median}, {floor}}, {Function::gate}}});
  }

  void shrink(const std::vector<Detail>& details) {
    Pointwise energies, thresholds, shrinkages;
    for (const auto& [depth, band] : details) {
      const Threshold kind = map_.thresholds[depth];
      Operand threshold{sigma_, noise_gain(depth, band.index)};
      if (kind == Threshold::given) {
        const auto finer = std::span(map_.thresholds).first(depth);
        threshold = {flow_.input(1 + static_cast<int>(std::ranges::count(finer, kind)))};
      } else if (kind == Threshold::universal) {
        threshold.gain *= std::sqrt(2 * std::log(samples_of(observed(x_))));
      } else if (!band.view.is_empty()) {
        const View own = one_for_each_entry(), counted = observed(band.view);
        energies.push_back(
            reduce(own, {counted}, Function::square, Reduction::sum, 1 / samples_of(counted)));
        thresholds.push_back({own,
                              {{flow_.broadcast(sigma_, own), threshold.gain}, {own}},
                              {.function = Function::bayes, .constant = epsilon()}});
        threshold = {own};
      }
      threshold.view = flow_.broadcast(threshold.view, band.view);
      shrinkages.push_back({band.view, {{band.view}, threshold}, {Function::shrink, map_.rule}});
    }
    add(std::move(energies));
    add(std::move(thresholds));
    add(std::move(shrinkages));
  }

  const Denoise& map_;
  Dataflow& flow_;
  const SmallVector<int>& dims_;
  const View x_, y_;
  std::vector<Level> down_, up_;  // finest first
  const int64_t diagonal_;        // the band that is a detail along every dim
  bool estimates_;
  View sigma_ = {};
};

void Denoise::expand(Dataflow& flow, std::span<const int64_t>) const {
  Writer writer(*this, flow, flow.input(0).sizes());
  margins.empty() ? writer.write_decimated() : writer.write_stationary();
}

struct NoiseLevel : Map {
  explicit NoiseLevel(const Json& fields) : denoiser(fields["denoiser"]) {}

  void expand(Dataflow& flow, std::span<const int64_t>) const override {
    Writer(denoiser, flow, flow.reduced(flow.input(0), denoiser.analysis->dims())).write_sigma();
  }

  Denoise denoiser;
};

}  // namespace

std::unique_ptr<Map> read_denoise(const Json& fields) { return std::make_unique<Denoise>(fields); }
std::unique_ptr<Map> read_noise_level(const Json& fields) {
  return std::make_unique<NoiseLevel>(fields);
}

}  // namespace torchdwt
