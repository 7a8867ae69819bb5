// A transform at the sizes of one call: stages that read and write views of numbered buffers.
//
// The maps of csrc/maps write dataflows, and a plan decides how one runs. Dims count from the end,
// as -1 and -2 do in Python. Complex tensors are real ones with one more dim in front, for their
// two parts, so that every linear map takes them for a batch.
#pragma once

#include <cstdint>
#include <span>
#include <variant>
#include <vector>

#include "core/pass.h"
#include "core/pointwise.h"

namespace torchdwt {

constexpr int64_t kMaxSize = int64_t{1} << 53;  // of a dim or a tensor, so that no sum overflows
constexpr int kMaxDims = 16;                    // of a level whose bands are listed

// What a call says of one of its tensors.
struct Layout {
  DType dtype;
  bool complex;
  std::span<const int64_t> sizes, strides;
};

// A tensor of the call, or a temporary, whose strides the plan chooses.
struct Buffer {
  Sizes sizes, strides;
  DType dtype;
  bool written = false;
  bool holds_taps = false;

  int64_t bytes() const;  // from the first element to the end of the last
};

struct Slice {
  int64_t start, size, step = 1;  // only an assignment may step backwards
  bool operator==(const Slice&) const = default;
};

// A slice of each dim of a buffer.
struct View {
  int buffer;
  SmallVector<Slice> slices;

  Sizes sizes() const;
  int64_t size(int dim) const { return at(slices, dim).size; }
  View sliced(int dim, Slice part) const;  // `part` counts within this view
  bool is_empty() const;
  bool operator==(const View&) const = default;
};

struct Operand {
  View view;
  double gain = 1;

  bool operator==(const Operand&) const = default;
};

struct Band {
  int64_t index;  // a bit for each axis, set for high-pass; the first axis has the highest
  View view;
  double gain = 1;
};

// One level along any number of dims, which the plan makes one pass or several.
struct Level {
  Action action;
  SmallVector<int> dims;
  SmallVector<Axis, 2> axes;
  View signal;
  std::vector<Band> bands;                         // those that exist; none if the level is packed
  std::optional<Epilogue<Operand>> epilogue = {};  // only the plan adds one

  int rank() const { return static_cast<int>(axes.size()); }
  int half_of(int64_t band, int axis) const { return band >> (rank() - 1 - axis) & 1; }
};

// target = operation(operands), element by element. The target may be an operand too. The views
// have one shape, but real ones may stand beside complex ones. A reduction's target is broadcast.
struct Assignment {
  View target;
  std::vector<Operand> operands;
  Operation operation = {};
};

// Assignments that make one pass together, so none may read or write what another writes.
// They all have the same kind of reduction.
using Pointwise = std::vector<Assignment>;
using Stage = std::variant<Level, Pointwise>;

// Calls f(view, written) on each view of a stage, which may be const.
template <class S, class F>
void for_each_view(S& stage, F&& f) {
  if (auto* level = std::get_if<Level>(&stage)) {
    f(level->signal, level->action == Action::synthesis || level->bands.empty());
    for (auto& band : level->bands) f(band.view, level->action == Action::analysis);
    if (level->epilogue) f(level->epilogue->operand.view, false);
    return;
  }
  for (auto& assignment : std::get<Pointwise>(stage)) {
    for (auto& operand : assignment.operands) f(operand.view, false);
    f(assignment.target, true);
  }
}

class Dataflow {
 public:
  // Without `given_outputs`, they will be new tensors. In place there is no input.
  Dataflow(std::span<const Layout> inputs, std::span<const Layout> given_outputs);

  View whole(int buffer) const;
  View input(int index) const;  // a negative index counts from the last
  // The next output. A new one has its dims in memory in the order of the first input's, unless
  // it must be `contiguous`.
  View output(const Sizes& sizes, bool contiguous = false);
  // The next output, as `rows` partial sums of two filters' taps.
  void sums_of_taps(int64_t rows, int64_t length);
  // Temporaries come after every output.
  View temporary(const Sizes& sizes);

  // The shape of one real number for each line, plane or volume of `view` along `dims`.
  Sizes reduced(const View& view, const SmallVector<int>& dims) const;
  // `view`, repeated along its dims of size 1 to the shape of `like`. A real view stays real.
  View broadcast(View view, const View& like) const;

  bool is_temporary(int buffer) const { return buffer >= tensors; }

  std::vector<Buffer> buffers;  // the inputs, the outputs, and the temporaries
  int inputs, tensors;          // how many are inputs, and how many are no temporaries
  DType dtype;
  bool complex;
  // If so, the first tensor is transformed into the last, which may be the same one. Levels hold
  // only their axes: each has the low-pass corner of the finer one, with its bands side by side.
  bool packed = false;
  std::vector<Stage> stages;  // in the order in which they run

 private:
  void add_tensor(const Layout& layout);
};

}  // namespace torchdwt
