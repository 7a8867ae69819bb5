// Moves rows in place between the chunked order that a sweep leaves and the packed order.
#pragma once

#include "core/cycles.h"
#include "core/pool.h"
#include "cpu/strided.h"

namespace torchdwt::cpu {

// Puts all the even chunks of `chunk` rows before the odd ones, or with `inverse` undoes that. With
// chunks of one row, the chunked order is simply the interleaved one.
class Rearrangement {
 public:
  Rearrangement(const Strided& rows, int64_t element, int64_t chunk, bool inverse, int64_t threads);

  int64_t workspace() const;
  int64_t table_bytes() const { return cycles_->runs.capacity() * sizeof(Run); }
  void run(const Strided& rows, char* workspace, const Pool& pool) const;

 private:
  class Mover;

  int64_t element_, chunk_, chunk_bytes_;
  bool inverse_;
  int64_t threads_;
  int64_t count_;  // of chunks that follow cycles
  int64_t extra_;  // even rows in the last, short pair of chunks; they go before all the odd chunks
  std::shared_ptr<const Cycles> cycles_;
};

}  // namespace torchdwt::cpu
