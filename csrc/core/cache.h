// A bounded cache that threads share, and that a forked child can go on using.
#pragma once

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

// One lock serves every cache. A fork holds it, so no child inherits it from a thread that is gone.
inline std::mutex& cache_lock() {
  static std::mutex* const lock = [] {
#if !defined(_WIN32)
    const auto unlock = [] { cache_lock().unlock(); };
    pthread_atfork([] { cache_lock().lock(); }, unlock, unlock);
#endif
    return new std::mutex;
  }();
  return *lock;
}

template <class Value>
class Cache {
 public:
  // Never destroyed, because other threads may still be using it while the process exits.
  static Cache& create(size_t capacity) { return *new Cache(capacity); }

  // The value for `key`, from make() if it is not among the most recently used.
  template <class Make>
  std::shared_ptr<const Value> get(const std::string& key, const Make& make) {
    std::unique_lock lock(cache_lock());
    if (const auto found = index_.find(key); found != index_.end()) {
      entries_.splice(entries_.begin(), entries_, found->second);
      return entries_.front().value;
    }
    lock.unlock();  // making may take long, and may use another cache
    auto value = std::make_shared<const Value>(make());
    lock.lock();
    if (index_.contains(key)) return value;  // another thread was faster
    entries_.push_front({key, value});
    index_[entries_.front().key] = entries_.begin();
    if (entries_.size() > capacity_) {
      index_.erase(entries_.back().key);
      entries_.pop_back();
    }
    return value;
  }

 private:
  struct Entry {
    std::string key;
    std::shared_ptr<const Value> value;
  };

  explicit Cache(size_t capacity) : capacity_(capacity) {}

  const size_t capacity_;
  std::list<Entry> entries_;  // most recently used first
  std::unordered_map<std::string_view, typename std::list<Entry>::iterator> index_;
};

}  // namespace torchdwt
