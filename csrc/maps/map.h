// A map is a transform without sizes, read from the description that torchdwt/engine/maps writes.
// Each has a twin of the same name there, which documents its fields.
#pragma once

#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "core/dataflow.h"
#include "core/json.h"

namespace torchdwt {

class Map {
 public:
  virtual ~Map() = default;

  // Adds its outputs and its stages. `sizes` are those that the inputs leave open.
  virtual void expand(Dataflow& flow, std::span<const int64_t> sizes) const = 0;
};

std::unique_ptr<Map> read_map(std::string_view description);

// The checked dataflow of one call. It points into the map.
Dataflow dataflow_of(const Map& map, std::span<const Layout> inputs,
                     std::span<const Layout> given_outputs, std::span<const int64_t> sizes);

// What read_map chooses from, by the field "map".
std::unique_ptr<Map> read_pyramid(const Json& fields);
std::unique_ptr<Map> read_correlation(const Json& fields);
std::unique_ptr<Map> read_packed(const Json& fields);
std::unique_ptr<Map> read_packet_tree(const Json& fields);
std::unique_ptr<Map> read_modwt(const Json& fields);
std::unique_ptr<Map> read_modwt_correlation(const Json& fields);
std::unique_ptr<Map> read_atrous(const Json& fields);
std::unique_ptr<Map> read_dual_tree(const Json& fields);
std::unique_ptr<Map> read_denoise(const Json& fields);
std::unique_ptr<Map> read_noise_level(const Json& fields);
std::unique_ptr<Map> read_shrink(const Json& fields);
std::unique_ptr<Map> read_shrink_gradient(const Json& fields);
std::unique_ptr<Map> read_median(const Json& fields);
std::unique_ptr<Map> read_distance(const Json& fields);
std::unique_ptr<Map> read_split(const Json& fields);
std::unique_ptr<Map> read_merge(const Json& fields);

// The fields that several maps have:

// A transform, its inverse, or the transpose of either, which is its gradient.
struct Direction {
  explicit Direction(const Json& name);

  Action action() const { return synthesis ? Action::synthesis : Action::analysis; }

  bool synthesis;  // from coefficients to a signal
  bool adjoint;
  bool inverse;  // with the reconstruction filters
};

// One direction of a wavelet, with its taps, its steps, both, or while it is learned neither.
struct Wavelet {
  explicit Wavelet(const Json& fields);

  // Decimated, with the taps where periodization has them.
  Axis axis(Mode mode, int64_t samples, int64_t coefficients) const;

  int64_t length;
  std::vector<double> taps;
  bool has_steps = false;
  int64_t phase = 0;
  std::vector<Instruction<double>> instructions;
};

constexpr int64_t kMaxTaps = 1024;

Mode read_mode(const Json& name);
Rule read_rule(const Json& name);
SmallVector<int> read_dims(const Json& list);

// The sizes of a view along some dims, and all its sizes with others along those.
Sizes sizes_along(const View& view, const SmallVector<int>& dims);
Sizes resized(const View& view, const SmallVector<int>& dims, const Sizes& sizes);

// The sizes of the signal that a synthesis is to make, checked.
Sizes signal_sizes(std::span<const int64_t> sizes, const SmallVector<int>& dims);

}  // namespace torchdwt
