// One push of a running stream, through all its levels. torchdwt/stream/pushes.py has the twins.
//
// Each level reads queues: the values that it held, and then those that arrive. The first input is
// the state, which has all the held values end to end, and `sizes` are their counts. The last
// output is the new state.
#include <algorithm>

#include "maps/map.h"

namespace torchdwt {
namespace {

View part(const View& view, int64_t start, int64_t size) { return view.sliced(-1, {start, size}); }

Sizes with_length(const Dataflow& flow, int64_t length) {
  return resized(flow.input(0), {-1}, {length});
}

struct Queue {
  int64_t held, arriving;
  int64_t used = 0, left = 0;  // the values that this push consumes, and those that it keeps
  View view = {};

  int64_t length() const { return held + arriving; }
  View arrivals() const { return part(view, held, arriving); }
};

Queue queue_of(int64_t held, int64_t arriving) {
  require(held >= 0 && held <= kMaxSize && arriving <= kMaxSize, "a count is out of range");
  return {held, arriving};
}

// Adds the new state and the queues. The first stage fills them, and the one returned empties them.
Pointwise open(Dataflow& flow, std::vector<Queue>& queues) {
  int64_t read = 0, written = 0;
  for (const Queue& queue : queues) written += queue.left;
  const View state = flow.input(0), next = flow.output(with_length(flow, written));
  Pointwise first, last;
  first.reserve(2 * queues.size());
  last.reserve(queues.size());
  written = 0;
  for (Queue& queue : queues) {
    queue.view = flow.temporary(with_length(flow, queue.length()));
    first.push_back({part(queue.view, 0, queue.held), {{part(state, read, queue.held)}}});
    last.push_back({part(next, written, queue.left), {{part(queue.view, queue.used, queue.left)}}});
    read += queue.held;
    written += queue.left;
  }
  flow.stages.reserve(queues.size() + 2);
  flow.stages.emplace_back(std::move(first));
  return last;
}

void fill(Dataflow& flow, const Queue& queue, int input) {
  std::get<Pointwise>(flow.stages[0]).push_back({queue.arrivals(), {{flow.input(input)}}});
}

// (state, block) -> (cA, cD_level, ..., cD_1, state). The counts are the finest level's first.
class Split : public Map {
 public:
  explicit Split(const Json& fields) : wavelet_(fields["wavelet"]), last_(fields["last"].flag()) {}

  void expand(Dataflow& flow, std::span<const int64_t> held) const override {
    require(flow.inputs == 2 && !held.empty(), "the call has the wrong number of inputs");
    std::vector<Queue> queues;
    queues.reserve(held.size());
    int64_t arriving = flow.input(1).size(-1);
    for (const int64_t count : held) {
      Queue& queue = queues.emplace_back(queue_of(count, arriving));
      const int64_t total = queue.length();
      arriving = last_ ? (total + 1) / 2 : std::max<int64_t>(total - wavelet_.length + 2, 0) / 2;
      queue.used = 2 * arriving;
      queue.left = last_ ? 0 : total - queue.used;
    }
    const View coarsest = flow.output(with_length(flow, arriving));
    for (size_t k = queues.size(); k-- > 0;) flow.output(with_length(flow, queues[k].used / 2));
    Pointwise keep = open(flow, queues);
    fill(flow, queues[0], 1);
    for (int k = 0; k < std::ssize(queues); ++k) {
      if (queues[k].used == 0) continue;
      Axis axis = wavelet_.axis(Mode::zero, queues[k].length(), queues[k].used);
      axis.taps.offset = 0;  // the first window starts at the first sample
      const View low = k + 1 < std::ssize(queues) ? queues[k + 1].arrivals() : coarsest;
      const View high = flow.whole(flow.tensors - 2 - k);
      flow.stages.push_back(
          Level{Action::analysis, {-1}, {axis}, queues[k].view, {{0, low}, {1, high}}});
    }
    flow.stages.emplace_back(std::move(keep));
  }

 private:
  Wavelet wavelet_;
  bool last_;
};

// (state, cA, cD_level, ..., cD_1) -> (samples, state). The counts are those of the approximation
// and of the details at each level, coarsest first.
class Merge : public Map {
 public:
  explicit Merge(const Json& fields) : wavelet_(fields["wavelet"]) {}

  void expand(Dataflow& flow, std::span<const int64_t> held) const override {
    const int levels = flow.inputs - 2;
    require(levels > 0 && std::ssize(held) == 2 * levels,
            "the call has the wrong number of inputs");
    const int64_t overlap = wavelet_.length / 2 - 1;
    std::vector<Queue> queues;
    queues.reserve(held.size());
    int64_t arriving = flow.input(1).size(-1);
    for (int k = 0; k < levels; ++k) {
      const Queue low = queue_of(held[2 * k], arriving);
      const Queue high = queue_of(held[2 * k + 1], flow.input(2 + k).size(-1));
      const int64_t pairs = std::max<int64_t>(std::min(low.length(), high.length()) - overlap, 0);
      for (const Queue& queue : {low, high}) {
        queues.push_back({queue.held, queue.arriving, pairs, queue.length() - pairs});
      }
      arriving = 2 * pairs;
    }
    const View samples = flow.output(with_length(flow, arriving));
    Pointwise keep = open(flow, queues);
    fill(flow, queues[0], 1);
    for (int k = 0; k < levels; ++k) {
      const Queue &low = queues[2 * k], &high = queues[2 * k + 1];
      fill(flow, high, 2 + k);
      if (low.used == 0) continue;
      const int64_t count = low.used + overlap;
      Axis axis = wavelet_.axis(Mode::zero, 2 * low.used, 2 * count);
      axis.taps.offset -= overlap;
      flow.stages.push_back(Level{Action::synthesis,
                                  {-1},
                                  {axis},
                                  k + 1 < levels ? queues[2 * k + 2].arrivals() : samples,
                                  {{0, part(low.view, 0, count)}, {1, part(high.view, 0, count)}}});
    }
    flow.stages.emplace_back(std::move(keep));
  }

 private:
  Wavelet wavelet_;
};

}  // namespace

std::unique_ptr<Map> read_split(const Json& fields) { return std::make_unique<Split>(fields); }
std::unique_ptr<Map> read_merge(const Json& fields) { return std::make_unique<Merge>(fields); }

}  // namespace torchdwt
