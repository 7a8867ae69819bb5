// A cache with a bound in bytes, which threads share and a forked child can go on using.
#pragma once

#include <cstdint>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <unordered_map>

#if !defined(_WIN32)
#include <pthread.h>
#endif

namespace torchdwt {

inline std::mutex& cache_lock() {
  static std::mutex* const lock = new std::mutex;
  return *lock;
}

// One lock serves every cache. A fork holds it, so no child inherits it from a thread that is gone.
#if !defined(_WIN32)
inline const int fork_handlers = pthread_atfork(
    [] { cache_lock().lock(); }, [] { cache_lock().unlock(); }, [] { cache_lock().unlock(); });
#endif

// Declare a cache by `new`, because other threads may still use it while the process exits.
template <class Value>
class Cache {
 public:
  explicit Cache(int64_t capacity) : capacity_(capacity) {}

  std::shared_ptr<const Value> find(std::string_view key) {
    const std::lock_guard lock(cache_lock());
    const auto found = index_.find(key);
    if (found == index_.end()) return nullptr;
    entries_.splice(entries_.begin(), entries_, found->second);
    return entries_.front().value;
  }

  // Makes room by dropping what was used least recently.
  void keep(std::string_view key, std::shared_ptr<const Value> value, int64_t bytes) {
    bytes += std::ssize(key);
    const std::lock_guard lock(cache_lock());
    if (bytes > capacity_ || index_.contains(key)) return;
    entries_.push_front({std::string(key), std::move(value), bytes});
    index_[entries_.front().key] = entries_.begin();
    for (used_ += bytes; used_ > capacity_; entries_.pop_back()) {
      used_ -= entries_.back().bytes;
      index_.erase(entries_.back().key);
    }
  }

 private:
  struct Entry {
    std::string key;
    std::shared_ptr<const Value> value;
    int64_t bytes;
  };

  const int64_t capacity_;
  int64_t used_ = 0;
  std::list<Entry> entries_;  // most recently used first
  std::unordered_map<std::string_view, typename std::list<Entry>::iterator> index_;
};

}  // namespace torchdwt
