// A cache with a bound in bytes, which threads share and a forked child can go on using.
#pragma once

#include <cstdint>
#include <forward_list>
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

// It starts afresh when it is full. Dropping one entry at a time would let the survivors break up
// the heap, so that the process grows to several times the capacity.
//
// Declare a cache by `new`, because other threads may still use it while the process exits.
template <class Value>
class Cache {
 public:
  explicit Cache(int64_t capacity) : capacity_(capacity) {}

  std::shared_ptr<const Value> find(std::string_view key) {
    const std::lock_guard lock(cache_lock());
    const auto found = values_.find(key);
    return found == values_.end() ? nullptr : found->second;
  }

  void keep(std::string_view key, std::shared_ptr<const Value> value, int64_t bytes) {
    bytes += std::ssize(key);
    const std::lock_guard lock(cache_lock());
    if (bytes > capacity_ || values_.contains(key)) return;
    if (used_ + bytes > capacity_) {
      values_.clear();
      keys_.clear();
      used_ = 0;
    }
    values_[keys_.emplace_front(key)] = std::move(value);
    used_ += bytes;
  }

 private:
  const int64_t capacity_;
  int64_t used_ = 0;
  std::forward_list<std::string> keys_;
  std::unordered_map<std::string_view, std::shared_ptr<const Value>> values_;
};

}  // namespace torchdwt
