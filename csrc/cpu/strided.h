// Strided views of tensors and of scratch memory.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

#include "core/pass.h"
#include "cpu/loops.h"

namespace torchdwt::cpu {

// A view whose dims are some of: a group of batch entries, the axes still to transform, and lanes
// (batch entries that share vectors). Strides count bytes. No data means a missing band.
struct Strided {
  static constexpr int kMaxRank = kMaxAxes + 2;

  char* data;
  bool stored;  // holds the tensor's type, not the type that steps compute in
  double gain;  // applied on every read or write
  int rank;
  int64_t size[kMaxRank], stride[kMaxRank];

  // `count` entries of the first dim, `step` apart.
  Strided slice(int64_t first, int64_t count, int64_t step = 1) const {
    Strided view = *this;
    if (data) view.data += first * stride[0];
    view.size[0] = count;
    view.stride[0] *= step;
    return view;
  }

  // One entry of the first dim, without that dim.
  Strided operator[](int64_t index) const {
    Strided view = slice(index, 1);
    --view.rank;
    std::copy(size + 1, size + kMaxRank, view.size);
    std::copy(stride + 1, stride + kMaxRank, view.stride);
    return view;
  }

  // The elements in one entry of the first dim, called a row whatever its rank.
  int64_t row_size() const {
    int64_t count = 1;
    for (int d = 1; d < rank; ++d) count *= size[d];
    return count;
  }

  // Whether the loops can use its values as they are.
  template <class T>
  bool is_plain(const Loops<T>& loops) const {
    return data && element(loops) == sizeof(T) && gain == 1;
  }

  template <class T>
  int64_t element(const Loops<T>& loops) const {
    return stored ? loops.stored_bytes : sizeof(T);
  }

  bool has_dense_rows(int64_t element) const {
    for (int d = rank - 1; d > 0; element *= size[d--]) {
      if (size[d] != 1 && stride[d] != element) return false;
    }
    return true;
  }

  // A view of scratch with dense rows of the same shape, `pitch` bytes apart.
  Strided like(void* scratch, int64_t element, int64_t rows, int64_t pitch) const {
    Strided view = *this;
    view.data = static_cast<char*>(scratch);
    view.stored = false;
    view.gain = 1;
    for (int d = rank - 1; d > 0; element *= size[d--]) view.stride[d] = element;
    view.size[0] = rows;
    view.stride[0] = pitch;
    return view;
  }
};

// One side of a pass: the signal, or its bands along the axes still to transform.
struct Parts {
  int count = 0;
  Strided view[1 << kMaxAxes];

  Parts() {}  // leaves the views unset: most are never used
  Parts(const Parts& other) { *this = other; }
  Parts& operator=(const Parts& other) {
    count = other.count;
    std::copy_n(other.view, count, view);
    return *this;
  }
  void add(const Strided& part) { view[count++] = part; }
};

// Calls f(RowCopy) on 2-D pieces that cover two views of one shape, with the longest dense rows.
template <class F>
void for_each_plane(const Strided& to, const Strided& from, F&& f) {
  struct Dim {
    int64_t size = 1, to = 0, from = 0;
  } dims[Strided::kMaxRank];  // innermost first
  int rank = 0;
  for (int d = to.rank - 1; d >= 0; --d) {
    if (to.size[d] == 0) return;
    if (to.size[d] == 1) continue;
    Dim* inner = rank ? &dims[rank - 1] : nullptr;
    if (inner && to.stride[d] == inner->to * inner->size &&
        from.stride[d] == inner->from * inner->size) {
      inner->size *= to.size[d];
    } else {
      dims[rank++] = {to.size[d], to.stride[d], from.stride[d]};
    }
  }
  // A few columns fill no vector, and a scalar loop should at least be long.
  if (dims[0].size < 4 && dims[1].size > dims[0].size) std::swap(dims[0], dims[1]);
  for (int64_t i = 0; i < dims[4].size; ++i) {
    for (int64_t j = 0; j < dims[3].size; ++j) {
      for (int64_t k = 0; k < dims[2].size; ++k) {
        f(RowCopy{to.data + i * dims[4].to + j * dims[3].to + k * dims[2].to,
                  from.data + i * dims[4].from + j * dims[3].from + k * dims[2].from, dims[1].size,
                  dims[0].size, dims[1].to, dims[0].to, dims[1].from, dims[0].from});
      }
    }
  }
}

// to = weight * from, or to += weight * from. At most one of them is stored.
template <class T>
void copy(const Loops<T>& loops, const Strided& to, const Strided& from, double weight = 1,
          bool add = false) {
  if (!to.data) return;
  if (!from.data || weight == 0) {
    if (add) return;
    T zero{};
    Strided zeros{reinterpret_cast<char*>(&zero), false, 1, to.rank, {}, {}};
    return copy(loops, to, zeros);
  }
  const auto loop = from.stored ? loops.load : to.stored ? loops.store : loops.copy;
  for_each_plane(to, from, [&](RowCopy rows) {
    rows.gain = weight * from.gain * to.gain;
    rows.add = add;
    loop(rows);
  });
}

// Deals out a kernel's workspace, in pieces that start on cache lines. With no memory it only adds
// up their sizes, so the code that takes the pieces is also the code that measures them.
class Workspace {
 public:
  explicit Workspace(char* memory = nullptr) : memory_(memory) {}

  template <class T>
  T* take(int64_t count) {
    T* piece = memory_ ? reinterpret_cast<T*>(memory_ + used_) : nullptr;
    used_ += round_up(count * sizeof(T), 64);
    return piece;
  }

  int64_t used() const { return used_; }

 private:
  char* const memory_;
  int64_t used_ = 0;
};

}  // namespace torchdwt::cpu
