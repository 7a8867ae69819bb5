#include "core/cycles.h"

namespace torchdwt {

std::shared_ptr<const Cycles> cycles_of(int64_t count, bool inverse, int64_t longest) {
  std::vector<Run> cut, whole;
  std::vector<bool> seen(count);
  for (int64_t leader = 0; leader < count; ++leader) {
    if (seen[leader] || source_of(leader, count, inverse) == leader) continue;
    const auto begin = static_cast<int64_t>(cut.size());
    for (int64_t i = leader; !seen[i]; i = source_of(i, count, inverse)) {
      if (i == leader || cut.back().length == longest) {
        cut.push_back({i, 0, static_cast<int64_t>(cut.size()) + 1});
      }
      seen[i] = true;
      ++cut.back().length;
    }
    cut.back().next = begin;
    if (cut.back().first == leader) {
      whole.push_back(cut.back());
      cut.pop_back();
    }
  }
  Cycles cycles{cut, static_cast<int64_t>(cut.size())};
  for (const Run& run : whole) {
    cycles.runs.push_back({run.first, run.length, static_cast<int64_t>(cycles.runs.size())});
  }
  return std::make_shared<const Cycles>(std::move(cycles));
}

}  // namespace torchdwt
