// Strided views of tensors and of scratch memory.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <memory>

#include "core/pass.h"
#include "cpu/loops.h"

namespace torchdwt::cpu {

// A view whose dims are some of: a group of batch entries, the axes still to transform, and lanes
// (batch entries that share vectors). Strides count bytes. No data means a missing band.
struct Box {
  static constexpr int kMaxRank = kMaxAxes + 2;

  char* data;
  bool stored;  // holds the tensor's type, not the type that steps compute in
  double gain;  // applied on every read or write
  int rank;
  int64_t size[kMaxRank], stride[kMaxRank];

  // `count` entries of the first dim, `step` apart.
  Box slice(int64_t first, int64_t count, int64_t step = 1) const {
    Box box = *this;
    if (data) box.data += first * stride[0];
    box.size[0] = count;
    box.stride[0] *= step;
    return box;
  }

  // One entry of the first dim, without that dim.
  Box operator[](int64_t index) const {
    Box box = slice(index, 1);
    --box.rank;
    for (int d = 0; d < kMaxRank - 1; ++d) box.size[d] = size[d + 1], box.stride[d] = stride[d + 1];
    return box;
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
    return data && (loops.native || !stored) && gain == 1;
  }

  bool has_dense_rows(int64_t element) const {
    for (int d = rank - 1; d > 0; element *= size[d--]) {
      if (size[d] != 1 && stride[d] != element) return false;
    }
    return true;
  }

  // A box of scratch with dense rows of the same shape, `pitch` bytes apart.
  Box like(void* scratch, int64_t element, int64_t rows, int64_t pitch) const {
    Box box = *this;
    box.data = static_cast<char*>(scratch), box.stored = false, box.gain = 1;
    for (int d = rank - 1; d > 0; element *= size[d--]) box.stride[d] = element;
    box.size[0] = rows, box.stride[0] = pitch;
    return box;
  }
};

// One side of a pass: the signal, or its bands along the axes still to transform.
struct Parts {
  int count = 0;
  Box box[1 << kMaxAxes];

  Parts() {}  // leaves the boxes unset: most are never used
  Parts(const Parts& other) { *this = other; }
  Parts& operator=(const Parts& other) {
    count = other.count;
    std::copy_n(other.box, count, box);
    return *this;
  }
  void add(const Box& part) { box[count++] = part; }
};

// Calls f(RowCopy) on 2-D pieces that cover two boxes of one shape, with the longest dense rows.
template <class F>
void for_each_plane(const Box& to, const Box& from, F&& f) {
  struct Dim {
    int64_t size = 1, to = 0, from = 0;
  } dims[Box::kMaxRank];  // innermost first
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
void copy(const Loops<T>& loops, const Box& to, const Box& from, double weight = 1,
          bool add = false) {
  if (!to.data) return;
  if (!from.data || weight == 0) {
    if (add) return;
    T zero{};
    Box zeros{reinterpret_cast<char*>(&zero), false, 1, to.rank, {}, {}};
    return copy(loops, to, zeros);
  }
  const auto loop = from.stored ? loops.load : to.stored ? loops.store : loops.copy;
  for_each_plane(to, from, [&](RowCopy rows) {
    rows.gain = weight * from.gain * to.gain;
    rows.add = add;
    loop(rows);
  });
}

// Aligned memory that only grows. It starts as zeros because padding goes through the steps too,
// where stale bytes that happen to be subnormal would be slow.
class Scratch {
 public:
  template <class T>
  T* get(int64_t count) {
    const int64_t lines = ceil_div(count * sizeof(T), sizeof(Line)) + 1;
    if (lines > size_) {
      memory_.reset();
      memory_ = std::make_unique<Line[]>(size_ = lines);
    }
    return reinterpret_cast<T*>(memory_.get());
  }

 private:
  struct alignas(64) Line {
    char bytes[64];
  };
  std::unique_ptr<Line[]> memory_;
  int64_t size_ = 0;
};

}  // namespace torchdwt::cpu
