// The host's threads, as the caller lends them.
#pragma once

#include <algorithm>
#include <cstdint>

namespace torchdwt {

struct Pool {
  using Task = void (*)(const void* context, int64_t index);

  int64_t threads = 1;
  // Calls task(context, 0) to task(context, count - 1), at once if it can, and waits for them.
  void (*fork_join)(int64_t count, Task task, const void* context) = nullptr;

  // With no more threads than are worth waking for this many samples.
  Pool sized_for(int64_t samples) const {
    return {std::clamp<int64_t>(samples / 16384, 1, threads), fork_join};
  }

  // Calls work(thread, begin, end) on equal ranges that cover [0, count). No two calls have the
  // same `thread`, so it can choose a workspace.
  template <class Work>
  void split(int64_t count, const Work& work) const {
    const int64_t shares = std::min(threads, count);
    const auto share = [&](int64_t k) { work(k, k * count / shares, (k + 1) * count / shares); };
    if (shares == 1) return share(0);
    const Task task = [](const void* context, int64_t k) {
      (*static_cast<decltype(&share)>(context))(k);
    };
    if (shares > 1) fork_join(shares, task, &share);
  }
};

}  // namespace torchdwt
