#include "core/description.h"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <locale>
#include <sstream>
#include <string_view>

#include "core/require.h"

namespace torchdwt {
namespace {

constexpr int64_t kMaxSize = int64_t{1} << 53;  // the text's numbers are doubles
constexpr int64_t kMaxShift = 1024;             // of a phase or an offset
constexpr int64_t kMaxTaps = 1024;
constexpr int64_t kMaxIntegerTap = 1 << 30;
constexpr int kMaxDims = 16, kMaxDepth = 10;

class Scanner {
 public:
  explicit Scanner(std::string_view text) : rest_(text) { reals_.imbue(std::locale::classic()); }

  // Takes that character if it is the next, spaces aside.
  bool takes(char wanted) {
    while (rest_.starts_with(' ')) rest_.remove_prefix(1);
    const bool found = rest_.starts_with(wanted);
    rest_.remove_prefix(found);
    return found;
  }

  // Most numbers are whole. A stream is slow, but libc++ has no from_chars for the others.
  double number() {
    const auto ends = [](char c) { return c == ',' || c == ']'; };
    const std::string_view word(rest_.begin(), std::ranges::find_if(rest_, ends));
    rest_.remove_prefix(word.size());
    int64_t whole = 0;
    const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), whole);
    if (error == std::errc{} && end == word.data() + word.size()) return static_cast<double>(whole);
    double real = 0;
    reals_.clear();
    reals_.str(std::string(word));
    require(reals_ >> real && reals_.eof(), "the description is not lists of numbers");
    return real;
  }

 private:
  std::string_view rest_;
  std::istringstream reals_;
};

// A number or a list.
class Node {
 public:
  explicit Node(Scanner& in, int depth = 0) : is_list_(in.takes('[')) {
    require(depth < kMaxDepth, "the description is nested too deeply");
    if (!is_list_) number_ = in.number();
    while (is_list_ && !in.takes(']')) {
      if (items_.empty()) items_.reserve(8);
      items_.emplace_back(in, depth + 1);
      in.takes(',');
    }
  }

  const std::vector<Node>& items() const {
    require(is_list_, "the description has a number in place of a list");
    return items_;
  }
  const Node& operator[](size_t field) const {
    require(field < items().size(), "the description lacks a field");
    return items_[field];
  }
  double number() const {
    require(!is_list_, "the description has a list in place of a number");
    return number_;
  }
  int64_t integer(int64_t low, int64_t high, const char* complaint) const {
    require(number() >= low && number_ <= high && number_ == std::floor(number_), complaint);
    return static_cast<int64_t>(number_);
  }
  int index(size_t count, const char* complaint) const {
    return static_cast<int>(integer(0, static_cast<int64_t>(count) - 1, complaint));
  }

 private:
  bool is_list_;
  double number_ = 0;
  std::vector<Node> items_;
};

std::vector<int64_t> read_sizes(const Node& node) {
  std::vector<int64_t> sizes;
  for (const Node& size : node.items()) sizes.push_back(size.integer(0, kMaxSize, "a bad size"));
  return sizes;
}

Buffer read_buffer(const Node& sizes, const Node* strides, DType dtype) {
  Buffer buffer{read_sizes(sizes), strides ? read_sizes(*strides) : std::vector<int64_t>{}, dtype};
  require(!strides || buffer.strides.size() == buffer.sizes.size(), "a dim has no stride");
  require(buffer.sizes.size() < 64, "a tensor has too many dims");
  double count = 1, span = 0;
  for (size_t d = 0; d < buffer.sizes.size(); ++d) {
    count *= std::max<double>(buffer.sizes[d], 1);
    if (strides) span += static_cast<double>(buffer.sizes[d]) * buffer.strides[d];
  }
  require(count <= kMaxSize && span <= kMaxSize, "a tensor is too large");
  return buffer;
}

Instruction<double> read_instruction(const Node& node, bool integer) {
  const Instruction<double> step{
      static_cast<Delay>(node[0].integer(0, static_cast<int>(Delay::odd), "unknown delay")),
      static_cast<Op>(node[1].integer(0, static_cast<int>(Op::subtract_odd), "unknown op")),
      node[2].number(), node[3].number()};
  if (integer) {
    require(step.op != Op::rung && step.op != Op::scale, "integers take lifting steps only");
    node[2].integer(-kMaxIntegerTap, kMaxIntegerTap, "an integer step needs a whole tap");
    node[3].integer(0, 31, "an integer step needs a shift from 0 to 31");
  } else {
    require(step.op <= Op::scale, "rounding steps need an integer tensor");
  }
  return step;
}

void read_steps(const Node& node, bool integer, Axis& axis) {
  axis.has_steps = !node.items().empty();
  if (!axis.has_steps) return;
  axis.phase = node[0].integer(0, kMaxShift, "a program's phase is out of range");
  require(node[1].items().size() <= kMaxInstructions, "a program has too many instructions");
  for (const Node& instruction : node[1].items()) {
    axis.instructions.push_back(read_instruction(instruction, integer));
    axis.delays += axis.instructions.back().delay != Delay::none;
  }
}

// Otherwise the extension of one band would read the other.
bool keeps_bands_apart(const Axis& axis) {
  const int64_t n = axis.extended_length(true);
  return axis.mode == Mode::zero || (axis.mode == Mode::periodic && n % 2 == 0) ||
         (axis.mode == Mode::reflect && n > 1 && axis.taps.stride == 2);
}

// Whether both sides have one period, which makes folding and extending the same map.
bool is_circulant(const Axis& axis) {
  return axis.mode == Mode::periodic && axis.extended_length(true) % 2 == 0 &&
         axis.extended_length(true) / 2 * axis.taps.stride == axis.extended_length(false);
}

class Reader {
 public:
  Reader(const Node& root, DType dtype) : integer_(is_integer(dtype)) {
    for (const Node& node : root[0].items())
      buffers().push_back(read_buffer(node[0], &node[1], dtype));
    result.tensors = buffers().size();
    require(result.tensors > 0, "the description has no tensor");
    for (const Node& node : root[1].items()) buffers().push_back(read_buffer(node, nullptr, dtype));
    result.packed = root[2].index(2, "packed is 0 or 1");
    result.dtype = dtype;
    for (const Node& node : root[3].items()) result.levels.push_back(read_level(node));
    if (result.packed && !result.levels.empty()) check_packed();
    for (const Level& level : result.levels) check_arrays(level);
  }

  Description result;

 private:
  std::vector<Buffer>& buffers() { return result.buffers; }

  Taps read_taps(const Node& node, Action action) {
    Taps taps;
    if (node.items().empty()) return taps;
    require(!integer_, "integers take steps, not taps");
    taps.length = node[0].integer(1, kMaxTaps, "the number of taps is out of range");
    taps.stride = node[1].integer(1, 2, "the stride is 1 or 2");
    taps.dilation = node[2].integer(1, kMaxSize / kMaxTaps, "the dilation is out of range");
    taps.offset = node[3].integer(-kMaxSize, kMaxSize, "the offset is out of range");
    require(taps.stride == 1 || (taps.dilation == 1 && taps.length % 2 == 0),
            "a stride of 2 needs an even number of taps, and no dilation");
    for (const Node& value : node[5].items()) taps.values.push_back(value.number());
    if (node[4].number() == kNoBuffer) {
      require(std::ssize(taps.values) == 2 * taps.length, "each filter needs `length` taps");
      require(action != Action::correlation, "a correlation needs a tensor to add to");
      return taps;
    }
    taps.buffer = node[4].index(result.tensors, "the taps name no tensor");
    Buffer& tensor = buffers()[taps.buffer];
    require(taps.values.empty() && taps.buffer > 0 && tensor.sizes.size() == 3 &&
                tensor.sizes[0] > 0 && tensor.sizes[1] == 2 && tensor.sizes[2] == taps.length &&
                tensor.strides == std::vector<int64_t>{2 * taps.length, taps.length, 1},
            "a tensor of taps is dense, of shape (rows, 2, length)");
    if (tensor.dtype != DType::float64) tensor.dtype = DType::float32;
    tensor.holds_taps = true;
    tensor.written |= action == Action::correlation;
    return taps;
  }

  Axis read_axis(const Node& node, Action action) {
    Axis axis{};
    axis.signal_length = node[1].integer(1, kMaxSize, "a transformed dim is empty or too long");
    axis.coefficient_length =
        node[2].integer(1, kMaxSize, "a transformed dim is empty or too long");
    axis.mode = static_cast<Mode>(node[3].index(kModeCount, "unknown mode"));
    axis.carry = node[5].number();
    axis.taps = read_taps(node[6], action);
    read_steps(node[7], integer_, axis);
    if (axis.mode == Mode::periodization && axis.extended_length(false) % 2 == 0) {
      axis.mode = Mode::periodic;
    }
    axis.folds =
        node[4].index(2, "folds is 0 or 1") && axis.mode != Mode::zero && !is_circulant(axis);

    const Taps& taps = axis.taps;
    const bool same_lengths = axis.coefficient_length == axis.signal_length;
    require(axis.has_steps || taps.length > 0, "an axis needs steps or taps");
    require(!axis.has_steps || (same_lengths && !axis.folds && taps.stride == 2),
            "steps neither fold nor change the length");
    require(axis.carry == 0 || (axis.signal_length % 2 == 1 && same_lengths && taps.stride == 2),
            "only an odd length with as many coefficients has a carry");
    require(!integer_ || axis.carry == 0 || axis.carry == 1, "an integer carry is 0 or 1");
    require((action == Action::synthesis) == axis.folds || keeps_bands_apart(axis),
            "bands extend by zero, by reflect, or by an even period");
    require(action != Action::correlation ||
                (!axis.folds && axis.coefficient_length % 2 == 0 && taps.length > 0),
            "a correlation has taps and bands of one length, and does not fold");
    if (taps.dilation > 1) {
      require(is_circulant(axis) && taps.dilation <= axis.signal_length &&
                  std::abs(taps.offset) <= taps.dilation * taps.length,
              "a dilation needs one period on both sides, and is no longer than that");
    } else {
      const int64_t excess = taps.stride * axis.band_length(0) - axis.signal_length;
      require(std::abs(taps.offset) <= kMaxShift, "the offset is out of range");
      require(!axis.folds || std::abs(excess) <= 2 * kMaxShift, "too much lies outside to fold");
    }
    return axis;
  }

  View read_view(const Node& node, bool written) {
    const int index = node[0].index(buffers().size(), "a view names no buffer");
    Buffer& buffer = buffers()[index];
    require(buffer.sizes.size() == buffers()[0].sizes.size(), "the buffers differ in rank");
    buffer.written |= written;
    View view = whole(index, buffer.sizes);
    for (const Node& cut : node[1].items()) {
      const int dim = cut[0].index(buffer.sizes.size(), "a dim is out of range");
      const int64_t n = buffer.sizes[dim];
      const char* complaint = "a slice leaves its buffer";
      const Slice slice{cut[1].integer(0, n, complaint), cut[2].integer(0, n, complaint),
                        cut[3].integer(1, kMaxShift - 1, complaint)};
      require(slice.size == 0 || slice.start + (slice.size - 1) * slice.step < n, complaint);
      view.slices[dim] = slice;
    }
    return view;
  }

  Level read_level(const Node& node) {
    Level level{static_cast<Action>(node[0].index(3, "unknown action")), {}, {}, {}, {}};
    for (const Node& axis : node[1].items()) {
      level.dims.push_back(axis[0].index(buffers()[0].sizes.size(), "a dim is out of range"));
      require(std::ranges::count(level.dims, level.dims.back()) == 1, "a dim is repeated");
      level.axes.push_back(read_axis(axis, level.action));
    }
    require(level.rank() >= 1 && level.rank() <= (result.packed ? 63 : kMaxDims),
            "a level has no dim, or too many");
    require(level.rank() == 1 || level.action != Action::correlation, "a correlation has one dim");
    if (result.packed) return level;
    level.signal = read_view(node[2], level.action == Action::synthesis);
    std::vector<bool> seen(size_t{1} << level.rank());
    for (const Node& band : node[3].items()) {
      const int index = band[0].index(seen.size(), "a band's index is out of range");
      require(!seen[index], "a band is repeated");
      seen[index] = true;
      level.bands.push_back(
          {index, band[1].number(), read_view(band[2], level.action == Action::analysis)});
    }
    require(!level.bands.empty(), "a level has no band");
    return level;
  }

  void check_packed() {
    require(result.tensors <= 2 && buffers().size() == result.tensors &&
                buffers()[0].sizes == buffers().back().sizes,
            "a packed transform has one tensor, or two of one shape");
    buffers().back().written = true;
    const Level& first = result.levels[0];
    require(first.action != Action::correlation, "a correlation is not packed");
    std::vector<int64_t> sizes = buffers()[0].sizes;
    for (size_t depth = 0; depth < result.levels.size(); ++depth) {
      const bool synthesis = first.action == Action::synthesis;
      const Level& level = result.levels[synthesis ? result.levels.size() - 1 - depth : depth];
      require(level.action == first.action && level.dims == first.dims,
              "packed levels have one action and the same dims");
      for (int k = 0; k < level.rank(); ++k) {
        const Axis& axis = level.axes[k];
        int64_t& n = sizes[level.dims[k]];
        require(axis.signal_length == n && axis.coefficient_length == n,
                "a packed level's lengths are those of its corner");
        require(axis.has_steps || (result.tensors == 2 && level.rank() <= kMaxDims),
                "in place, every axis needs steps");
        require(axis.taps.length > 0 || level.rank() == 1 || integer_ || result.tensors == 1,
                "out of place, floats need taps along several dims");
        n = axis.band_length(0);
      }
    }
  }

  void check_arrays(const Level& level) {
    for (const Buffer& buffer : buffers()) {
      for (size_t d = 0; buffer.written && d < buffer.strides.size(); ++d) {
        require(buffer.sizes[d] <= 1 || buffer.strides[d] != 0 || buffer.bytes() == 0,
                "an output overlaps itself");
      }
    }
    if (result.packed) return require(!buffers().back().holds_taps, "taps are no signal");
    require(!integer_, "integers are only transformed packed");
    require(!buffers()[level.signal.buffer].holds_taps, "taps are no signal");
    for (const Band& band : level.bands) {
      require(!buffers()[band.view.buffer].holds_taps, "taps are no band");
      std::vector<int64_t> expected = level.signal.sizes();
      for (int k = 0; k < level.rank(); ++k) {
        const Axis& axis = level.axes[k];
        require(axis.taps.length > 0, "out of place, floats need taps");
        require(expected[level.dims[k]] == axis.signal_length, "a signal's shape does not fit");
        expected[level.dims[k]] = axis.band_length(level.half_of(band.index, k));
      }
      require(band.view.sizes() == expected, "a band's shape does not fit the signal and lengths");
    }
  }

  const bool integer_;
};

}  // namespace

int64_t Buffer::bytes() const {
  int64_t last = 0;
  for (size_t d = 0; d < sizes.size(); ++d) {
    if (sizes[d] == 0) return 0;
    last += (sizes[d] - 1) * strides[d];
  }
  return (last + 1) * size_of(dtype);
}

std::vector<int64_t> View::sizes() const {
  std::vector<int64_t> result;
  for (const Slice& slice : slices) result.push_back(slice.size);
  return result;
}

View whole(int buffer, const std::vector<int64_t>& sizes) {
  View view{buffer, {}};
  for (const int64_t size : sizes) view.slices.push_back({0, size, 1});
  return view;
}

Description parse(const std::string& text, DType dtype) {
  Scanner in(text);
  return Reader(Node(in), dtype).result;
}

}  // namespace torchdwt
