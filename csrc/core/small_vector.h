// A vector of plain values that keeps a few of them inline. Planning copies thousands of short
// lists of sizes, and allocating each would take longer than a small transform.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <initializer_list>
#include <span>
#include <type_traits>

namespace torchdwt {

template <class T, size_t kInline = 5>
class SmallVector {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  SmallVector() {}
  SmallVector(std::span<const T> values) { assign(values); }
  SmallVector(std::initializer_list<T> values) { assign({values.begin(), values.size()}); }
  SmallVector(const SmallVector& other) { copy(other); }
  ~SmallVector() { delete[] heap_; }

  SmallVector& operator=(const SmallVector& other) {
    if (this != &other) copy(other);
    return *this;
  }

  T* data() { return heap_ ? heap_ : reinterpret_cast<T*>(inline_); }
  const T* data() const { return heap_ ? heap_ : reinterpret_cast<const T*>(inline_); }
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  T* begin() { return data(); }
  T* end() { return data() + size_; }
  const T* begin() const { return data(); }
  const T* end() const { return data() + size_; }
  T& operator[](size_t index) { return data()[index]; }
  const T& operator[](size_t index) const { return data()[index]; }
  T& back() { return end()[-1]; }
  const T& back() const { return end()[-1]; }

  void resize(size_t size, T value = {}) {
    reserve(size);
    for (; size_ < size; ++size_) data()[size_] = value;
    size_ = size;
  }
  void push_back(T value) { resize(size_ + 1, value); }
  void insert(T* place, T value) {
    const size_t index = place - begin();
    push_back(value);
    for (size_t k = size_ - 1; k > index; --k) std::swap(data()[k], data()[k - 1]);
  }
  void pop_back() { --size_; }
  void erase(T* place) {
    std::copy(place + 1, end(), place);
    --size_;
  }

  bool operator==(const SmallVector& other) const {
    return std::equal(begin(), end(), other.begin(), other.end());
  }

 private:
  void copy(const SmallVector& other) {
    if (heap_ || other.heap_) return assign(other);
    std::memcpy(inline_, other.inline_, sizeof inline_);  // a fixed size needs no call
    size_ = other.size_;
  }

  void assign(std::span<const T> values) {
    reserve(values.size());
    std::copy(values.begin(), values.end(), data());
    size_ = values.size();
  }

  void reserve(size_t size) {
    if (size <= capacity_) return;
    T* const larger = new T[2 * size];
    std::copy(begin(), end(), larger);
    delete[] heap_;
    heap_ = larger;
    capacity_ = 2 * size;
  }

  T* heap_ = nullptr;
  size_t size_ = 0, capacity_ = kInline;
  alignas(T) unsigned char inline_[kInline * sizeof(T)] = {};
};

}  // namespace torchdwt
