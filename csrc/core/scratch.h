// Places blocks of memory in one allocation. Blocks that are never in use together may overlap.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "core/boundary.h"

namespace torchdwt {

class ScratchLayout {
 public:
  static constexpr int64_t kAlignment = 256;

  // The offset of `bytes` that the stages from `first` to `last` use: the lowest that is free then.
  int64_t place(int64_t bytes, size_t first, size_t last) {
    Block block{0, round_up(bytes, kAlignment), first, last};
    for (const Block& other : blocks_) {
      if (other.last < first || other.first > last) continue;
      if (other.offset >= block.offset + block.bytes) break;
      block.offset = std::max(block.offset, other.offset + other.bytes);
    }
    blocks_.insert(std::ranges::upper_bound(blocks_, block.offset, {}, &Block::offset), block);
    bytes_ = std::max(bytes_, block.offset + block.bytes);
    return block.offset;
  }

  int64_t bytes() const { return bytes_; }

 private:
  struct Block {
    int64_t offset, bytes;
    size_t first, last;
  };
  std::vector<Block> blocks_;  // by offset
  int64_t bytes_ = 0;
};

}  // namespace torchdwt
