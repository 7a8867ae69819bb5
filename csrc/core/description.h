// A transform as Python describes it: levels that read and write views of numbered buffers.
//
// The text is JSON with nothing but lists and numbers. Each struct here is a list of its fields, in
// order; torchdwt/engine/description.py has the same structs, and writes it.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "core/pass.h"

namespace torchdwt {

// A tensor of the call, or a temporary, whose strides the plan chooses.
struct Buffer {
  std::vector<int64_t> sizes, strides;

  // Not in the text:
  DType dtype;
  bool written = false;
  bool holds_taps = false;

  int64_t bytes() const;  // from the first element to the end of the last
};

struct Slice {
  int64_t start, size, step;
  bool operator==(const Slice&) const = default;
};

// A slice of each dim of a buffer. The text has (dim, start, size, step) for those that are cut.
struct View {
  int buffer;
  std::vector<Slice> slices;

  std::vector<int64_t> sizes() const;
  bool operator==(const View&) const = default;
};

struct Band {
  int64_t index;  // a bit for each axis, set for high-pass; the first axis has the highest
  double gain;
  View view;
};

// One level along any number of dims, which the plan makes one pass or several. The text has each
// dim as the first field of its axis.
struct Level {
  Action action;
  std::vector<int> dims;
  std::vector<Axis> axes;
  View signal;
  std::vector<Band> bands;  // those that exist; none if the level is packed

  int rank() const { return static_cast<int>(axes.size()); }
  int half_of(int64_t band, int axis) const { return band >> (rank() - 1 - axis) & 1; }
};

struct Description {
  std::vector<Buffer> buffers;  // the text has the tensors, and then the temporaries' sizes
  size_t tensors;
  // If so, the first tensor is transformed into the last, which may be the same one. Levels hold
  // only their axes: each has the low-pass corner of the finer one, with its bands side by side.
  bool packed;
  std::vector<Level> levels;  // in the order in which they run
  DType dtype;
};

View whole(int buffer, const std::vector<int64_t>& sizes);

// Throws std::invalid_argument unless every level stays inside its buffers.
Description parse(const std::string& text, DType dtype);

}  // namespace torchdwt
